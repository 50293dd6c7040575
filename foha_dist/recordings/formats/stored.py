"""Numbers as a file holds them, before anything is known of which axis is which."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from foha_dist import limits
from foha_dist.errors import InputError
from foha_dist.recordings.formats.names import iq_pairs

Index = tuple[int | slice, ...]
"""A position or a slice for each axis. Slices have a step of 1."""


@dataclass(frozen=True, kw_only=True)
class Stored:
    """An array of any shape that is read on demand, and what its file says about it."""

    shape: tuple[int, ...]
    dtype: np.dtype
    take: Callable[[Index], np.ndarray]
    """Reads a part of it, as indexing a NumPy array would."""
    channel_axis: int | None = None
    """The axis that holds the channels, if that is known."""
    rate: float | None = None
    """Samples a second."""
    carrier: float | None = None
    """The frequency that the receiver was tuned to, in Hz."""
    notes: tuple[str, ...] = ()
    """What to tell the user of how the file was read."""

    @property
    def size(self) -> str:
        """The shape as messages give it, such as 8 x 1000."""
        return " x ".join(map(str, self.shape)) or "one number"

    @property
    def is_real(self) -> bool:
        return self.dtype.kind in "iuf"


Variables = dict[str, Stored]
"""The arrays of a file that holds several, by name."""


def in_memory(data: np.ndarray) -> Stored:
    """Wrap an array."""
    return Stored(shape=data.shape, dtype=data.dtype, take=data.__getitem__)


def on_disk(
    path: Path,
    offset: int,
    shape: tuple[int, ...],
    dtype: np.dtype,
    order: Literal["C", "F"] = "C",
) -> Stored:
    """Wrap a run of bytes. It is mapped anew for each piece, so that none stays in memory."""
    needed = math.prod(shape) * dtype.itemsize
    held = path.stat().st_size - offset
    if needed > held:
        raise InputError(cut_short(needed, max(held, 0)))

    def take(index: Index) -> np.ndarray:
        return np.array(np.memmap(path, dtype, "r", offset, shape, order)[index])

    return Stored(shape=shape, dtype=dtype, take=take)


def from_parts(real: Stored, imag: Stored) -> Stored:
    """Return the complex array with these parts."""
    return Stored(
        shape=real.shape,
        dtype=np.dtype(complex),
        take=lambda index: real.take(index) + 1j * imag.take(index),
    )


def complex_of(data: np.ndarray) -> np.ndarray:
    """Join a structured array's two fields, which is how HDF5 and C hold complex numbers.

    The first field is the real part unless their names say otherwise. Other arrays pass unchanged.
    """
    fields = data.dtype.names
    if not fields:
        return data
    pairs = iq_pairs(fields)
    real, imag = pairs[0] if pairs else (0, 1)
    return data[fields[real]] + 1j * data[fields[imag]]


def is_numeric(dtype: np.dtype) -> bool:
    """Whether `complex_of` gives numbers for an array of this type."""
    if dtype.names:
        return len(dtype.names) == 2 and all(dtype[name].kind in "iuf" for name in dtype.names)
    return dtype.kind in "iufc"


def cut_short(claimed: int, held: int) -> str:
    """Say that a file has fewer bytes than its header says."""
    return f"cannot be read: it is cut short, with {held:,} of the {claimed:,} bytes that it claims"


def check_loadable(size_bytes: int, limit: int = limits.LOADED_BYTES) -> None:
    """Refuse what would have to be loaded whole and is too large."""
    if size_bytes > limit:
        raise InputError(
            f"it holds or claims {size_bytes:,} bytes, and the limit for this format is {limit:,}; "
            "save it as .npy, SigMF, WAV or MAT v7.3, which are read in pieces"
        )
