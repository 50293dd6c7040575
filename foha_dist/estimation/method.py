"""`Method`: an estimator, with all that the planner, the scheduler and the reports ask of it.

A lag is a difference of two sensor positions or, at the fourth order, p_a + p_b - p_c - p_d. A
virtual signal z holds the mean covariance or cumulant at each lag. It behaves like one snapshot of
a uniform array with a sensor at every lag, which is called the co-array.
"""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation import costs, refusals
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.refusals import ProblemSize
from foha_dist.options import NO_OPTIONS, Signature

if TYPE_CHECKING:
    from foha_dist.estimation.moments.virtual import PrefixSums


@cache
def _load(name: str) -> Any:
    """Import `module` or `module:function` from this package.

    Numerical code is imported only when it runs, so that a wrong job is refused without that wait.
    """
    return pkgutil.resolve_name(f"{__package__}.{name}")


@dataclass(frozen=True)
class Statistic:
    """What is measured from the snapshots before a solver runs."""

    function: str
    """Its name in moments/statistics.py."""
    order: int
    """2 for a function of the covariance, and 4 for one of the cumulants."""
    virtual: bool
    """Whether it is a virtual signal z[0..L], one value for each lag, rather than a matrix."""

    def measure(
        self, snapshots: np.ndarray, array: SensorArray, sums: "PrefixSums | None" = None
    ) -> np.ndarray:
        """Compute it. Only the fourth order is slow enough to be worth sharing `sums`."""
        function = _load(f"moments.statistics:{self.function}")
        if self.order == 4:
            return function(snapshots, array, sums)
        return function(snapshots, array)


COVARIANCE = Statistic("covariance", order=2, virtual=False)
DIFFERENCES = Statistic("second_order", order=2, virtual=True)
DIFFERENCES_WITH_HOLES = Statistic("all_differences", order=2, virtual=True)
CUMULANTS = Statistic("fourth_order", order=4, virtual=True)


@dataclass(frozen=True)
class Method:
    """An estimator. No other code tells estimators apart, except to choose a default.

    The solver returns an `Estimate`. What it takes, before its options, depends on `statistic`:

        None              solver(snapshots, array, sources)   sources may be None
        a matrix          solver(matrix, array, sources)
        a virtual signal  solver(z, sources, spacing)
    """

    solver: str | Callable[..., Estimate]
    """A function, or `module:function` within this package."""
    statistic: Statistic | None = None
    """What the solver is given. With None it gets the snapshots, and counts sources for itself."""
    order: int | None = None
    """The highest order of the moments that it uses, 2 or 4. A plugin's is not known."""
    limit: Callable[..., str | None] = refusals.no_limit
    """One of the functions in refusals.py. It is given those options that it names."""
    cost: costs.Cost = costs.UNKNOWN
    takes: Signature = NO_OPTIONS
    """The solver's options, with their defaults."""
    version: str = "1"
    """Part of a point's identity. Change it whenever the estimates could change."""
    counts_on: Statistic | None = None
    """For a solver on a matrix that finds more sources than sensors: the lags to count them on."""
    needs_grid: bool = False
    """Whether the positions must be whole multiples of one spacing."""
    needs_many_snapshots: bool = True
    """Whether a single snapshot is too few."""
    has_theory: bool = False
    """Whether `theory_deg`, the large-sample error of co-array MUSIC, is its error too."""
    start: Callable[[], None] | None = None
    """Starts the other program that it runs in, if there is one. An InputError says why not."""

    @cached_property
    def _limit_takes(self) -> Signature:
        return Signature.of(self.limit, 1)  # the options follow one argument, the size

    def refusal(self, size: ProblemSize, /, **options: Any) -> str | None:
        """Say why it cannot solve a problem of this size, or return None if it can."""
        named = {key: value for key, value in options.items() if key in self._limit_takes.defaults}
        return self.limit(size, **named)

    def prepare(self) -> None:
        """Do the importing and starting that would otherwise lengthen the first trial."""
        if isinstance(self.solver, str):
            for name in ("moments.statistics", "solvers.counting", self.solver):
                _load(name)
        if self.start:
            self.start()

    def estimate(
        self,
        snapshots: np.ndarray,
        array: SensorArray,
        sources: int | None,
        sums: "PrefixSums | None" = None,
        /,
        **options: Any,
    ) -> Estimate:
        """Find directions from sensors x snapshots. If `sources` is None, count them first.

        `sums` holds moments that other trials with the same first snapshots have computed.
        """
        solve = _load(self.solver) if isinstance(self.solver, str) else self.solver
        if self.statistic is None:
            return solve(snapshots, array, sources, **options)
        measured = self.statistic.measure(snapshots, array, sums)
        if sources is None:
            sources = self._count(snapshots, array, measured, options)
        if not sources:
            return Estimate(angles_deg=np.zeros(0))
        if self.statistic.virtual:
            return solve(measured, sources, array.spacing, **options)
        return solve(measured, array, sources, **options)

    def _count(
        self,
        snapshots: np.ndarray,
        array: SensorArray,
        measured: np.ndarray,
        options: dict[str, Any],
    ) -> int:
        """Count the sources: by SORTE if the solver uses a co-array, and otherwise by MDL.

        SORTE cannot answer 0, so MDL is always asked first whether there is anything at all. The
        count is then lowered to the most that the solver can find. solvers/counting.py defines
        both rules.
        """
        assert self.statistic
        counting = _load("solvers.counting")
        virtual = self.statistic.virtual
        covariance = COVARIANCE.measure(snapshots, array) if virtual else measured
        smoothing = options.get("smoothing", False)
        count = counting.count_on_sensors(covariance, array, snapshots.shape[1], smoothing)
        if count and virtual:
            count = counting.count_on_lags(measured, count)
        elif count and self.counts_on:
            count = counting.count_on_lags(self.counts_on.measure(snapshots, array), count)
        while count and self.refusal(
            ProblemSize(array.positions, count, snapshots.shape[1]), **options
        ):
            count -= 1
        return count
