"""YAML as plain dicts, lists and text, with the line of every value.

No scalar is interpreted here. Stock YAML reads -10:5:20 as a base-60 number, 045 as octal and
`no` as false, so each value stays text until the key that holds it says what it is.
"""

import codecs
import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from foha_dist import limits
from foha_dist.errors import InputError

Place = tuple[str | int, ...]
"""The keys and indices that lead to a value."""

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "seq", "map")
}
_MOST_ERRORS = 50
_TOO_DEEP = f"values are nested deeper than the limit, {limits.NESTING} levels"

log = logging.getLogger(__name__)


@dataclass
class Document:
    """A job's data, where each value came from, and the errors found in it so far."""

    source: str
    data: Any = None
    origins: dict[Place, int | str] = field(default_factory=dict)
    """A line number, or the option that set the value."""
    errors: dict[str, int] = field(default_factory=dict)

    def complain(self, place: Place, cause: str) -> None:
        """Record an error at the nearest place that has an origin."""
        while place and place not in self.origins:
            place = place[:-1]
        self.complain_at(self.origins.get(place), cause)

    def complain_at(self, origin: int | str | None, cause: str) -> None:
        """Record an error at a line or an option."""
        line = origin if isinstance(origin, int) else 0
        self.errors[f"{f'{self.source}:{line}' if line else origin or self.source}: {cause}"] = line

    def raise_errors(self) -> None:
        """Raise every recorded error at once, in the order of their lines."""
        if self.errors:
            lines = sorted(self.errors, key=self.errors.__getitem__)
            more = [f"and {len(lines) - _MOST_ERRORS} more"] * (len(lines) > _MOST_ERRORS)
            raise InputError("\n".join(lines[:_MOST_ERRORS] + more))


def read_text(path: Path) -> str:
    """Read a small text file in any encoding that an editor is likely to have used."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if len(raw) > limits.FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit, {limits.FILE_BYTES:,} bytes")
    encodings = [encoding for mark, encoding in _MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = raw.decode(encoding).replace("\ufeff", "").rstrip("\x1a\0")
        except UnicodeDecodeError:
            continue
        text = re.sub(r"\r*\n|\r", "\n", text)
        if encoding == "cp1252" and not re.sub("#.*", "", text).isascii():
            log.warning("%s is not UTF-8 and was read as Windows-1252; check its names", path)
        return text
    raise InputError(f"{path}: this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def key_name(key: object) -> str:
    """Spell a key as the schema does: SNR-dB is snr_db."""
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())


class _Unreadable(Exception):
    """A limit is passed or the structure is wrong, so reading stops at once."""


class _Builder:
    """Builds a tree from parser events or Python values, copying aliases and counting values."""

    def __init__(self, document: Document, option: str | None) -> None:
        self.document, self.option = document, option
        self.anchors: dict[str | None, Any] = {}
        self.count, self.line = 0, 0

    def _enter(self, place: Place) -> None:
        self.count += 1
        if len(place) > limits.NESTING:
            raise _Unreadable(_TOO_DEEP)
        if self.count > limits.VALUES:
            raise _Unreadable(f"with aliases expanded, values exceed the limit, {limits.VALUES:,}")

    def _complain(self, cause: str, line: int | None = None) -> None:
        self.document.complain_at(self.option or line or self.line, cause)

    def copy(self, value: Any, place: Place) -> Any:
        self._enter(place)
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

    def node(self, event: Any, events: Iterator[Any], place: Place) -> Any:
        self.line = event.start_mark.line + 1
        self.document.origins.setdefault(place, self.option or self.line)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                self._complain(f"the alias *{event.anchor} has no finished anchor before it")
            return self.copy(self.anchors.get(event.anchor), place)
        self._enter(place)
        if event.tag and event.tag not in _PLAIN_TAGS:
            self._complain(f"YAML tags such as {event.tag[:80]} are not allowed")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            empty = not event.style and event.value.lower() in ("", "~", "null")
            value = None if empty else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(events, place)
        else:
            value = self._mapping(events, place)
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def _sequence(self, events: Iterator[Any], place: Place) -> list[Any]:
        items: list[Any] = []
        numbers = []
        while not isinstance(event := next(events), yaml.SequenceEndEvent):
            items.append(self.node(event, events, (*place, len(items))))
            if isinstance(event, yaml.ScalarEvent) and event.value[-1:].isdigit():
                numbers.append(event)
        if len(numbers) == len(items) and _has_decimal_commas(numbers):
            self._complain(
                "some commas in this list may be decimal commas or thousands separators; "
                "write decimals with a point, and a space after each comma"
            )
        return items

    def _mapping(self, events: Iterator[Any], place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        lines: dict[str, int] = {}
        while not isinstance(event := next(events), yaml.MappingEndEvent):
            line = self.line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise _Unreadable("a key must be a plain word")
            key = key_name(event.value)
            if key in lines:
                self._complain(f"`{key}` is given twice, on lines {lines[key]} and {line}", line)
            lines[key] = line
            self.document.origins[(*place, key)] = self.option or line
            value = self.node(next(events), events, (*place, key))
            parents = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(parent, dict) for parent in parents):
                for parent in reversed(parents):
                    merged |= parent
            else:
                own[key] = value
        return merged | own


def _has_decimal_commas(numbers: list[Any]) -> bool:
    """Whether a list reads like [0,5, 1,5] or [0,5 1,5]: tight commas among other separators."""
    tight = [
        after.start_mark.index == before.end_mark.index + 1
        and after.value[0].isdigit()
        and "." not in before.value.split()[-1] + after.value.split()[0]
        for before, after in pairwise(numbers)
    ]
    if not any(tight):
        return False
    if any(re.search(r"[\s;:]", number.value) for number in numbers):
        # [0:3,7] is MATLAB; [0:0,5:2] is a range with a decimal comma.
        ranges = [":" in number.value for number in numbers]
        joined = any(t and a and b for t, (a, b) in zip(tight, pairwise(ranges), strict=True))
        return joined or any(re.search(r"[\s;]", number.value) for number in numbers)
    grouped = any(
        t and re.fullmatch(r"0\d\d", n.value) for t, n in zip(tight, numbers[1:], strict=True)
    )
    return grouped or (not all(tight) and not any(a and b for a, b in pairwise(tight)))


_NUMBER = r"[-+\u2212\u2013]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?: ?(?i:db|deg|°))?"
# A value that starts with a number and a colon. To YAML that would begin a mapping.
_SPACED_RANGE = re.compile(
    rf"(?m)(?:(?<=[:\[,-][ \t])|(?<=[\[,])|\A)[ \t]*{_NUMBER}(?:[ \t]*:[ \t]*{_NUMBER}){{1,2}}"
    r"(?=[ \t]*(?:[\]},;#\r]|$))"
)


def _tidy(text: str) -> str:
    """Undo what pasting does to text, and allow MATLAB's % comments and closing semicolons."""
    text = re.sub("[\u200b\u2060]", "", re.sub("[\u00a0\u2007\u2009\u202f\u3000]", " ", text))
    text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(4), text)
    text = re.sub(r"(?m)^( *)%(?!YAML|TAG)", r"\1#", text)
    text = re.sub(r"(?m)^```.*", "", text)
    text = _SPACED_RANGE.sub(lambda found: re.sub(r"[ \t]*:[ \t]*", ":", found[0]), text)
    return re.sub(r"(?m)\];[ \t]*(?=#|$)", "] ", text)


def parse(document: Document, text: str, place: Place = (), option: str | None = None) -> Any:
    """Parse YAML into a tree, noting origins under `place`. What stops the parser raises."""
    builder, text = _Builder(document, option), _tidy(text)
    try:
        events = yaml.parse(text, Loader=_LOADER)
        trees = []
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                tree = builder.node(next(events), events, place)
                trees += [] if tree is None else [tree]
                if len(trees) > 1:
                    raise _Unreadable("a file holds one job; list several under `experiments`")
        return trees[0] if trees else None
    except _Unreadable as error:
        line, cause = builder.line, str(error)
    except yaml.MarkedYAMLError as error:
        marks = [mark.line + 1 for mark in (error.context_mark, error.problem_mark) if mark]
        line, cause = marks[-1], f"this is not valid YAML: {error.problem}"
        if marks[0] != line:
            cause += f" ({error.context} from line {marks[0]})"
        if "nesting" in cause:  # the parser has a limit of its own, and reads ahead
            cause = _TOO_DEEP
        if "mapping values" in cause:
            cause += "; check the indentation, and put text that holds a colon in quotes"
    except (yaml.YAMLError, UnicodeError):
        bad = re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", text)
        line, cause = (
            text.count("\n", 0, bad.start() if bad else 0) + 1,
            "a character here is not text",
        )
    document.complain_at(option or line, cause)
    return document.raise_errors()


def from_file(path: Path) -> Document:
    """Read a job file."""
    document = Document(str(path), origins={(): 1})
    document.data = parse(document, read_text(path))
    return document


def adopt(document: Document, value: Any, place: Place = ()) -> Any:
    """Copy Python values into a tree, under the same limits as a file."""
    try:
        return _Builder(document, document.source).copy(value, place)
    except _Unreadable as error:
        raise InputError(f"{document.source}: {error}") from None
