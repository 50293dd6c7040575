"""Numba decorators for the inner loops, and the disk cache of what they compile.

Every compiled function uses one of three decorators. `compiled` is the general one, `kernel` is for
a function that allocates nothing, and `exact_kernel` is for one that must round exactly as written.
The first two let the compiler reorder sums, so even rearranging their statements can change the
last bits of a result.

The cache is Numba's, with two changes that rest on the internals of `numba.core.caching`. It is
named by a hash of all the numerical code, and a fault in it is never an error.
"""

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
_JIT_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    # A callee that is not inlined exists twice, optimised differently, and which of the two runs
    # depends on whether the caller came from the cache. The last digits would then differ.
    "forceinline": True,
}
_CACHE_LINE_BYTES = 64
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
def _code_hash() -> str:
    """Return a hash of the numerical files."""
    contents = [path.read_bytes() for path in numerical_files()]
    return hashlib.sha256(b"\0".join(contents)).hexdigest()[:16]


@cache
def cache_folder() -> str | None:
    """Find a writable folder that is named by the code, and not by where the code lies.

    A cluster unpacks the code in a new place after every restart. The result is None if no folder
    is writable.
    """
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in (os.environ.get("NUMBA_CACHE_DIR"), user_cache, _PACKAGE / "__pycache__"):
        if not parent:
            continue
        folder = Path(parent, "foha-dist", _code_hash())
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return str(folder)
    return None


class _CacheLocator(caching._CacheLocator):
    """Tells Numba where a function's cache is, and which version of the code it is for."""

    def __init__(self, function: Any, path: str) -> None:
        self._py_file = path  # Numba reads this attribute
        self._line = function.__code__.co_firstlineno

    def get_cache_path(self) -> str | None:
        return cache_folder()

    def get_source_stamp(self) -> str:
        return _code_hash()

    def get_disambiguator(self) -> str:
        return str(self._line)

    @classmethod
    def from_function(cls, function: Any, path: str) -> "_CacheLocator | None":
        return cls(function, path) if cache_folder() else None


class _CacheStorage(caching.CompileResultCacheImpl):
    """Numba's storage of compiled functions, with our locator in place of its own."""

    _locator_classes = [_CacheLocator]  # noqa: RUF012


class _FaultTolerantCache(caching.FunctionCache):
    """A cache whose faults cost a compilation. Numba's own would raise them inside a trial."""

    _impl_class = _CacheStorage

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


def _jit(function: Function, **options: Any) -> Function:
    """Wrap a function for compilation, with our cache. `options` override `_JIT_OPTIONS`."""
    if Path(inspect.getfile(function)) not in numerical_files():
        raise RuntimeError(
            f"{function.__module__}.{function.__name__} is compiled outside the numerical packages "
            f"({', '.join(_NUMERICAL_PACKAGES)}), so an edit would not reach Numba's cache"
        )
    dispatcher: Any = numba.jit(**_JIT_OPTIONS | options)(function)
    with contextlib.suppress(RuntimeError, OSError):
        dispatcher._cache = _FaultTolerantCache(function)
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """Compile with Numba on first call, caching the result if some folder is writable."""
    return _jit(function)


def kernel(function: Function) -> Function:
    """Compile a function that makes and returns no array, and so needs no reference counting."""
    return _jit(function, _nrt=False)


def exact_kernel(function: Function) -> Function:
    """Compile a kernel that rounds each operation as written, so random draws keep their bits."""
    return _jit(function, _nrt=False, fastmath=False)


@intrinsic
def _fmuladd(_typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """Give Numba the signature and the code of LLVM's fmuladd. Here a, b and c are Numba types."""

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        float_type = operands[0].type
        function_type = ir.FunctionType(float_type, [float_type] * 3)
        function = builder.module.declare_intrinsic("llvm.fmuladd", [float_type], function_type)
        return builder.call(function, operands)

    signature = a(a, a, a)  # the result and all three operands have the type of the first
    return signature, generate


multiply_add: Any = _fmuladd
"""a * b + c in a kernel, rounded once where the processor can."""


def aligned_zeros(shape: tuple[int, ...], dtype: type[np.generic]) -> np.ndarray:
    """Return zeros that start on a cache line, where wide vector loads are twice as fast."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    offset = -memory.ctypes.data % _CACHE_LINE_BYTES
    return memory[offset : offset + size].view(dtype).reshape(shape)
