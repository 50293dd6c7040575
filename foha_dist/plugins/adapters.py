"""Users' functions, wrapped so that what they return is checked before anything relies on it."""

import dataclasses
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from foha_dist.arrays.catalogue import Family
from foha_dist.arrays.coarray import Positions
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.errors import InputError
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.method import Method
from foha_dist.options import NO_OPTIONS, Signature
from foha_dist.plugins.answers import read_answer
from foha_dist.plugins.remarks import Channel

Function = Callable[..., Any]


@dataclass(frozen=True)
class SceneFunction:
    """A signal or a distortion. One that is built in has no function here."""

    function: Function | None = None
    takes: Signature = NO_OPTIONS
    digest: str | None = None


def _call_directly(who: str, purpose: str, function: Callable[[], Any]) -> Any:
    return function()


@dataclass(frozen=True)
class Adapter:
    """Wraps the functions of one part. Each method takes a function and its name in jobs."""

    digest: str
    """The part's, which enters the ids of the points that use the functions."""
    channel: Channel
    call: Callable[[str, str, Callable[[], Any]], Any] = _call_directly
    """`Guest.call`, unless the functions run in another process."""

    def estimator(self, function: Function, name: str, takes: Signature | None = None) -> Method:
        """Wrap f(snapshots, array, sources)."""

        def ignore(what: str, cause: str) -> None:
            self.channel.say(name, "ignored", what, f"`{what}` is left out, since {cause}")

        def estimate(
            snapshots: np.ndarray, array: SensorArray, sources: int | None, /, **options: Any
        ) -> Estimate:
            # It gets copies, since the job's other estimators get the same snapshots and array.
            coupling = None if array.coupling is None else array.coupling.copy()
            arguments = np.array(snapshots, complex), dataclasses.replace(array, coupling=coupling)
            answer = self.call(name, "estimator", lambda: function(*arguments, sources, **options))
            found = read_answer(answer, sources, ignore)
            spectrum = found.spectrum
            if spectrum is None:
                return found
            return dataclasses.replace(
                found, spectrum=lambda angles: self.call(name, "spectrum", lambda: spectrum(angles))
            )

        takes = takes or Signature.of(function, 3)
        return Method(estimate, version=self.digest, takes=takes, needs_many_snapshots=False)

    def array(self, function: Function, name: str) -> Family:
        """Wrap f(sensors)."""

        def build(sensors: int, /, **options: Any) -> Positions:
            try:
                given = self.call(name, "array", lambda: list(function(sensors, **options)))
                positions = tuple(map(operator.index, given))
            except (Exception, SystemExit) as error:
                cause = self.channel.readable(f"{type(error).__name__}: {error}")
                raise InputError(f"the plugin's `{name}` raised {cause}") from error
            if len(positions) != sensors:
                raise InputError(
                    f"the plugin's `{name}` gave {len(positions)} positions, not {sensors}"
                )
            return positions

        takes = Signature.of(function, 1)
        return Family(build, "custom", "from the plugin", fewest=2, takes=takes, digest=self.digest)

    def signal(self, function: Function, name: str) -> SceneFunction:
        """Wrap f(rng, sources, snapshots). The result has the real and imaginary parts stacked."""

        def draw(
            rng: np.random.Generator, sources: int, count: int, /, **options: Any
        ) -> np.ndarray:
            given = self.call(name, "signal", lambda: function(rng, sources, count, **options))
            symbols = _checked_matrix(given, (sources, count), "signal")
            return np.array([symbols.real, symbols.imag])

        return SceneFunction(draw, Signature.of(function, 3), self.digest)

    def distortion(self, function: Function, name: str) -> SceneFunction:
        """Wrap f(snapshots, rng)."""

        def distort(
            snapshots: np.ndarray, rng: np.random.Generator, /, **options: Any
        ) -> np.ndarray:
            copy = snapshots.astype(complex)
            given = self.call(name, "distortion", lambda: function(copy, rng, **options))
            return _checked_matrix(given, snapshots.shape, "distortion")

        return SceneFunction(distort, Signature.of(function, 2), self.digest)


def _checked_matrix(result: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
    """Return what a signal or a distortion gave, as finite numbers in single precision."""
    matrix = np.asarray(result)
    if matrix.dtype.kind not in "biufc" or matrix.shape != shape:
        found = f"{matrix.dtype} of shape {matrix.shape}"
        raise ValueError(f"the {what} must return {shape[0]} x {shape[1]} numbers, not {found}")
    with np.errstate(over="ignore"):
        single = matrix.astype(np.complex64, order="C")
    if not np.isfinite(single).all():
        raise ValueError(f"the {what} returned NaN, infinity or a number beyond single precision")
    return single
