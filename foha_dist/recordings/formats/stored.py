"""Numbers as a file holds them, before anything is known of which axis is which."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from foha_dist import limits
from foha_dist.errors import InputError

Index = tuple[int | slice, ...]


@dataclass(frozen=True, kw_only=True)
class Stored:
    """An array of any shape that is read on demand, and what its file says about it."""

    shape: tuple[int, ...]
    dtype: np.dtype
    take: Callable[[Index], np.ndarray]
    channel_axis: int | None = None
    rate: float | None = None
    """Samples a second."""
    carrier: float | None = None
    """In Hz."""
    notes: tuple[str, ...] = ()

    @property
    def size(self) -> str:
        return " x ".join(map(str, self.shape)) or "one number"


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
    needed, held = math.prod(shape) * dtype.itemsize, path.stat().st_size - offset
    if needed > held:
        raise InputError(cut_short(needed, max(held, 0)))

    def take(index: Index) -> np.ndarray:
        return np.array(np.memmap(path, dtype, "r", offset, shape, order)[index])

    return Stored(shape=shape, dtype=dtype, take=take)


def joined(real: Stored, imag: Stored) -> Stored:
    """Return the complex array with these parts."""
    return Stored(
        shape=real.shape,
        dtype=np.dtype(complex),
        take=lambda index: real.take(index) + 1j * imag.take(index),
    )


def cut_short(claimed: int, held: int) -> str:
    """Say that a file has less than its header says."""
    return f"cannot be read: it is cut short, with {held:,} of the {claimed:,} bytes that it claims"


def check_loadable(size: int, limit: int = limits.LOADED_BYTES) -> None:
    """Refuse what would have to be loaded whole and is too large."""
    if size > limit:
        raise InputError(
            f"it holds or claims {size:,} bytes, and the limit for this format is {limit:,}; "
            "save it as .npy, SigMF, WAV or MAT v7.3, which are read in pieces"
        )
