"""`EstimateSettings`: what the user asked to have done with a recording."""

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
from foha_dist.job.fields import choose
from foha_dist.job.options import bind, read_options
from foha_dist.plugins.registry import Registry
from foha_dist.recordings.geometry import Geometry
from foha_dist.wording import in_words


def estimators_where(test: Callable[[Method], bool]) -> list[str]:
    """Return the names of the built-in estimators that pass a test, to suggest in a message."""
    return [name for name, method in METHODS.items() if test(method)]


@dataclass(frozen=True, kw_only=True, eq=False)
class EstimateSettings:
    """The array, the estimator, and how to treat the samples."""

    geometry: Geometry
    channels: list[int]
    """The number that each chosen channel has in the data, in the user's order."""
    sources: int | None
    """None has them counted."""
    estimator: str | None
    """None leaves the choice to us."""
    options: Mapping[str, Any]
    """The estimator's options, as the user gave them."""
    registry: Registry
    """The built-in estimators and the plugin's."""
    gains: np.ndarray
    """The complex response of each chosen channel, by which its samples are divided."""
    calibrated: bool
    """Whether the user gave the gains. If not, they are all 1."""
    conjugate: bool
    keep_mean: bool

    def __post_init__(self) -> None:
        if self.sources is not None and operator.index(self.sources) < 1:
            raise InputError(f"there must be at least 1 source, not {self.sources}")
        if self.estimator is not None:
            # This refuses a wrong name or option before the data is read.
            self._method_and_options(self.estimator)

    def estimator_name(self, default: str) -> str:
        """Return the registered name of the user's estimator, or of `default` if there is none."""
        return choose("estimator", self.estimator or default, self.registry.estimators)

    def is_built_in(self, name: str) -> bool:
        return self.registry.estimators[name] is METHODS.get(name)

    def uses_cumulants(self, name: str) -> bool:
        return self.registry.estimators[name].order == 4

    def _method_and_options(self, name: str) -> tuple[Method, dict[str, Any]]:
        name = choose("estimator", name, self.registry.estimators)
        method = self.registry.estimators[name]
        given = read_options({str(key).lower(): value for key, value in self.options.items()})
        return method, dict(bind(name, method.takes, given))

    def run_estimator(
        self, name: str, snapshots: np.ndarray, array: SensorArray, sources: int | None
    ) -> Estimate:
        """Run an estimator on sensors x snapshots, or raise an error that says why it cannot."""
        method, options = self._method_and_options(name)
        built_in = self.is_built_in(name)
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
        if snapshots.shape[1] == 1 and sources is None and built_in:
            raise InputError("sources cannot be counted from one snapshot; give --sources")
        size = ProblemSize(array.positions, sources or 1, snapshots.shape[1])
        refusal = method.refusal(size, **options)
        if refusal:
            able = estimators_where(lambda other: not other.needs_grid and not other.refusal(size))
            advice = f"; these can do it: {', '.join(able)}" if able else ""
            raise InputError(f"`{name}`: {refusal}{advice}")
        if built_in:
            return method.estimate(snapshots, array, sources, **options)
        try:
            return method.estimate(snapshots, array, sources, **options)
        except Exception as error:
            raise FohaError(f"`{name}` raised {one_line(error)}") from error
