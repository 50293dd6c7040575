"""CSV and other tables of numbers, as NumPy, MATLAB, pandas and spreadsheets write them."""

import codecs
import csv
import dataclasses
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from foha_dist import limits
from foha_dist.errors import InputError
from foha_dist.recordings.formats import names
from foha_dist.recordings.formats.stored import Stored, check_loadable, in_memory

_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None})
_PAIR = re.compile(r"\(\s*([^(),;\s]+)\s*,\s*([^(),;\s]+)\s*\)")  # (re,im), from C++ and Octave
_SPACED = re.compile(r"(?<=[\d.]) +([-+]) *(?=[\d.][\d.eE+-]*[ijIJ]\b)")
_IMAGINARY = re.compile(r"\*?[iI](?=\)?$)")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|%|//")  # but not a spreadsheet's error
_MOST_SEEN = 100_000
_SAMPLE = 40  # lines from the end, where no title or header is


class Table(NamedTuple):
    """The columns that hold numbers."""

    values: np.ndarray
    names: list[str]
    """Empty if there is no header."""
    notes: list[str]


def decoded(path: Path) -> str:
    """Return a text file's content."""
    check_loadable(path.stat().st_size, limits.TEXT_BYTES)
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def _number(cell: str) -> complex | None:
    try:
        if "_" not in cell and cell.isascii() and cell.lower() != "j":
            return complex(cell)
    except ValueError:
        pass
    if not re.fullmatch(r"[-+()\d.,eE*ijIJ ]*\d[-+()\d.,eE*ijIJ ]*", cell, re.ASCII):
        return None
    if re.search(r"[\d.,] +[\d.,]", cell):
        return None
    try:
        tidy = _IMAGINARY.sub("j", cell.replace(" ", "").replace("+-", "-").replace(",", "."))
        return complex(tidy.replace("*j", "j"))
    except ValueError:
        return None


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    for line in lines:
        if delimiter == " ":
            cells = [cell.strip("\"'") for cell in _SPACED.sub(r"\1", line).split()]
        elif '"' in line:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            cells = line.split(delimiter)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _delimiter(lines: list[str]) -> str:
    """Return the one that makes the largest share of the cells numbers, and then the most cells."""

    def merit(delimiter: str) -> tuple[bool, float]:
        cells = [cell for row in _rows(lines, delimiter) for cell in row]
        count = sum(_number(cell) is not None for cell in cells)
        return len(cells) > len(lines) and count > 0, round(count / max(len(cells), 1), 2)

    return max(";\t|, ", key=merit)


def _check_marks(cells: set[str], delimiter: str) -> None:
    """Refuse numbers whose brackets, commas or points could mean two things."""
    if odd := next((cell for cell in cells if re.fullmatch(r"\([\d., ]+\)", cell)), None):
        raise InputError(f"`{odd[:40]}` could be positive or negative; write it with no brackets")
    commas, points = ([cell for cell in cells if mark in cell] for mark in ",.")
    for marked in (commas, points * (delimiter == ";")):
        whole = len(marked) < len(cells) and all(map(_THOUSANDS.fullmatch, marked))
        if marked and (whole or (commas and points)):
            raise InputError(
                f"the mark in `{min(marked)[:40]}` could set off decimals or thousands; "
                "save numbers with commas between them, a decimal point and no separator"
            )


def read_table(text: str) -> Table:
    """Skip titles and comments, and read the header if there is one, and the numbers."""
    lines = _PAIR.sub(r"\1+\2j", text.translate(_TIDY)).replace("+-", "-").splitlines()
    filled = [
        (n, line.strip(" []\x1a")) for n, line in enumerate(lines, 1) if re.search(r"\w", line)
    ]
    plain = [line for _, line in filled if not _COMMENT.match(line)]
    delimiter = _delimiter(plain[-_SAMPLE:])
    sample = [row for row in _rows(plain[-_SAMPLE:], delimiter) if row]
    kinds = [tuple(n for n, cell in enumerate(row) if _number(cell) is not None) for row in sample]
    if not (columns := max(filter(None, kinds[::-1]), key=kinds.count, default=())):
        raise InputError("it is text, but holds no table of numbers")
    width = len(sample[len(kinds) - 1 - kinds[::-1].index(columns)])

    header: list[str] = []
    rows: list[np.ndarray] = []
    cells: set[str] = set()
    notes = []
    for (number, line), row in zip(
        filled, _rows((line for _, line in filled), delimiter), strict=True
    ):
        comment = _COMMENT.match(line)
        values = [_number(row[n]) for n in columns] if len(row) == width and not comment else [None]
        # The header that pandas writes for unnamed columns is numbers.
        counting = (
            not rows
            and width > 2
            and row[-3:] == [str(len(list(filter(None, row))) - k) for k in (3, 2, 1)]
        )
        if None not in values and not (counting and not header):
            cells.update(row[n] for n in columns if len(cells) < _MOST_SEEN)
            rows.append(np.array(values, complex))
        elif not rows:
            if len(row := next(_rows([line.lstrip("#%/ ")], delimiter))) == width:
                header = [row[n] for n in columns]
            if (
                not comment
                and sum(_number(cell) is not None for cell in row) > max(width / 2, 1)
                and not counting
            ):
                raise InputError(_fault(number, row, columns, width))
        elif not comment and [row[n] for n in columns if n < len(row)] != header:
            raise InputError(_fault(number, row, columns, width))
    if not rows:
        raise InputError("it is text, but holds no table of numbers")
    _check_marks(cells, delimiter)
    if width > len(columns):
        notes.append(f"left out {width - len(columns)} column(s) of text")
    table = np.array(rows)
    return Table(table if table.imag.any() else table.real, header, notes)


def _fault(number: int, row: list[str], columns: tuple[int, ...], width: int) -> str:
    if len(row) != width:
        return f"line {number} has {len(row)} values where others have {width}; is it cut short?"
    cell = next(row[n] for n in columns if _number(row[n]) is None)
    return f"line {number}: " + (f"`{cell[:40]}` is not a number" if cell else "a value is missing")


def _is_clock(column: np.ndarray) -> bool:
    """Whether a column counts rows or tells the time, and so is no channel."""
    if len(column) < 4 or column.imag.any() or not np.isfinite(column).all():
        return False
    steps = np.diff(column.real)
    return bool(steps.min() > 0 and steps.max() < 2.1 * steps.min())


def read_text(path: Path, chosen: bool) -> Stored:
    """Read a table of channels. `chosen` is whether the user has picked channels by number."""
    values, header, notes = read_table(decoded(path))
    if values.shape[1] > 1 and _is_clock(values[:, 0]):
        values, header = values[:, 1:], header[1:]
        notes.append("left out the first column, which counts the rows or tells the time")
    if pairs := names.parts(header):
        if 2 * len(pairs) < len(header):
            notes.append("left out the columns that the header does not name as I or Q")
        real, imag = np.array(sorted(pairs)).T
        values, header = values[:, real] + 1j * values[:, imag], [header[n] for n in real]
        notes.append("paired the columns as I and Q, as the header names them")
    patterns = [each for each in map(names.numbered, header) if each]
    alike = len(patterns) == len(header) and len({pattern for pattern, _ in patterns}) == 1
    if alike and patterns != sorted(patterns) and not chosen:
        order = ",".join(map(str, np.argsort([number for _, number in patterns])))
        raise InputError(
            "its channels are not in the order of their names; give --channels "
            f"{order} to follow the names, or 0:{len(header) - 1} to follow the file"
        )
    return dataclasses.replace(in_memory(values), notes=tuple(notes))
