"""The results as people read them: a short table of text for each experiment.

The terminal, the page and the LaTeX files all show these tables, under the headings of `title`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from foha_dist.job.options import OPTION_PREFIX
from foha_dist.plan.point import Plan
from foha_dist.reporting.formatting import format_cell, format_columns, format_with_interval
from foha_dist.reporting.references import REFERENCES
from foha_dist.statistics.metric import Metric
from foha_dist.statistics.metrics import COMPARED, METRICS
from foha_dist.statistics.thresholds import LEVELS
from foha_dist.trials.work import EXTRAS

_RATIO_COLUMNS = {metric.column: f"ratio of {metric.column}" for metric in COMPARED}
_LEVEL_COLUMNS = {level: f"threshold at {level}" for level in LEVELS}
_TITLES = {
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
    **{column: reference.title for column, reference in REFERENCES.items()},
    **{column: metric.label for column, metric in METRICS.items()},
    **{_RATIO_COLUMNS[metric.column]: metric.name for metric in COMPARED},
    **{column: f"{level:.0%} resolved at" for level, column in _LEVEL_COLUMNS.items()},
}
TEXT_COLUMNS = {
    *("array", "estimator", "provenance", "status", "reason", "point", "positions", "caveat"),
    *("metric", "leader", "runner_up", "verdict", "key"),
    *_RATIO_COLUMNS.values(),
    *_LEVEL_COLUMNS.values(),
}
"""The columns that are aligned to the left."""


def title(key: str) -> str:
    """Return the heading of a column or an axis."""
    words = key.removeprefix(OPTION_PREFIX).removeprefix(EXTRAS)
    return _TITLES.get(key, words.replace("_", " ").capitalize())


def _ratio_text(row: Any) -> str:
    """Return a row of the comparisons table as `0.80 (0.70 to 0.90) better`."""
    text = format_with_interval(row.ratio, row.ratio_lo, row.ratio_hi)
    return text if pd.isna(row.ratio) else f"{text} {row.verdict}"


def _threshold_text(row: Any) -> str:
    text = format_with_interval(row.threshold, row.threshold_lo, row.threshold_hi, ".4g")
    return text or "no crossing"


@dataclass(frozen=True)
class Section:
    """An experiment's rows of the results table, with its name and the keys that it sweeps."""

    name: str
    swept: tuple[str, ...]
    rows: pd.DataFrame

    @property
    def has_trials(self) -> bool:
        """Whether any point has trials, or should have had."""
        return bool(
            self.rows["trials"].any() or self.rows["status"].isin(["partial", "error"]).any()
        )

    @property
    def has_array_of_several_sizes(self) -> bool:
        """Whether one array's name comes with different numbers of sensors."""
        return bool(self.rows.groupby("array")["sensors"].nunique().max() > 1)

    @property
    def extras(self) -> list[str]:
        """The columns of plugins' extras, without the ends of their intervals."""
        names = [name for name in self.rows if name.startswith(EXTRAS)]
        return [name for name in names if f"{name}_lo" in names]

    def has(self, metric: Metric) -> bool:
        """Whether a metric applies to any of the points."""
        return not metric.needs_counting or bool(self.rows[metric.column].count())

    def varies(self, column: str) -> bool:
        """Whether the points have more than one value in a column."""
        return self.rows[column].nunique() > 1

    def own_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return this experiment's rows of another table. An empty table needs no columns."""
        return table[table["experiment"] == self.name] if len(table) else table

    def _naming_columns(self) -> list[str]:
        """Return the columns that tell this experiment's points apart."""
        columns = ["array"]
        if self.varies("estimator"):
            columns.append("estimator")
        if self.varies("sensors") or not self.has_trials:
            columns.append("sensors")
        return list(dict.fromkeys([*columns, *self.swept]))

    def caveats(self) -> list[str]:
        """Return each point's caveat, after the words that say which point it is."""
        columns = self._naming_columns()
        caveats = []
        for row in self.rows[self.rows["caveat"].notna()].to_dict("records"):
            names = []
            for column in columns:
                value = format_cell(row[column])
                names.append(value if column in ("array", "estimator") else f"{column} = {value}")
            caveats.append(f"{', '.join(names)}: {row['caveat']}")
        return caveats

    def comparisons(self, table: pd.DataFrame, most: int) -> pd.DataFrame:
        """Return up to `most` rows of text, each with one point's ratios, intervals and verdicts.

        `table` is the comparisons table, in which each pair of points has a row for each metric.
        """
        rows = self.own_rows(table).iloc[: most * len(COMPARED)]
        if not len(rows):
            return pd.DataFrame()
        points = rows.iloc[:: len(COMPARED)]
        text = format_columns(points, self._naming_columns())
        for metric_column, ratio_column in _RATIO_COLUMNS.items():
            ratios = rows[rows["metric"] == metric_column]
            text[ratio_column] = [_ratio_text(row) for row in ratios.itertuples()]
        if not points["paired"].all():
            text["paired"] = ["yes" if paired else "no" for paired in points["paired"]]
        return text

    def thresholds(self, table: pd.DataFrame, most: int) -> pd.DataFrame:
        """Return up to `most` rows of text, one for each curve; or none if no curve has a crossing.

        `table` is the thresholds table, in which each curve has a row for each level.
        """
        rows = self.own_rows(table)
        if not rows["threshold"].notna().any():
            return pd.DataFrame()
        rows = rows.iloc[: most * len(LEVELS)]
        curves = rows.iloc[:: len(LEVELS)]
        columns = [
            column
            for column in self._naming_columns()
            if column in curves and curves[column].notna().any()
        ]
        text = format_columns(curves, [*columns, "key"])
        for level, column in _LEVEL_COLUMNS.items():
            crossings = rows[rows["level"] == level]
            text[column] = [_threshold_text(row) for row in crossings.itertuples()]
        if (curves["key"] == "sources").any():
            text["nominal_dof"] = [format_cell(dof) for dof in curves["dof"]]
        return text

    def readable(self, *extra: str, most: int | None = None) -> pd.DataFrame:
        """Return the main columns of up to `most` rows, as text.

        Each of the `extra` columns is added if any point has a value in it.
        """
        columns = ["array", "provenance", *self._naming_columns(), "dof"]
        if self.has_trials:
            columns.append("trials")
            counts = ("failed", "raised", "warned", "misfit", "wrapped")
            columns += [name for name in counts if self.rows[name].any()]
            columns += ["rmse_deg", "interval"]  # only the RMSE has room for its interval
            columns += [
                name for name, metric in METRICS.items() if metric.prominent and self.has(metric)
            ]
        else:
            columns += ["aperture", "redundancy", "leakage"]
        if (self.rows["status"] != "complete").any():
            columns.append("status")
        columns += [name for name in extra if self.rows[name].notna().any()]
        return format_columns(self.rows.iloc[:most], list(dict.fromkeys(columns)))


def fill_in_options(rows: pd.DataFrame, keys: Iterable[str]) -> pd.DataFrame:
    """Repeat each row that lacks an option among `keys`, once for each value that the others have.

    So an estimator that does not take a swept option is drawn as a level line beside one that does.
    """
    for key in keys:
        if not key.startswith(OPTION_PREFIX):
            continue
        lacks_option = rows[key].isna()
        if lacks_option.any() and not lacks_option.all():
            values = rows[key].dropna().unique()
            copies = [rows[lacks_option].assign(**{key: value}) for value in values]
            rows = pd.concat([rows[~lacks_option], *copies]).sort_index(kind="stable")
    return rows.reset_index(drop=True)


def sections(plan: Plan, table: pd.DataFrame) -> Iterator[Section]:
    """Split the results table by experiment."""
    swept = {point.experiment: point.swept for point in plan.points}
    for name, rows in table.groupby("experiment", sort=False):
        yield Section(str(name), swept[str(name)], rows)
