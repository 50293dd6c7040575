"""Users' own estimators and array families, from a Python file that they name explicitly."""

import hashlib
import importlib.util
import operator
import os
import sys
import traceback
import types
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from foha_dist.arrays.catalogue import CATALOGUE, Family, canonical
from foha_dist.arrays.coarray import Positions
from foha_dist.errors import InputError
from foha_dist.estimation.methods import METHODS, Method
from foha_dist.estimation.model import Estimate, SensorArray


@dataclass(frozen=True)
class Plugin:
    """A plugin's text. It travels with each task, so workers need no copy of the file."""

    filename: str
    source: str

    @property
    def digest(self) -> str:
        """A hash of the content, for the identity of the points that use it."""
        return hashlib.sha256(self.source.encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Registry:
    """The arrays and estimators that a job may name."""

    arrays: Mapping[str, Family]
    estimators: Mapping[str, Method]


def read_plugin(path: str | os.PathLike[str] | None) -> Plugin | None:
    """Read a plugin file, if one is named, without running it."""
    if path is None:
        return None
    try:
        return Plugin(Path(path).name, importlib.util.decode_source(Path(path).read_bytes()))
    except OSError as error:
        raise InputError(f"{path}: the plugin cannot be read: {error.strerror}") from error
    except (SyntaxError, UnicodeError) as error:
        raise InputError(f"{path}: the plugin is not Python text: {error}") from error


def _as_method(function: Callable[..., Any], digest: str) -> Method:
    def estimate(snapshots: np.ndarray, array: SensorArray, sources: int) -> Estimate:
        # A copy, since the job's other estimators get the same snapshots.
        result = function(snapshots.astype(complex), array, sources)
        warning = result.warning if isinstance(result, Estimate) else None
        angles = np.asarray(result.angles_deg if isinstance(result, Estimate) else result)
        if angles.dtype.kind not in "fiu":
            raise TypeError(f"the estimator must return real angles, not {result!r:.60}")
        angles = np.sort(angles[np.isfinite(angles)].astype(float))
        if len(angles) > sources:
            raise ValueError(f"the estimator returned {len(angles)} angles for {sources} sources")
        if np.any(np.abs(angles) > 90):
            raise ValueError("the estimator returned an angle outside -90 to 90 degrees")
        spectrum = result.spectrum if isinstance(result, Estimate) else None
        return Estimate(angles_deg=angles, warning=warning, spectrum=spectrum)

    return Method(estimate, order=None, version=digest)


def _as_family(name: str, function: Callable[..., Any]) -> Family:
    def build(sensors: int) -> Positions:
        try:
            positions = tuple(map(operator.index, function(sensors)))
        except Exception as error:
            raise InputError(
                f"the plugin's `{name}` raised {type(error).__name__}: {error}"
            ) from error
        if len(positions) != sensors:
            raise InputError(
                f"the plugin's `{name}` gave {len(positions)} positions, not {sensors}"
            )
        return positions

    return Family(build, "custom", "from the plugin", fewest=2)


def _execute(plugin: Plugin) -> types.ModuleType:
    module = types.ModuleType(f"foha_plugin_{plugin.digest}")
    module.__file__ = plugin.filename
    sys.modules[module.__name__] = module  # dataclasses and pickle look a module up by name
    try:
        exec(compile(plugin.source, plugin.filename, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == plugin.filename]
        line = lines[-1] if lines else getattr(error, "lineno", None) or 1
        raise InputError(f"{plugin.filename}:{line}: {type(error).__name__}: {error}") from error
    return module


@lru_cache(maxsize=16)
def registry(plugin: Plugin | None) -> Registry:
    """Return the built-in names, with those in the plugin's ARRAYS and ESTIMATORS. Runs it."""
    if plugin is None:
        return Registry(CATALOGUE, METHODS)
    module = _execute(plugin)

    def functions(table: str, taken: Mapping[str, Any]) -> dict[str, Callable[..., Any]]:
        given = getattr(module, table, {})
        if not isinstance(given, dict) or not all(map(callable, given.values())):
            raise InputError(f"{plugin.filename}: {table} must be a dict from names to functions")
        named = {canonical(str(name)): function for name, function in given.items()}
        if clash := named.keys() & taken.keys():
            raise InputError(f"{plugin.filename}: `{min(clash)}` is built in; choose another name")
        return named

    arrays, estimators = functions("ARRAYS", CATALOGUE), functions("ESTIMATORS", METHODS)
    if not arrays and not estimators:
        raise InputError(f"{plugin.filename}: a plugin must define ESTIMATORS or ARRAYS")
    return Registry(
        CATALOGUE | {name: _as_family(name, each) for name, each in arrays.items()},
        METHODS | {name: _as_method(each, plugin.digest) for name, each in estimators.items()},
    )
