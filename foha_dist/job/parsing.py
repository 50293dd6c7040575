"""From YAML to a tree of plain dicts, lists and text, noting the line of every value.

No scalar is interpreted here, except null. Stock YAML reads -10:5:20 as a base-60 number, 045 as
octal and `no` as false, so each value stays text until the key that holds it says what it is.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from foha_dist import limits
from foha_dist.errors import InputError
from foha_dist.job.document import Document, Place, read_text
from foha_dist.job.tidying import has_commas_within_numbers, tidy

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # PyYAML may be built without its C parser
_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "seq", "map")
}
_NULLS = ("", "~", "null")
_MERGE_KEY = "<<"
_NOT_TEXT = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_TOO_DEEP = f"values are nested deeper than the limit, {limits.NESTING} levels"


def key_name(key: object) -> str:
    """Spell a key as the schema does: SNR-dB is snr_db."""
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())


class _Unreadable(Exception):
    """A limit is passed or the structure is wrong, so reading stops at once."""


class _TreeBuilder:
    """Builds a tree from the parser's events or from Python values, within the limits on size.

    `origin` is what errors name in place of a line, such as `--set trials`. It is None for a file.
    """

    def __init__(self, document: Document, origin: str | None) -> None:
        self.document = document
        self.origin = origin
        self.anchors: dict[str | None, Any] = {}
        self.value_count = 0
        self.line = 0

    def _count_value(self, place: Place) -> None:
        """Count one more value, and stop reading if the tree has grown too deep or too large."""
        self.value_count += 1
        if len(place) > limits.NESTING:
            raise _Unreadable(_TOO_DEEP)
        if self.value_count > limits.VALUES:
            raise _Unreadable(f"with aliases expanded, values exceed the limit, {limits.VALUES:,}")

    def _complain(self, cause: str) -> None:
        self.document.complain_at(self.origin or self.line, cause)

    def copy(self, value: Any, place: Place) -> Any:
        """Return a deep copy in plain dicts and lists, with keys spelt as the schema does."""
        self._count_value(place)
        if isinstance(value, np.ndarray | np.generic) and value.size <= limits.VALUES:
            value = value.tolist()
        if isinstance(value, Mapping):
            keys = [key_name(key) for key in value]
            if len(set(keys)) < len(keys):
                self._complain("a key is given twice, in two spellings")
            pairs = zip(keys, value.values(), strict=True)
            return {key: self.copy(item, (*place, key)) for key, item in pairs}
        if isinstance(value, list | tuple | range | np.ndarray):
            return [self.copy(item, (*place, index)) for index, item in enumerate(value)]
        return value

    def stream(self, events: Iterator[Any], place: Place) -> Any:
        """Return the value of the only YAML document that is not empty, or None if all are."""
        tree = None
        for event in events:
            if not isinstance(event, yaml.DocumentStartEvent):
                continue
            value = self._node(next(events), events, place)
            if value is None:
                continue
            if tree is not None:
                raise _Unreadable("a file holds one job; list several under `experiments`")
            tree = value
        return tree

    def _node(self, event: Any, events: Iterator[Any], place: Place) -> Any:
        """Return the value that starts with `event`, taking the rest of it from `events`."""
        self.line = event.start_mark.line + 1
        self.document.origins.setdefault(place, self.origin or self.line)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                self._complain(f"the alias *{event.anchor} has no finished anchor before it")
            # A copy counts toward the limits, and can be overridden without changing the original.
            return self.copy(self.anchors.get(event.anchor), place)
        self._count_value(place)
        if event.tag and event.tag not in _PLAIN_TAGS:
            self._complain(f"YAML tags such as {event.tag[:80]} are not allowed")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value.lower() in _NULLS  # quoted text has a style
            value = None if is_null else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(events, place)
        else:
            value = self._mapping(events, place)
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def _sequence(self, events: Iterator[Any], place: Place) -> list[Any]:
        """Read up to the end of a list."""
        items: list[Any] = []
        numbers = []
        while not isinstance(event := next(events), yaml.SequenceEndEvent):
            items.append(self._node(event, events, (*place, len(items))))
            if isinstance(event, yaml.ScalarEvent) and event.value[-1:].isdigit():
                numbers.append(event)
        if len(numbers) == len(items) and has_commas_within_numbers(numbers):
            self._complain(
                "some commas in this list may be decimal commas or thousands separators; "
                "write decimals with a point, and a space after each comma"
            )
        return items

    def _mapping(self, events: Iterator[Any], place: Place) -> dict[str, Any]:
        """Read up to the end of a mapping. Its own keys win over those that `<<` merges in."""
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        key_lines: dict[str, int] = {}
        while not isinstance(event := next(events), yaml.MappingEndEvent):
            self.line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise _Unreadable("a key must be a plain word")
            key = key_name(event.value)
            if key in key_lines:
                self._complain(f"`{key}` is given twice, on lines {key_lines[key]} and {self.line}")
            key_lines[key] = self.line
            self.document.origins[(*place, key)] = self.origin or self.line
            value = self._node(next(events), events, (*place, key))
            parents = value if isinstance(value, list) else [value]
            if key == _MERGE_KEY and all(isinstance(parent, dict) for parent in parents):
                for parent in reversed(parents):  # so that the first of them wins
                    merged |= parent
            else:
                own[key] = value
        return merged | own


def _syntax_error(error: yaml.MarkedYAMLError) -> tuple[int, str]:
    """Return the line of the parser's error, and a message for it."""
    lines = [mark.line + 1 for mark in (error.context_mark, error.problem_mark) if mark]
    cause = f"this is not valid YAML: {error.problem}"
    if lines[0] != lines[-1]:
        cause += f" ({error.context} from line {lines[0]})"
    # PyYAML tells these errors apart only by its words for them.
    if "nesting" in cause:  # it reads ahead, so it may reach its own limit before we reach ours
        cause = _TOO_DEEP
    elif "mapping values" in cause:
        cause += "; check the indentation, and put text that holds a colon in quotes"
    return lines[-1], cause


def parse(document: Document, text: str, place: Place = (), origin: str | None = None) -> Any:
    """Return the tree of some YAML that belongs at `place`, and note its lines in the document.

    If the text is not the file's, `origin` names the option that gave it. An error that stops the
    parser is raised, with all that the document had. Others are left in the document.
    """
    builder = _TreeBuilder(document, origin)
    text = tidy(text)
    try:
        return builder.stream(yaml.parse(text, Loader=_LOADER), place)
    except _Unreadable as error:
        line = builder.line
        cause = str(error)
    except yaml.MarkedYAMLError as error:
        line, cause = _syntax_error(error)
    except (yaml.YAMLError, UnicodeError):
        character = _NOT_TEXT.search(text)
        line = 1 + text.count("\n", 0, character.start() if character else 0)
        cause = "a character here is not text"
    document.complain_at(origin or line, cause)
    return document.raise_errors()


def from_file(path: Path) -> Document:
    """Read a job file."""
    document = Document(str(path), origins={(): 1})
    document.data = parse(document, read_text(path))
    return document


def copy_as_tree(document: Document, value: Any, place: Place = ()) -> Any:
    """Return the tree of Python values that belong at `place`, under the same limits as a file."""
    try:
        return _TreeBuilder(document, document.source).copy(value, place)
    except _Unreadable as error:
        raise InputError(f"{document.source}: {error}") from None
