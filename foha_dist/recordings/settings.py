"""What the user asked of a recording."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.errors import FohaError, InputError, one_line
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.method import Method
from foha_dist.estimation.methods import METHODS
from foha_dist.estimation.refusals import ProblemSize
from foha_dist.job import values
from foha_dist.job.fields import choose
from foha_dist.job.options import bind, read_options
from foha_dist.plugins.registry import Registry
from foha_dist.recordings.geometry import Geometry
from foha_dist.wording import in_words


def estimators_where(test: Callable[[Method], bool]) -> list[str]:
    """Return the names of the built-in estimators that pass a test, to suggest in a message."""
    return [name for name, method in METHODS.items() if test(method)]


def positive(value: Any, option: str) -> float | None:
    """Read a number above 0, if one was given."""
    if value is None:
        return None
    try:
        number = float(values.number(value))
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    if not 0 < number < math.inf:
        raise InputError(f"{option} is a number above 0, not {value}")
    return number


def read_band(given: Any) -> tuple[float, float] | None:
    """Read LOW:HIGH, or a pair."""
    if given is None:
        return None
    ends = given.split(":") if isinstance(given, str) else list(np.ravel(given))
    if len(ends) != 2:
        raise InputError("--band is LOW:HIGH, in Hz")
    low, high = (float(values.number(end)) for end in ends)
    if not 0 <= low < high:
        raise InputError(f"--band is LOW:HIGH with 0 <= LOW < HIGH, not {low:g}:{high:g}")
    return low, high


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    """The array, the estimator, and how to treat the samples."""

    geometry: Geometry
    channels: list[int]
    sources: int | None
    estimator: str | None
    """None leaves the choice to us."""
    options: Mapping[str, Any]
    names: Registry
    gains: np.ndarray
    conjugate: bool
    keep_mean: bool

    def __post_init__(self) -> None:
        if self.sources is not None and operator.index(self.sources) < 1:
            raise InputError(f"there must be at least 1 source, not {self.sources}")
        if self.estimator is not None:
            self.method(self.estimator)

    def name(self, default: str) -> str:
        return choose("estimator", self.estimator or default, self.names.estimators)

    def method(self, name: str) -> tuple[Method, dict[str, Any]]:
        """Return an estimator and its keyword arguments."""
        method = self.names.estimators[name := choose("estimator", name, self.names.estimators)]
        given = read_options({str(key).lower(): value for key, value in self.options.items()})
        return method, dict(bind(name, method.takes, given))

    def built_in(self, name: str) -> bool:
        return self.names.estimators[name] is METHODS.get(name)

    def by_cumulants(self, name: str) -> bool:
        return self.names.estimators[name].order == 4

    def run(
        self, name: str, snapshots: np.ndarray, array: SensorArray, sources: int | None
    ) -> Estimate:
        """Run an estimator, or say why it cannot do this."""
        (method, options), own = self.method(name), self.built_in(name)
        if method.needs_grid and not array.on_grid:
            able = estimators_where(lambda other: not other.needs_grid)
            raise InputError(
                f"`{name}` needs positions on a grid, and these are on none; "
                f"{in_words(able)} take any positions"
            )
        if method.needs_many_snapshots and snapshots.shape[1] == 1:
            able = estimators_where(lambda other: not other.needs_many_snapshots)
            raise InputError(
                f"one snapshot is too few for `{name}`, which needs the statistics of many; "
                f"`{able[0]}` works with one"
            )
        if snapshots.shape[1] == 1 and sources is None and own:
            raise InputError("sources cannot be counted from one snapshot; give --sources")
        size = ProblemSize(array.positions, sources or 1, snapshots.shape[1])
        refusal = method.refusal(size, **options)
        if refusal:
            able = estimators_where(lambda other: not other.needs_grid and not other.refusal(size))
            advice = f"; these can do it: {', '.join(able)}" if able else ""
            raise InputError(f"`{name}`: {refusal}{advice}")
        if own:
            return method.estimate(snapshots, array, sources, **options)
        try:
            return method.estimate(snapshots, array, sources, **options)
        except Exception as error:
            raise FohaError(f"`{name}` raised {one_line(error)}") from error
