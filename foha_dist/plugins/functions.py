"""Freezing a function that is in no file of its own, as in a notebook.

It is pickled by value, with all that it refers to: its globals, what it closes over, and the user's
own modules as they are in memory. Installed packages are referred to by name.

A pickle differs from one interpreter to the next, even for the same function: it holds line
numbers, the names of a notebook's cells and the order of sets. So point ids take a *fingerprint*,
which leaves those out. A notebook that is run again then resumes.
"""

import contextlib
import copyreg
import dis
import functools
import hashlib
import io
import pickle
import re
import sys
import types
from collections.abc import Callable
from pathlib import PurePath
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from foha_dist.errors import InputError, one_line
from foha_dist.plugins.installed import is_installed, module_file

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_FILE_NAME = re.compile(r".{1,300}\.(?!py$)\w{1,12}")  # its modules are in the pickle
_CACHED_FUNCTION = type(functools.cache(len))
# What a class or a module has that says nothing of what it does.
_BOOKKEEPING = {
    *("__builtins__", "__cached__", "__dict__", "__doc__", "__firstlineno__", "__loader__"),
    *("__slotnames__", "__spec__", "__warningregistry__", "__weakref__", "_abc_impl"),
    *("__dataclass_fields__", "__dataclass_params__"),
}


class NotPortable(Exception):
    """A function refers to something that cannot be pickled, such as an open file or a lock."""


class Pickled(NamedTuple):
    """A frozen function."""

    content: bytes
    digest: str
    packages: list[str]
    """The installed packages that it refers to."""
    texts: list[str]
    """The text in it that may name a file."""


def _is_cached_function(value: Any) -> bool:
    return type(value) is _CACHED_FUNCTION


def _with_cache(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):
    """Also takes a function that is wrapped by `functools.cache`, which is pickled by name."""

    def reducer_override(self, value: Any) -> Any:
        if _is_cached_function(value):
            return _with_cache, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _global_names(code: types.CodeType) -> set[str]:
    """Return the global variables that code uses. Its `co_names` has attributes too, as in X.T."""
    steps = dis.get_instructions(code)
    own = {each.argval for each in steps if "GLOBAL" in each.opname or each.opname == "LOAD_NAME"}
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return own.union(*map(_global_names, inner))


def _cell_contents(function: types.FunctionType) -> list[Any]:
    contents = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # it is not yet assigned
            contents.append(cell.cell_contents)
    return contents


class _Fingerprint:
    """Hashes all that a value holds, so that values that could act differently hash differently."""

    def __init__(self, by_value: set[str]) -> None:
        self.hash = hashlib.sha256()
        self.packages: set[str] = set()
        self.texts: set[str] = set()
        self._by_value = by_value
        self._seen: dict[int, tuple[int, Any]] = {}  # each is kept, so that its id is not reused

    def _write(self, *words: object) -> None:
        self.hash.update(ascii(words).encode())

    def add(self, value: Any) -> None:
        """Add a value. One that can change, and has been met before, is added by its number."""
        kind = type(value)
        if value is None or kind in (bool, int, float, complex, str):
            self._write(value)
            if kind is str and _FILE_NAME.fullmatch(value):
                self.texts.add(value)
        elif kind in (bytes, bytearray):
            self._write(kind.__name__, len(value))
            self.hash.update(value)
        elif kind is tuple:
            self._add_all("tuple", value)
        elif kind in (set, frozenset):
            self._add_all(kind.__name__, sorted(value, key=repr))
        elif isinstance(value, np.dtype):
            self._write("dtype", repr(value))
        elif id(value) in self._seen:
            self._write("again", self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value
            self._add_all(kind.__name__, self._parts(value))

    def _add_all(self, label: str, values: Any) -> None:
        self._write(label, len(values))
        for each in values:
            self.add(each)

    def _is_by_name(self, value: Any) -> bool:
        """Whether a function or class is an installed package's, which a worker will import."""
        module = getattr(value, "__module__", None)
        if module is None or module == "__main__" or module in self._by_value:
            return False
        found: Any = sys.modules.get(module)
        for step in getattr(value, "__qualname__", "<none>").split("."):
            found = getattr(found, step, None)
        return found is value or (module == "builtins" and isinstance(value, type))

    def _named(self, module: str, name: str = "") -> list[Any]:
        self.packages.add(module.partition(".")[0])
        return [module, name]

    def _parts(self, value: Any) -> list[Any]:
        """Return what decides how a value acts."""
        if type(value) is list:
            return value
        if type(value) in (dict, types.MappingProxyType):
            return list(value.items())
        if isinstance(value, types.ModuleType):
            if value.__name__ in sys.modules.keys() - self._by_value:
                return self._named(value.__name__)
            return [item for item in vars(value).items() if item[0] not in _BOOKKEEPING]
        if isinstance(value, types.CodeType):
            counts = value.co_argcount, value.co_kwonlyargcount, value.co_flags
            names = value.co_names, value.co_varnames, value.co_freevars
            return [value.co_code, value.co_exceptiontable, value.co_consts, counts, names]
        if callable(value) and self._is_by_name(value):
            return self._named(value.__module__, value.__qualname__)
        if isinstance(value, types.FunctionType):
            used = sorted(_global_names(value.__code__) & value.__globals__.keys())
            defaults = value.__defaults__, value.__kwdefaults__
            variables = [value.__globals__[name] for name in used]
            return [value.__code__, defaults, vars(value), _cell_contents(value), used, variables]
        if isinstance(value, type):
            members = [item for item in vars(value).items() if item[0] not in _BOOKKEEPING]
            return [value.__name__, type(value), value.__bases__, members]
        return self._parts_of_instance(value)

    def _parts_of_instance(self, value: Any) -> list[Any]:
        """Do the same for an object. Most say what they hold by the protocol of `pickle`."""
        if isinstance(value, PurePath):
            return [str(value)]
        package = type(value).__module__.partition(".")[0]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, types.MemberDescriptorType):
            return [value.__name__]
        if _is_cached_function(value):
            return [value.__wrapped__]
        # The pickles of these two hold addresses and random names.
        if package == "numba" and hasattr(value, "py_func"):
            return [*self._named("numba"), value.py_func, repr(value.targetoptions)]
        if package == "torch" and hasattr(value, "detach"):
            return [*self._named("torch"), str(value.dtype), value.numpy(force=True)]
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return self._named(type(value).__module__, reduced)
        return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]


def pickle_function(function: Callable[..., Any], own_folder: str) -> Pickled:
    """Freeze a function, or raise NotPortable with the cause."""
    users_modules = {}
    for name, module in list(sys.modules.items()):
        file = module_file(module)
        is_named = getattr(module, "__name__", None) == name if file else False
        if file and is_named and name != "__main__" and not is_installed(file, own_folder):
            users_modules[name] = module
    registered = users_modules.keys() - cloudpickle.list_registry_pickle_by_value()
    for name in registered:
        cloudpickle.register_pickle_by_value(users_modules[name])
    buffer = io.BytesIO()
    try:
        _Pickler(buffer).dump(function)
    except Exception as error:
        raise NotPortable(f"it cannot be pickled ({one_line(error)})") from error
    finally:
        for name in registered:
            cloudpickle.unregister_pickle_by_value(users_modules[name])

    content = buffer.getvalue()
    fingerprint = _Fingerprint(set(users_modules))
    try:
        fingerprint.add(function)
    except Exception:  # the pickle's own hash may differ needlessly, but never fails to differ
        fingerprint.hash.update(content)
    packages = sorted(fingerprint.packages - sys.stdlib_module_names)
    digest = fingerprint.hash.hexdigest()[:16]
    return Pickled(f"{_PYTHON}\n".encode() + content, digest, packages, sorted(fingerprint.texts))


def unpickle_function(content: bytes) -> Callable[..., Any]:
    """Undo `pickle_function`. This runs code, so it is only for a plugin that the user named."""
    python, _, pickled = content.partition(b"\n")
    if python.decode() != _PYTHON:
        raise InputError(
            f"the function was frozen by Python {python.decode()}, and this is {_PYTHON}; "
            "use the same on both, or put the function in a file"
        )
    # Cloudpickle would reuse a class that this process has, and overwrite its methods with copies
    # that no longer see the notebook's variables.
    getattr(cloudpickle.cloudpickle, "_DYNAMIC_CLASS_TRACKER_BY_ID", {}).clear()
    return pickle.loads(pickled)
