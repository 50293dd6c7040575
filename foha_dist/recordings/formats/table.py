"""Tables of numbers in text, as NumPy, MATLAB, pandas and spreadsheets write them.

The last lines show the table's form, since no title or header is there. Lines above the first row
of that form are titles, comments and the header. Any later line that lacks the form is an error,
unless it is a comment or repeats the header.
"""

import codecs
import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from foha_dist import limits
from foha_dist.errors import InputError
from foha_dist.recordings.formats.stored import check_loadable

_PLAIN_CHARACTERS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None}
)
# (re,im), as C++ and Octave write a complex number.
_COMPLEX_AS_PAIR = re.compile(r"\(\s*([^(),;\s]+)\s*,\s*([^(),;\s]+)\s*\)")
# The sign in 1 + 2i, with the spaces around it.
_SPACED_IMAGINARY_SIGN = re.compile(r"(?<=[\d.]) +([-+]) *(?=[\d.][\d.eE+-]*[ijIJ]\b)")
_IMAGINARY_UNIT = re.compile(r"\*?[iI](?=\)?$)")
_NUMBER_CHARACTERS = re.compile(r"[-+()\d.,eE*ijIJ ]*\d[-+()\d.,eE*ijIJ ]*", re.ASCII)
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|%|//")  # but not a spreadsheet's error, as #DIV/0!
_DELIMITERS = ";\t|, "  # in order of preference
_LAST_LINES = 40  # how many decide the table's form
_MOST_CELLS_CHECKED = 100_000  # for brackets, commas and points that could mean two things
_NO_TABLE = "it is text, but holds no table of numbers"


class Table(NamedTuple):
    """The columns that hold numbers."""

    values: np.ndarray
    """Rows x columns. It is real unless a value has an imaginary part."""
    names: list[str]
    """Empty if there is no header."""
    notes: list[str]


class _Line(NamedTuple):
    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        return bool(_COMMENT.match(self.text))


class _Form(NamedTuple):
    """What the rows of a table have in common."""

    delimiter: str
    width: int
    """The number of cells in a row, with those of text."""
    numeric_columns: tuple[int, ...]

    def numbers(self, row: list[str]) -> list[complex | None] | None:
        """Return a row's numbers, or None if the row does not have this form."""
        if len(row) != self.width:
            return None
        values = [_number(row[column]) for column in self.numeric_columns]
        return None if None in values else values

    def fault(self, line: _Line, row: list[str]) -> str:
        """Say why a row does not have this form."""
        if len(row) != self.width:
            return (
                f"line {line.number} has {len(row)} values where others have {self.width}; "
                "is it cut short?"
            )
        cell = next(row[column] for column in self.numeric_columns if _number(row[column]) is None)
        cause = f"`{cell[:40]}` is not a number" if cell else "a value is missing"
        return f"line {line.number}: {cause}"


def decoded(path: Path) -> str:
    """Return the content of a file in UTF-16, UTF-8 or Windows-1252."""
    check_loadable(path.stat().st_size, limits.TEXT_BYTES)
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def _number(cell: str) -> complex | None:
    """Read a cell such as 1.5, 1,5, 1+2j, 1 + 2i or 1+2*I. Return None if it is no number."""
    try:
        # Python would take 1_0, digits of other scripts, and a column called j for numbers.
        if "_" not in cell and cell.isascii() and cell.lower() != "j":
            return complex(cell)
    except ValueError:
        pass
    if not _NUMBER_CHARACTERS.fullmatch(cell):
        return None
    if re.search(r"[\d.,] +[\d.,]", cell):  # two numbers, which dropping the spaces would join
        return None
    text = cell.replace(" ", "").replace("+-", "-").replace(",", ".")
    text = _IMAGINARY_UNIT.sub("j", text).replace("*j", "j")
    try:
        return complex(text)
    except ValueError:
        return None


def _split(text: str, delimiter: str) -> list[str]:
    """Return a line's cells, without their quotes, and without any empty ones at its end."""
    if delimiter == " ":
        cells = [cell.strip("\"'") for cell in _SPACED_IMAGINARY_SIGN.sub(r"\1", text).split()]
    elif '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _best_delimiter(texts: list[str]) -> str:
    """Return the delimiter that makes numbers of the largest share of the cells of these lines.

    One that divides the lines and finds a number comes before any that does not.
    """

    def merit(delimiter: str) -> tuple[bool, float]:
        cells = [cell for text in texts for cell in _split(text, delimiter)]
        numbers = sum(_number(cell) is not None for cell in cells)
        divides_lines = len(cells) > len(texts)
        # Rounded, so that the order of preference decides between shares that are nearly equal.
        share = round(numbers / max(len(cells), 1), 2)
        return divides_lines and numbers > 0, share

    return max(_DELIMITERS, key=merit)


def _form_of(lines: list[_Line]) -> _Form:
    """Return the commonest form of the last lines. Of two that are as common, the later wins."""
    texts = [line.text for line in lines if not line.is_comment][-_LAST_LINES:]
    delimiter = _best_delimiter(texts)
    forms = []
    for text in reversed(texts):
        row = _split(text, delimiter)
        columns = tuple(column for column, cell in enumerate(row) if _number(cell) is not None)
        if columns:
            forms.append(_Form(delimiter, len(row), columns))
    if not forms:
        raise InputError(_NO_TABLE)
    all_columns = [form.numeric_columns for form in forms]
    return max(forms, key=lambda form: all_columns.count(form.numeric_columns))


def _numbers_its_columns(row: list[str], form: _Form) -> bool:
    """Whether a row ends as 0, 1, 2 ... would: the header that pandas gives unnamed columns."""
    filled = len([cell for cell in row if cell])
    return form.width > 2 and row[-3:] == [str(filled - 3), str(filled - 2), str(filled - 1)]


def _header_and_body(lines: list[_Line], form: _Form) -> tuple[list[str], list[_Line]]:
    """Return the names of the numeric columns, and the lines from the first row of numbers on.

    The header is the last line above that row with the right number of cells, even in a comment.
    """
    header: list[str] = []
    for index, line in enumerate(lines):
        row = _split(line.text, form.delimiter)
        numbers_columns = _numbers_its_columns(row, form)
        is_header_of_pandas = numbers_columns and not header
        if not line.is_comment and form.numbers(row) and not is_header_of_pandas:
            return header, lines[index:]
        row = _split(line.text.lstrip("#%/ "), form.delimiter)
        if len(row) == form.width:
            header = [row[column] for column in form.numeric_columns]
        # A line that is mostly numbers is a damaged row, and must not be skipped as a title.
        mostly_numbers = sum(_number(cell) is not None for cell in row) > max(form.width / 2, 1)
        if mostly_numbers and not line.is_comment and not numbers_columns:
            raise InputError(form.fault(line, row))
    raise InputError(_NO_TABLE)


def _check_marks(cells: set[str], delimiter: str) -> None:
    """Refuse numbers whose brackets, commas or points could mean two things."""
    for cell in cells:
        if re.fullmatch(r"\([\d., ]+\)", cell):  # how accounts show a negative number
            raise InputError(
                f"`{cell[:40]}` could be positive or negative; write it with no brackets"
            )
    with_comma = [cell for cell in cells if "," in cell]
    with_point = [cell for cell in cells if "." in cell]
    # Semicolons suggest a locale in which a point may set off thousands.
    suspects = [with_comma, with_point] if delimiter == ";" else [with_comma]
    for marked in filter(None, suspects):
        # Whole numbers would look like this: some have no mark, and the rest three digits after it.
        could_be_whole = len(marked) < len(cells) and all(
            map(_COULD_BE_THOUSANDS.fullmatch, marked)
        )
        if could_be_whole or (with_comma and with_point):
            raise InputError(
                f"the mark in `{min(marked)[:40]}` could set off decimals or thousands; "
                "save numbers with commas between them, a decimal point and no separator"
            )


def _read_body(lines: list[_Line], form: _Form, header: list[str]) -> np.ndarray:
    """Return the numbers of these lines, as a complex array of rows x numeric columns."""
    rows = []
    distinct_cells: set[str] = set()
    for line in lines:
        row = _split(line.text, form.delimiter)
        if line.is_comment:
            continue
        numbers = form.numbers(row)
        if numbers:
            rows.append(np.array(numbers, complex))
            for column in form.numeric_columns:
                if len(distinct_cells) < _MOST_CELLS_CHECKED:
                    distinct_cells.add(row[column])
        elif [row[column] for column in form.numeric_columns if column < len(row)] != header:
            raise InputError(form.fault(line, row))
    _check_marks(distinct_cells, form.delimiter)
    return np.array(rows)


def _lines_of(text: str) -> list[_Line]:
    """Return the lines that hold a letter or a digit, with complex pairs written as 1+2j."""
    text = text.translate(_PLAIN_CHARACTERS)
    text = _COMPLEX_AS_PAIR.sub(r"\1+\2j", text).replace("+-", "-")
    return [
        _Line(number, line.strip(" []\x1a"))  # a printed matrix's brackets, and a closing Ctrl-Z
        for number, line in enumerate(text.splitlines(), 1)
        if re.search(r"\w", line)
    ]


def read_table(text: str) -> Table:
    """Skip titles and comments, and read the header if there is one, and the numbers."""
    lines = _lines_of(text)
    form = _form_of(lines)
    header, body = _header_and_body(lines, form)
    values = _read_body(body, form, header)
    text_columns = form.width - len(form.numeric_columns)
    notes = [f"left out {text_columns} column(s) of text"] if text_columns else []
    return Table(values if values.imag.any() else values.real, header, notes)
