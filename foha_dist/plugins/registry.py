"""All that a job may name: what is built in, and what its plugins define."""

import contextlib
import dataclasses
import logging
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from foha_dist.arrays.catalogue import CATALOGUE, Family, canonical
from foha_dist.errors import InputError
from foha_dist.estimation.method import Method
from foha_dist.estimation.methods import METHODS
from foha_dist.plugins import adapters
from foha_dist.plugins.adapters import SceneFunction
from foha_dist.plugins.octave import Octave, OctaveFunction
from foha_dist.plugins.plugin import Plugin, text_digest
from foha_dist.signals.sources import SIGNALS

_Tables = dict[str, dict[str, Any]]
"""Things by name, under each field of `Registry`."""

# A plugin has never been able to use these names. Any other may have been a plugin's before it was
# built in, so a plugin's takes its place. New names therefore do not belong here.
_RESERVED = {
    "arrays": {
        *("foha-na", "foha-cna", "foha", "searched", "ula", "nested", "coprime", "cna"),
        *("fl-na", "se-fl-na", "fo-fractal-na", "sd-fosa-na", "sd-fosa-cna-na", "fo-sde-na"),
    },
    "estimators": {"ss-music", "cumulant-fit", "ss-esprit", "coarray-music"},
    "signals": {"bpsk", "qpsk", "8psk", "16qam", "uniform", "laplace", "exponential", "gaussian"},
    "distortions": {"none"},
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Registry:
    """Each kind of thing that a job may name, by name."""

    arrays: Mapping[str, Family]
    estimators: Mapping[str, Method]
    signals: Mapping[str, SceneFunction]
    distortions: Mapping[str, SceneFunction]


BUILT_IN = Registry(
    arrays=CATALOGUE,
    estimators=METHODS,
    signals=dict.fromkeys(SIGNALS, SceneFunction()),
    distortions={"none": SceneFunction()},
)


def _execute(filename: str, source: str) -> types.ModuleType:
    """Run a Python file as a new module. What it raises is reported with its line."""
    module = types.ModuleType(f"foha_plugin_{text_digest(source)}")
    module.__file__ = filename
    sys.modules[module.__name__] = module  # dataclasses and pickle look a module up by name
    try:
        exec(compile(source, filename, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == filename]
        line = lines[-1] if lines else getattr(error, "lineno", None)  # a SyntaxError has no frame
        raise InputError(f"{filename}:{line or 1}: {type(error).__name__}: {error}") from error
    return module


def _python_tables(filename: str, source: str) -> _Tables:
    """Run a Python file, and wrap the functions in its ARRAYS, ESTIMATORS and so on."""
    module, digest = _execute(filename, source), text_digest(source)
    wrappers: dict[str, Callable[[Any, str], Any]] = {
        "arrays": lambda function, name: adapters.as_family(function, digest, name),
        "estimators": lambda function, _: adapters.as_method(function, digest),
        "signals": lambda function, _: adapters.as_signal(function, digest),
        "distortions": lambda function, _: adapters.as_distortion(function, digest),
    }
    tables: _Tables = {}
    for kind, wrap in wrappers.items():
        given = getattr(module, kind.upper(), {})
        if isinstance(given, dict) and all(map(callable, given.values())):
            named = {canonical(str(name)): function for name, function in given.items()}
            tables[kind] = {name: wrap(function, name) for name, function in named.items()}
            continue
        cause = f"{filename}: {kind.upper()} must be a dict from names to functions"
        if kind in ("arrays", "estimators") or not any(tables.values()):
            raise InputError(cause)
        # The first release gave no meaning to SIGNALS and DISTORTIONS, so they may be the user's.
        log.warning("%s, so it is ignored", cause)
    if not any(tables.values()):
        raise InputError(
            f"{filename}: a plugin must define ESTIMATORS, ARRAYS, SIGNALS or DISTORTIONS"
        )
    return tables


def _is_octave(filename: str) -> bool:
    return filename.lower().endswith(".m")


@lru_cache(maxsize=16)
def _python_files(plugin: Plugin) -> dict[tuple[str, str], _Tables]:
    """Return what each Python file defines. A process runs them once, and not for each task."""
    return {file: _python_tables(*file) for file in plugin.files if not _is_octave(file[0])}


def _octave_tables(filename: str, source: str, octave: Octave) -> _Tables:
    """Return the one estimator of a .m file, which is named after the file."""
    function = OctaveFunction(filename, source, octave)
    method = adapters.as_method(function, text_digest(source), function.takes)
    method = dataclasses.replace(method, start=function.start)
    return {"estimators": {canonical(Path(filename).stem): method}}


def _make_way(name: str, table: dict[str, Any], kept: set[str]) -> None:
    """Remove the entries that a job could spell as `name`, with or without hyphens."""
    for other in table.keys() - kept:
        if other.replace("-", "") == name.replace("-", ""):
            del table[other]


def registry(plugin: Plugin | None, octave: Octave) -> Registry:
    """Return the built-in names with those of the plugin, whose .m files will run in `octave`."""
    if plugin is None:
        return BUILT_IN
    known = {kind: dict(table) for kind, table in vars(BUILT_IN).items()}
    defined_in: dict[str, dict[str, str]] = {kind: {} for kind in known}
    for filename, source in plugin.files:
        if _is_octave(filename):
            tables = _octave_tables(filename, source, octave)
        else:
            tables = _python_files(plugin)[filename, source]
        for kind, table in tables.items():
            files = defined_in[kind]
            for name, thing in table.items():
                if name in files:
                    raise InputError(f"{files[name]} and {filename} both define `{name}`")
                if name in _RESERVED[kind]:
                    raise InputError(f"{filename}: `{name}` is built in; choose another name")
                _make_way(name, known[kind], kept={*_RESERVED[kind], *files})
                known[kind][name] = thing
                files[name] = filename
    return Registry(**known)


@contextlib.contextmanager
def open_registry(plugin: Plugin | None) -> Iterator[Registry]:
    """Give a registry with an Octave of its own, which ends with the block if it was started."""
    with contextlib.closing(Octave()) as octave:
        yield registry(plugin, octave)
