"""Users' own estimators, arrays, signals and distortions, from files that they name explicitly."""

import dataclasses
import hashlib
import importlib.util
import json
import logging
import os
import sys
import traceback
import types
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from foha_dist.arrays.catalogue import CATALOGUE, Family, canonical
from foha_dist.errors import InputError
from foha_dist.estimation.methods import METHODS, Method
from foha_dist.job.document import read_text
from foha_dist.plugins import adapters
from foha_dist.plugins.adapters import Part
from foha_dist.plugins.octave import OctaveFunction
from foha_dist.signals.sources import SIGNALS

PluginPaths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None

# Names built in after release 0.1. A plugin may have had one first, so a plugin's takes its place.
_YIELDING = {"music", "root-music", "mvdr", "bartlett", "sbl", "spice", "interpolated-music"}
_YIELDING |= {"symbol-fit", "mra", "super-nested", "misc", "thinned-coprime", "two-generator"}

log = logging.getLogger(__name__)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Plugin:
    """The name and text of each file. They travel with each task, so workers need no copies."""

    files: tuple[tuple[str, str], ...]

    @property
    def digest(self) -> str:
        """A hash of the content."""
        return _digest("\0".join(sorted(source for _, source in self.files)))

    def packed(self) -> bytes:
        """Return all of it as one file."""
        return json.dumps(self.files).encode()

    @classmethod
    def unpacked(cls, content: bytes) -> "Plugin":
        """Undo `packed`."""
        return cls(tuple((name, source) for name, source in json.loads(content)))


@dataclass(frozen=True)
class Registry:
    """All that a job may name."""

    arrays: Mapping[str, Family]
    estimators: Mapping[str, Method]
    signals: Mapping[str, Part]
    distortions: Mapping[str, Part]


_BUILT_IN = Registry(CATALOGUE, METHODS, dict.fromkeys(SIGNALS, Part()), {"none": Part()})


def _read(path: Path) -> tuple[str, str]:
    if path.suffix.lower() == ".m":
        return path.name, read_text(path)
    try:
        return path.name, importlib.util.decode_source(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: the plugin cannot be read: {error.strerror}") from error
    except (SyntaxError, UnicodeError) as error:
        raise InputError(f"{path}: the plugin is not Python text: {error}") from error


def read_plugin(paths: PluginPaths) -> Plugin | None:
    """Read the plugin files, if any are named, without running them."""
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths or []
    files = tuple(dict.fromkeys(_read(Path(path).expanduser()) for path in listed))
    return Plugin(files) if files else None


def _execute(filename: str, source: str) -> types.ModuleType:
    module = types.ModuleType(f"foha_plugin_{_digest(source)}")
    module.__file__ = filename
    sys.modules[module.__name__] = module  # dataclasses and pickle look a module up by name
    try:
        exec(compile(source, filename, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == filename]
        line = lines[-1] if lines else getattr(error, "lineno", None) or 1
        raise InputError(f"{filename}:{line}: {type(error).__name__}: {error}") from error
    return module


def _tables(filename: str, source: str) -> dict[str, dict[str, Any]]:
    """Return what one file defines, by the registry's fields."""
    digest = _digest(source)
    if filename.lower().endswith(".m"):
        function = OctaveFunction(filename, source)
        method = adapters.as_method(function, digest, function.takes)
        method = dataclasses.replace(method, prepare=function.start, external=True)
        return {"estimators": {canonical(Path(filename).stem): method}}
    module, tables = _execute(filename, source), {}
    wrappers: dict[str, Callable[[Any, str], Any]] = {
        "arrays": lambda function, name: adapters.as_family(function, digest, name),
        "estimators": lambda function, _: adapters.as_method(function, digest),
        "signals": lambda function, _: adapters.as_signal(function, digest),
        "distortions": lambda function, _: adapters.as_distortion(function, digest),
    }
    for kind, wrap in wrappers.items():
        given = getattr(module, kind.upper(), {})
        if isinstance(given, dict) and all(map(callable, given.values())):
            named = {canonical(str(name)): function for name, function in given.items()}
            tables[kind] = {name: wrap(function, name) for name, function in named.items()}
            continue
        cause = f"{filename}: {kind.upper()} must be a dict from names to functions"
        if kind in ("arrays", "estimators") or not any(tables.values()):
            raise InputError(cause)
        log.warning("%s, so it is ignored", cause)  # in release 0.1 these names were the user's
    if not any(tables.values()):
        raise InputError(
            f"{filename}: a plugin must define ESTIMATORS, ARRAYS, SIGNALS or DISTORTIONS"
        )
    return tables


@lru_cache(maxsize=16)
def registry(plugin: Plugin | None) -> Registry:
    """Return the built-in names, with those of the plugins. Runs them."""
    known = {kind: dict(table) for kind, table in vars(_BUILT_IN).items()}
    owners: dict[tuple[str, str], str] = {}
    for filename, source in plugin.files if plugin else ():
        for kind, table in _tables(filename, source).items():
            for name, each in table.items():
                if (kind, name) in owners:
                    raise InputError(f"{owners[kind, name]} and {filename} both define `{name}`")
                if name in known[kind] and name not in _YIELDING:
                    raise InputError(f"{filename}: `{name}` is built in; choose another name")
                # Jobs may spell a name with or without its hyphens.
                for twin in (n for n in _YIELDING if n.replace("-", "") == name.replace("-", "")):
                    if (kind, twin) not in owners:
                        known[kind].pop(twin, None)
                known[kind][name], owners[kind, name] = each, filename
    return Registry(**known)
