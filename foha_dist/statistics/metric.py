"""`Metric`: a measured column of the results, with all that tables and figures ask of it."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from foha_dist.statistics.averages import Average
from foha_dist.statistics.comparisons import UNPAIRED, Ratio, paired_indices
from foha_dist.statistics.sample import Sample


@dataclass(frozen=True)
class Metric:
    """An average, over a point's trials, of one value for each.

    That value comes from `of_scores` or from `of_directions`. NaN leaves a trial out. Both work on
    stored trials, so a new metric appears in old folders at their next report.
    """

    column: str
    """Its name in results.csv. One in degrees ends in `_deg`."""
    name: str
    """What tables call it, without the unit."""
    average: Average
    _: KW_ONLY
    of_scores: Callable[[Sample], np.ndarray] | None = None
    """Gives a value for each of a sample's trials."""
    of_directions: Callable[..., np.ndarray] | None = None
    """Takes the truth, trials x sources, and the estimates, trials x directions found, both sorted
    and in degrees. Then it takes a vector for each of `settings`. It gives a value for each trial.
    """
    settings: tuple[str, ...] = ()
    """The fields of `Point` that `of_directions` depends on."""
    better: Literal["lower", "higher"] | None = "lower"
    """Which way is better. With None, points are not compared by it."""
    scale: Literal["log", "linear", "probability"] = "log"
    """The scale of its axis in a figure."""
    long_name: str | None = None
    """What an axis calls it, if `name` is too short."""
    spec: str = "#.3g"
    """Its format specification in the tables that people read."""
    prominent: bool = True
    """Whether it is in the table that a run prints, and has a figure in the report."""
    omits_failures: bool = False
    """Whether failed trials are left out unseen, so that figures must mark points that had any."""
    needs_counting: bool = False
    """Whether it is measured only where the estimator has to count the sources."""

    @property
    def _unit(self) -> str:
        return " (°)" if self.column.endswith("_deg") else ""

    @property
    def label(self) -> str:
        """A table's heading."""
        return self.name + self._unit

    @property
    def axis_label(self) -> str:
        """An axis's label."""
        return (self.long_name or self.name) + self._unit

    @property
    def interval_columns(self) -> tuple[str, ...]:
        """The two columns of its interval, as `rmse_lo_deg` and `rmse_hi_deg`; or none."""
        if self.average.interval is None:
            return ()
        quantity = self.column.removesuffix("_deg")
        unit = self.column.removeprefix(quantity)
        return f"{quantity}_lo{unit}", f"{quantity}_hi{unit}"

    @property
    def is_compared(self) -> bool:
        """Whether comparisons.csv has its ratios."""
        return self.better is not None and self.average.ratio is not None

    def values(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers of the trials that enter it, and the value of each."""
        values = self.of_scores(sample) if self.of_scores else sample.from_directions[self.column]
        kept = ~np.isnan(values)
        if kept.all():
            return sample.trials, values
        return sample.trials[kept], values[kept]

    def cells(self, sample: Sample) -> dict[str, float]:
        """Return its average and its interval's ends by column, leaving out any not measured."""
        _, values = self.values(sample)
        if not len(values) or (self.needs_counting and not sample.counted):
            return {}
        cells = {self.column: self.average.centre(values)}
        if self.average.interval:
            cells.update(
                zip(self.interval_columns, self.average.interval(values, sample), strict=True)
            )
        return {column: value for column, value in cells.items() if not math.isnan(value)}

    def ratio(self, first: Sample, second: Sample, *, paired: bool) -> Ratio:
        """Compare two points. They are `paired` if trials of one number share their draws."""
        assert self.average.ratio
        first_trials, first_values = self.values(first)
        second_trials, second_values = self.values(second)
        if not (len(first_values) and len(second_values)):
            return Ratio()
        pairs = paired_indices(first_trials, second_trials) if paired else UNPAIRED
        return self.average.ratio(first_values, second_values, pairs)
