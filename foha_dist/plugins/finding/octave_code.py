"""What a .m file names: the functions that it may call, and text that may be a file's name.

Any word of the code may be a function's name, and so may a string, for `feval`. So a file is taken
to be reached if such a word is its name, and it lies where Octave would look.
"""

import contextlib
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from foha_dist.plugins.finding.file_names import UNKNOWN, with_unknowns

_BLOCK_COMMENT = re.compile(r"(?ms)^[ \t]*[%#]\{\s*$.*?^[ \t]*[%#]\}[ \t]*$")
# A quote that follows a value directly is a transpose, and any other begins a string.
_STRING_OR_COMMENT = re.compile(
    r"""(?P<string>(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"(?:[^"\\\n]|\\.)*")|\.\.\..*\n|[%#].*"""
)
_HEADER = re.compile(r"\s*function\b\s*(?:(?:\[([^\]]*)\]|(\w+))\s*=)?\s*(\w+)\s*\(([^)]*)\)")
_DOTTED_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*")
_STRING_MARK = re.compile(r"\x01(\d+)\x01")
_LOAD_COMMAND = re.compile(r"(?m)(?:^|;)\s*load\s+([^\s;,(]+)")
_WRITES = re.compile(r"\b(?:save|saveas|(?!fwrite)\w*write\w*|diary|delete|print)\b\s*\(?\s*(\w*)")
_PRINTS = re.compile(r"\s*(f?printf|disp|error|warning)\s*\(")
_OPENS = re.compile(r"\bfopen\s*\(\s*(\w*)")
_LOADS = re.compile(r"\bload\s*\(\s*(\w+)")
_ASSIGNMENT = re.compile(r"\s*(\w+)\s*=(?!=)")


@dataclass
class Named:
    """What one file names."""

    words: set[str] = field(default_factory=set)
    """With any dots, as in `pkg.solve`."""
    variables: set[str] = field(default_factory=set)
    """Those words that are surely no function's name."""
    files: set[str] = field(default_factory=set)
    """Text that may name a file that it reads."""


@dataclass(frozen=True)
class Declaration:
    """The first line of a function file."""

    name: str
    outputs: list[str]
    parameters: list[str]
    body: str
    """The rest of the file, without its strings and comments."""


def _split_strings(source: str) -> tuple[str, list[str]]:
    """Return the code without comments and with each string replaced by a mark, and the strings."""
    strings: list[str] = []

    def replace(match: re.Match[str]) -> str:
        if not match["string"]:
            return " "
        strings.append(match["string"][1:-1])
        return f"\x01{len(strings) - 1}\x01"

    code = _BLOCK_COMMENT.sub("", source.replace("\x01", ""))
    return _STRING_OR_COMMENT.sub(replace, code), strings


def declaration(source: str) -> Declaration | None:
    """Read the function that a file begins with, if it begins with one."""
    code, _ = _split_strings(source)
    header = _HEADER.match(code)
    if not header:
        return None
    outputs = re.findall(r"\w+", header[1] or header[2] or "")
    parameters = [each.partition("=")[0].strip() for each in header[4].split(",")]
    return Declaration(header[3], outputs, parameters, code[header.end() :])


def _texts_in(statement: str, strings: list[str]) -> list[str]:
    return [strings[int(number)] for number in _STRING_MARK.findall(statement)]


def _file_written(statement: str, strings: list[str]) -> str | None:
    """If a statement writes a file, return the variable that names it, or "" if none does."""
    opens = _OPENS.search(statement)
    if opens and any(re.fullmatch("[wa].?", text) for text in _texts_in(statement, strings)):
        return opens[1]
    writes = _WRITES.search(statement)
    return writes[1] if writes else None


def _file_names(texts: list[str]) -> Iterator[str]:
    """Yield what a statement's strings may name: each alone, and runs of them joined."""
    texts = [with_unknowns(text) for text in texts]
    yield from texts
    for start in range(len(texts) - 1):
        for stop in range(start + 2, min(start + 4, len(texts)) + 1):
            yield "/".join(texts[start:stop])  # as `fullfile` joins them
            yield UNKNOWN.join(texts[start:stop])  # as in ['net' num2str(n) '.mat']


def read_octave(path: str) -> Named:
    """Read a file. One that cannot be read names nothing, and Octave will say why."""
    named = Named()
    with contextlib.suppress(OSError):
        code, strings = _split_strings(Path(path).read_text("utf-8", errors="replace"))
        named.words.update(_DOTTED_NAME.findall(code))
        for text in strings:
            if _DOTTED_NAME.fullmatch(text) or "(" in text:  # for `feval`, or for `eval`
                named.words.update(_DOTTED_NAME.findall(text))
        statements = re.split(r"[;\n]", code)
        written = {statement: _file_written(statement, strings) for statement in statements}
        output_variables = set(written.values()) - set(_LOADS.findall(code))
        has_one_scope = len(re.findall(r"\bfunction\b", code)) == 1
        for statement in statements:
            assignment = _ASSIGNMENT.match(statement)
            if assignment and has_one_scope:
                named.variables.add(assignment[1])
            is_output = written[statement] is not None or _PRINTS.match(statement)
            if not is_output and not (assignment and assignment[1] in output_variables):
                named.files.update(_file_names(_texts_in(statement, strings)))
        named.files.update(_LOAD_COMMAND.findall(code))
        named.files.update([f"{name}.mat" for name in named.files if "." not in name])
    return named


def _definitions(folder: str, dotted: str) -> Iterator[str]:
    """Yield the files in one folder that may define a name: a function's, or a whole class's."""
    for step in dotted.split("."):
        for suffix in (".m", ".oct", ".mex"):
            yield os.path.join(folder, step + suffix)
        if os.path.isdir(os.path.join(folder, f"@{step}")):
            yield from map(str, Path(folder, f"@{step}").rglob("*.m"))
        folder = os.path.join(folder, f"+{step}")
        if not os.path.isdir(folder):
            return


def _defined_in(folders: Iterable[str], words: set[str]) -> dict[str, set[str]]:
    """Return the files in these folders that may define each of the words that any does."""
    found: dict[str, set[str]] = defaultdict(set)
    for folder in folders:
        with contextlib.suppress(OSError):
            stems = {name.lstrip("+@").partition(".")[0] for name in os.listdir(folder)}
            for word in words:
                if word.partition(".")[0] in stems:
                    found[word].update(filter(os.path.isfile, _definitions(folder, word)))
    return {word: files for word, files in found.items() if files}


def function_files(
    path: str, named: Named, search_folders: Sequence[str], last_folders: Sequence[str]
) -> set[str]:
    """Return the files that the file at `path` may call: in these folders, or private to it.

    `last_folders` are searched only for the words that no other folder defines.
    """
    beside = os.path.dirname(path)
    words = {word for word in named.words if word.partition(".")[0] not in named.variables}
    found = _defined_in({beside, os.path.join(beside, "private"), *search_folders}, words)
    found |= _defined_in(last_folders, words - found.keys())
    return set().union(*found.values())
