"""The results as people read them: a short table of text for each experiment."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from foha_dist.experiment.point import Plan

TITLES = {
    "sensors": "Sensors",
    "sources": "Sources",
    "span_deg": "Span (°)",
    "separation_deg": "Separation (°)",
    "center_deg": "Centre (°)",
    "angles_deg": "Angles (°)",
    "snr_db": "SNR (dB)",
    "spacing": "Spacing (wavelengths)",
    "powers_db": "Powers (dB)",
    "power_spread_db": "Power spread (dB)",
    "jitter_deg": "Jitter (°)",
    "gain_error_db": "Gain error (dB)",
    "phase_error_deg": "Phase error (°)",
    "position_error_wavelengths": "Position error (wavelengths)",
    "rmse_deg": "RMSE (°)",
    "interval": "95% interval",
    "median_rmse_deg": "Median (°)",
    "crb_deg": "Gaussian CRB (°)",
    "p_resolved": "Resolved",
    "sources_found": "Found",
    "dof": "DOF",
}
TEXT_COLUMNS = {"array", "estimator", "provenance", "status", "reason", "point", "positions"}


def title(key: str) -> str:
    """Return the heading of a column or an axis."""
    return TITLES.get(key, key.replace("_", " ").capitalize())


def cell(value: Any, spec: str = ".10g") -> str:
    """Format a value; what was not measured is empty."""
    if pd.isna(value):
        return ""
    return format(value, spec).rstrip(".") if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Section:
    """An experiment's rows of the results table."""

    name: str
    swept: tuple[str, ...]
    rows: pd.DataFrame

    @property
    def has_trials(self) -> bool:
        """Whether any point has trials, or should have had."""
        return bool(
            self.rows["trials"].any() or self.rows["status"].isin(["partial", "error"]).any()
        )

    def readable(self, *extra: str, most: int | None = None) -> pd.DataFrame:
        """Return the columns that tell the story, as text."""
        rows = self.rows.iloc[:most]
        keys = ["array", "provenance"] + ["estimator"] * (self.rows["estimator"].nunique() > 1)
        keys += ["sensors"] * (self.rows["sensors"].nunique() > 1 or not self.has_trials)
        keys += [*self.swept, "dof"]
        if self.has_trials:
            keys += ["trials"] + [key for key in ("failed", "misfit") if self.rows[key].any()]
            keys += ["rmse_deg", "interval", "median_rmse_deg", "p_resolved", "sources_found"]
        else:
            keys += ["aperture", "redundancy", "leakage"]
        keys += ["status"] * bool((self.rows["status"] != "complete").any())
        keys += [key for key in extra if self.rows[key].notna().any()]
        return as_text(rows, list(dict.fromkeys(keys)))


def as_text(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Format these columns for reading."""
    specs = dict.fromkeys(["rmse_deg", "median_rmse_deg", "crb_deg"], "#.3g")
    specs |= dict.fromkeys(["redundancy", "redundancy_bound", "leakage"], ".4f")
    specs |= {"p_resolved": ".3f", "sources_found": ".2f"}
    columns = {}
    for key in keys:
        if key == "interval":
            ends = zip(rows["rmse_lo_deg"], rows["rmse_hi_deg"], strict=True)
            texts = ((cell(low, "#.3g"), cell(high, "#.3g")) for low, high in ends)
            columns[key] = [low and f"{low} to {high}" for low, high in texts]
        else:
            columns[key] = [cell(value, specs.get(key, ".10g")) for value in rows[key]]
    return pd.DataFrame(columns)


def sections(plan: Plan, table: pd.DataFrame) -> Iterator[Section]:
    """Split the results table by experiment."""
    swept = {point.experiment: point.swept for point in plan.points}
    for name, rows in table.groupby("experiment", sort=False):
        yield Section(str(name), swept[str(name)], rows)
