"""The one way that inner loops are compiled."""

import contextlib
import hashlib
import inspect
import math
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import caching
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered and fused, which vectorises them; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    # A callee that is not inlined exists twice, optimised differently, and which of the two runs
    # depends on whether the caller came from the cache. The last digits would then differ.
    "forceinline": True,
}
_PACKAGE = Path(__file__).parent
_NUMERICAL_PACKAGES = ("numerics", "arrays", "signals", "theory", "estimation")
_NUMERICAL_MODULES = ("compiled.py", "errors.py", "limits.py", "options.py", "wording.py")


@cache
def numerical_files() -> tuple[Path, ...]:
    """Return the files that may hold kernels. They import no other file of ours.

    Numba copies into a kernel the kernels that it calls and the constants that it reads, but it
    notices a change only in the kernel's own file. So our cache is named by all of these files.
    """
    modules = [_PACKAGE / name for name in _NUMERICAL_MODULES]
    packaged = [path for name in _NUMERICAL_PACKAGES for path in _PACKAGE.glob(f"{name}/**/*.py")]
    return tuple(sorted(modules + packaged))


@cache
def _stamp() -> str:
    """Return a hash of the numerical files."""
    contents = [path.read_bytes() for path in numerical_files()]
    return hashlib.sha256(b"\0".join(contents)).hexdigest()[:16]


@cache
def cache_folder() -> str | None:
    """Find a writable folder that is named by the code, and not by where the code lies.

    A cluster unpacks the code in a new place after every restart.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), home, _PACKAGE / "__pycache__"]):
        folder = Path(parent, "foha-dist", _stamp())
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return str(folder)
    return None


class _Locator(caching._CacheLocator):
    def __init__(self, function: Any, path: str) -> None:
        self._py_file, self._line = path, function.__code__.co_firstlineno

    def get_cache_path(self) -> str | None:
        return cache_folder()

    def get_source_stamp(self) -> str:
        return _stamp()

    def get_disambiguator(self) -> str:
        return str(self._line)

    @classmethod
    def from_function(cls, function: Any, path: str) -> "_Locator | None":
        return cls(function, path) if cache_folder() else None


class _Located(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class _Cache(caching.FunctionCache):
    """A cache whose faults cost a compilation. Numba's own would raise them inside a trial."""

    _impl_class = _Located

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            with contextlib.suppress(Exception):
                self.flush()  # a damaged index would also keep the new code from being saved
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*arguments)


def _dispatcher(function: Function, **options: Any) -> Function:
    if Path(inspect.getfile(function)) not in numerical_files():
        raise RuntimeError(
            f"{function.__module__}.{function.__name__} is compiled outside the numerical packages "
            f"({', '.join(_NUMERICAL_PACKAGES)}), so an edit would not reach Numba's cache"
        )
    dispatcher: Any = numba.jit(**_OPTIONS | options)(function)
    with contextlib.suppress(RuntimeError, OSError):
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """Compile with Numba on first call, caching the result if some folder is writable."""
    return _dispatcher(function)


def kernel(function: Function) -> Function:
    """The same for a function that makes and returns no array, and so need count no references."""
    return _dispatcher(function, _nrt=False)


def exact_kernel(function: Function) -> Function:
    """A kernel that rounds each operation as written, so that random draws keep their bits."""
    return _dispatcher(function, _nrt=False, fastmath=False)


@intrinsic
def _fused(_: Any, a: Any, b: Any, c: Any) -> Any:
    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        kind = values[0].type
        shape = ir.FunctionType(kind, [kind] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [kind], shape), values)

    return a(a, a, a), build


fused: Any = _fused
"""a * b + c in a kernel, rounded once where the processor can."""


def aligned_zeros(shape: tuple[int, ...], dtype: type[np.generic]) -> np.ndarray:
    """Return zeros that start on a cache line, where wide vector loads are twice as fast."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    offset = -memory.ctypes.data % 64
    return memory[offset : offset + size].view(dtype).reshape(shape)
