"""A recording in CSV or other text: which columns of its table are channels."""

import dataclasses
from pathlib import Path

import numpy as np

from foha_dist.errors import InputError
from foha_dist.recordings.formats import names
from foha_dist.recordings.formats.stored import Stored, in_memory
from foha_dist.recordings.formats.table import decoded, read_table

_FEWEST_CLOCK_ROWS = 4  # in fewer, samples may well rise evenly by chance
_CLOCK_STEP_RATIO = 2.1  # the longest step over the shortest, which allows for rounded times


def _is_clock(column: np.ndarray) -> bool:
    """Whether a column rises in nearly even steps, as one that counts rows or tells the time."""
    if len(column) < _FEWEST_CLOCK_ROWS or column.imag.any() or not np.isfinite(column).all():
        return False
    steps = np.diff(column.real)
    return bool(steps.min() > 0 and steps.max() < _CLOCK_STEP_RATIO * steps.min())


def _check_order(header: list[str]) -> None:
    """Refuse columns such as ch2, ch1, ch3, since the positions could follow either order."""
    numbered = [each for each in map(names.pattern_and_number, header) if each]
    named_alike = len(numbered) == len(header) and len({pattern for pattern, _ in numbered}) == 1
    if named_alike and numbered != sorted(numbered):
        order = ",".join(map(str, np.argsort([number for _, number in numbered])))
        raise InputError(
            "its channels are not in the order of their names; give --channels "
            f"{order} to follow the names, or 0:{len(header) - 1} to follow the file"
        )


def read_text(path: Path, channels_chosen: bool) -> Stored:
    """Return rows x columns. `channels_chosen` is whether the user picks channels by number."""
    values, header, notes = read_table(decoded(path))
    if values.shape[1] > 1 and _is_clock(values[:, 0]):
        values = values[:, 1:]
        header = header[1:]
        notes.append("left out the first column, which counts the rows or tells the time")
    pairs = names.iq_pairs(header)
    if pairs:
        if 2 * len(pairs) < len(header):
            notes.append("left out the columns that the header does not name as I or Q")
        real_columns, imag_columns = np.array(sorted(pairs)).T
        values = values[:, real_columns] + 1j * values[:, imag_columns]
        header = [header[column] for column in real_columns]
        notes.append("paired the columns as I and Q, as the header names them")
    if not channels_chosen:
        _check_order(header)
    return dataclasses.replace(in_memory(values), notes=tuple(notes))
