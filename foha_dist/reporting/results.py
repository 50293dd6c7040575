"""`Results`: the tables of a results folder, as the public functions return them."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from foha_dist.results.shards import stored_trials


@dataclass(frozen=True, kw_only=True, eq=False)
class Results:
    """The tables of a results folder."""

    results: pd.DataFrame = field(repr=False)
    """One row for each point, as in results.csv."""
    arrays: pd.DataFrame = field(repr=False)
    """One row for each array, as in arrays.csv."""
    folder: Path
    thresholds: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)
    """As in thresholds.csv."""
    timings: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)
    """As in timings.csv."""
    comparisons: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)
    """As in comparisons.csv; empty until `compare` has named something to compare with."""

    @property
    def status(self) -> str:
        """`error` if any point has one, else `partial` if any lacks trials, else `complete`."""
        present = set(self.results["status"])
        if "error" in present:
            return "error"
        return "partial" if "partial" in present else "complete"

    def trials(self, point: str | None = None) -> pd.DataFrame:
        """Read every stored trial of one point, or of all the points in `results`."""
        point_ids = [point] if point else self.results["point"].tolist()
        return stored_trials(self.folder / "trials", point_ids)
