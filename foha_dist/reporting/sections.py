"""The results as people read them: a short table of text for each experiment."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from foha_dist.job.options import PREFIX
from foha_dist.plan.point import Plan
from foha_dist.statistics.metric import Metric
from foha_dist.statistics.metrics import COMPARED, METRICS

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
    "interval": "95% interval",
    "crb_deg": "Gaussian CRB (°)",
    "bound_deg": "Known-waveform bound (°)",
    "theory_deg": "Co-array MUSIC in theory (°)",
    "span_sin": "Span (sines)",
    "random_span_deg": "Random span (°)",
    "min_separation_deg": "Least separation (°)",
    "carrier_offset": "Carrier offset (cycles a snapshot)",
    "dof2": "Second-order DOF",
    "dof_after_failure": "DOF after a failure",
    "dof": "DOF",
    "seconds": "Seconds a trial",
    "runner_up": "Runner-up",
    "nominal_dof": "Nominal DOF",
    "half": "50% resolved at",
    "most": "90% resolved at",
}
TEXT_COLUMNS = {"array", "estimator", "provenance", "status", "reason", "point", "positions"}
TEXT_COLUMNS |= {"caveat", "metric", "leader", "runner_up", "verdict", "key", "half", "most"}
TEXT_COLUMNS |= {f"ratio of {metric.column}" for metric in COMPARED}
TITLES |= {metric.column: metric.label for metric in METRICS.values()}
TITLES |= {f"ratio of {metric.column}": metric.name for metric in COMPARED}


def title(key: str) -> str:
    """Return the heading of a column or an axis."""
    return TITLES.get(key, key.removeprefix(PREFIX).replace("_", " ").capitalize())


def cell(value: Any, spec: str = ".10g") -> str:
    """Format a value; what was not measured is empty."""
    if pd.isna(value):
        return ""
    return format(value, spec).rstrip(".") if isinstance(value, float) else str(value)


def between(low: float, high: float, spec: str = "#.3g") -> str:
    """Format an interval. An end that is not known is open."""
    start, end = cell(low, spec), cell(high, spec)
    if start and end:
        return f"{start} to {end}"
    return f"from {start}" if start else end and f"up to {end}"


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

    def has(self, metric: Metric) -> bool:
        """Whether a metric applies to any of the points."""
        return not metric.needs_counting or bool(self.rows[metric.column].count())

    def _telling(self) -> list[str]:
        keys = ["array"] + ["estimator"] * (self.rows["estimator"].nunique() > 1)
        keys += ["sensors"] * (self.rows["sensors"].nunique() > 1 or not self.has_trials)
        return list(dict.fromkeys([*keys, *self.swept]))

    def own(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return this experiment's rows of another table."""
        return table[table["experiment"] == self.name] if len(table) else table

    def caveats(self) -> list[str]:
        """Return each point's caveat, after the words that say which point it is."""
        rows = self.rows[self.rows["caveat"].notna()]
        named = [key for key in self._telling() if key in ("array", "estimator")]
        return [
            ", ".join(
                cell(row[key]) if key in named else f"{key} = {cell(row[key])}"
                for key in self._telling()
            )
            + f": {row['caveat']}"
            for row in rows.to_dict("records")
        ]

    def comparisons(self, table: pd.DataFrame, most: int) -> pd.DataFrame:
        """Return a line of text for each point compared: its ratios, intervals and verdicts."""
        rows = self.own(table).iloc[: most * len(COMPARED)]
        points = rows.iloc[:: len(COMPARED)]
        text = as_text(points, self._telling()) if len(rows) else pd.DataFrame()
        for metric in COMPARED if len(rows) else ():
            text[f"ratio of {metric.column}"] = [
                f"{cell(row.ratio, '#.3g')} ({between(row.ratio_lo, row.ratio_hi)})".removesuffix(
                    " ()"
                )
                + f" {row.verdict}" * (not pd.isna(row.ratio))
                for row in rows[rows["metric"] == metric.column].itertuples()
            ]
        if len(rows) and not points["paired"].all():
            text["paired"] = ["yes" if each else "no" for each in points["paired"]]
        return text

    def thresholds(self, table: pd.DataFrame, most: int) -> pd.DataFrame:
        """Return a line of text for each curve, if any of them crosses a level."""
        rows = self.own(table)
        if not rows["threshold"].notna().any():
            return pd.DataFrame()
        texts = [
            f"{cell(row.threshold, '.4g')} ({between(row.threshold_lo, row.threshold_hi, '.4g')})"
            for row in rows.iloc[: 2 * most].itertuples()
        ]
        texts = [each.removesuffix(" ()") or "no crossing" for each in texts]
        curves = rows.iloc[: 2 * most : 2]
        keys = [key for key in self._telling() if key in curves and curves[key].notna().any()]
        text = as_text(curves, [*keys, "key"]).assign(half=texts[::2], most=texts[1::2])
        if (curves["key"] == "sources").any():
            text["nominal_dof"] = list(map(cell, curves["dof"]))
        return text

    def readable(self, *extra: str, most: int | None = None) -> pd.DataFrame:
        """Return the columns that tell the story, as text."""
        rows, keys = self.rows.iloc[:most], ["array", "provenance", *self._telling(), "dof"]
        if self.has_trials:
            keys += ["trials"] + [
                key for key in ("failed", "misfit", "wrapped") if self.rows[key].any()
            ]
            keys += ["rmse_deg", "interval"]  # only the RMSE has room for its interval
            keys += [m.column for m in METRICS.values() if m.prominent and self.has(m)]
        else:
            keys += ["aperture", "redundancy", "leakage"]
        keys += ["status"] * bool((self.rows["status"] != "complete").any())
        keys += [key for key in extra if self.rows[key].notna().any()]
        return as_text(rows, list(dict.fromkeys(keys)))


def as_text(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Format these columns for reading."""
    specs = dict.fromkeys(["crb_deg", "bound_deg", "theory_deg", "seconds"], "#.3g")
    specs |= dict.fromkeys(["redundancy", "redundancy_bound", "leakage"], ".4f")
    specs |= {metric.column: metric.spec for metric in METRICS.values()}
    columns = {}
    for key in keys:
        if key == "interval":
            columns[key] = list(map(between, rows["rmse_lo_deg"], rows["rmse_hi_deg"]))
        else:
            columns[key] = [cell(value, specs.get(key, ".10g")) for value in rows[key]]
    return pd.DataFrame(columns)


def spread(rows: pd.DataFrame, keys: Iterable[str]) -> pd.DataFrame:
    """Repeat the rows that a swept option does not reach at each of its values, as baselines."""
    for key in keys:
        if key.startswith(PREFIX) and rows[key].isna().any() and rows[key].notna().any():
            absent, values = rows[key].isna(), rows[key].dropna().unique()
            copies = (rows[absent].assign(**{key: value}) for value in values)
            rows = pd.concat([rows[~absent], *copies]).sort_index(kind="stable")
    return rows.reset_index(drop=True)


def sections(plan: Plan, table: pd.DataFrame) -> Iterator[Section]:
    """Split the results table by experiment."""
    swept = {point.experiment: point.swept for point in plan.points}
    for name, rows in table.groupby("experiment", sort=False):
        yield Section(str(name), swept[str(name)], rows)
