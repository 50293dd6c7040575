"""The one way that inner loops are compiled."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered and fused, which vectorises them; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
}


def compiled(function: Function) -> Function:
    """Compile with Numba on first call, caching the result wherever a folder is writable.

    The cache watches only the function's own file: after editing a compiled function, touch the
    other files whose compiled functions call it.
    """
    try:
        return cast(Function, numba.jit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.jit(**_OPTIONS)(function))


def aligned_zeros(shape: tuple[int, ...], dtype: type[np.generic]) -> np.ndarray:
    """Return zeros that start on a cache line, where wide vector loads are twice as fast."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    offset = -memory.ctypes.data % 64
    return memory[offset : offset + size].view(dtype).reshape(shape)
