"""Users' functions, wrapped so that what they return is checked before anything relies on it."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from foha_dist import limits
from foha_dist.arrays.catalogue import Family
from foha_dist.arrays.coarray import Positions
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.errors import InputError
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.method import Method
from foha_dist.options import NO_OPTIONS, Signature

Function = Callable[..., Any]


@dataclass(frozen=True)
class SceneFunction:
    """A signal or a distortion. One that is built in has no function here."""

    function: Function | None = None
    takes: Signature = NO_OPTIONS
    digest: str | None = None


def as_method(function: Function, digest: str, takes: Signature | None = None) -> Method:
    """Wrap f(snapshots, array, sources)."""

    def estimate(
        snapshots: np.ndarray, array: SensorArray, sources: int | None, /, **options: Any
    ) -> Estimate:
        # A copy, since the job's other estimators get the same snapshots.
        result = function(np.array(snapshots, complex), array, sources, **options)
        warning = result.warning if isinstance(result, Estimate) else None
        angles = np.asarray(result.angles_deg if isinstance(result, Estimate) else result)
        if angles.dtype.kind not in "fiu":
            raise TypeError(f"the estimator must return real angles, not {result!r:.60}")
        angles = np.sort(angles[np.isfinite(angles)].astype(float))
        if sources is None and len(angles) > limits.SOURCES:
            raise ValueError(f"the estimator returned {len(angles):,} angles: is that a spectrum?")
        if sources is not None and len(angles) > sources:
            raise ValueError(f"the estimator returned {len(angles)} angles for {sources} sources")
        if np.any(np.abs(angles) > 90):
            raise ValueError("the estimator returned an angle outside -90 to 90 degrees")
        spectrum = result.spectrum if isinstance(result, Estimate) else None
        return Estimate(angles_deg=angles, warning=warning, spectrum=spectrum)

    takes = takes or Signature.of(function, 3)
    return Method(estimate, version=digest, takes=takes, needs_many_snapshots=False)


def as_family(function: Function, digest: str, name: str) -> Family:
    """Wrap f(sensors)."""

    def build(sensors: int, /, **options: Any) -> Positions:
        try:
            positions = tuple(map(operator.index, function(sensors, **options)))
        except Exception as error:
            raise InputError(
                f"the plugin's `{name}` raised {type(error).__name__}: {error}"
            ) from error
        if len(positions) != sensors:
            raise InputError(
                f"the plugin's `{name}` gave {len(positions)} positions, not {sensors}"
            )
        return positions

    takes = Signature.of(function, 1)
    return Family(build, "custom", "from the plugin", fewest=2, takes=takes, digest=digest)


def _matrix(result: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
    matrix = np.asarray(result)
    if matrix.dtype.kind not in "biufc" or matrix.shape != shape:
        found = f"{matrix.dtype} of shape {matrix.shape}"
        raise ValueError(f"the {what} must return {shape[0]} x {shape[1]} numbers, not {found}")
    with np.errstate(over="ignore"):
        single = matrix.astype(np.complex64, order="C")
    if not np.isfinite(single).all():
        raise ValueError(f"the {what} returned NaN, infinity or a number beyond single precision")
    return single


def as_signal(function: Function, digest: str) -> SceneFunction:
    """Wrap f(rng, sources, snapshots)."""

    def draw(rng: np.random.Generator, sources: int, count: int, /, **options: Any) -> np.ndarray:
        symbols = _matrix(function(rng, sources, count, **options), (sources, count), "signal")
        return np.array([symbols.real, symbols.imag])

    return SceneFunction(draw, Signature.of(function, 3), digest)


def as_distortion(function: Function, digest: str) -> SceneFunction:
    """Wrap f(snapshots, rng)."""

    def distort(snapshots: np.ndarray, rng: np.random.Generator, /, **options: Any) -> np.ndarray:
        result = function(snapshots.astype(complex), rng, **options)
        return _matrix(result, snapshots.shape, "distortion")

    return SceneFunction(distort, Signature.of(function, 2), digest)
