"""Numbers and intervals as text. A `spec` is one that Python's `format` takes."""

from typing import Any

import pandas as pd

from foha_dist.reporting.references import REFERENCES
from foha_dist.statistics.metrics import METRICS
from foha_dist.trials.work import EXTRAS

THREE_DIGITS = "#.3g"
"""Three significant digits, with any trailing zeros."""
_AS_GIVEN = ".10g"  # shows a setting as it was typed, without the rounding error of a range

_COLUMN_SPECS = dict.fromkeys([*REFERENCES, "seconds"], THREE_DIGITS)
_COLUMN_SPECS |= dict.fromkeys(["redundancy", "redundancy_bound", "leakage"], ".4f")
_COLUMN_SPECS |= {metric.column: metric.spec for metric in METRICS.values()}


def format_cell(value: Any, spec: str = _AS_GIVEN) -> str:
    """Format a value. What was not measured is empty, and `spec` applies only to a float."""
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return format(value, spec).rstrip(".")  # "#.3g" gives "100."
    return str(value)


def format_interval(low: float, high: float, spec: str = THREE_DIGITS) -> str:
    """Return `1 to 2`. An end that is NaN is open: `from 1`, `up to 2`, or nothing at all."""
    start = format_cell(low, spec)
    end = format_cell(high, spec)
    if start and end:
        return f"{start} to {end}"
    if start:
        return f"from {start}"
    if end:
        return f"up to {end}"
    return ""


def format_with_interval(value: float, low: float, high: float, spec: str = THREE_DIGITS) -> str:
    """Return `1.5 (1 to 2)`, or the value alone if neither end is known."""
    text = format_cell(value, spec)
    interval = format_interval(low, high, spec)
    return f"{text} ({interval})" if interval else text


def format_columns(rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Return these columns as text. The name `interval` stands for the two ends of the RMSE's."""
    text = {}
    for column in columns:
        if column == "interval":
            text[column] = list(map(format_interval, rows["rmse_lo_deg"], rows["rmse_hi_deg"]))
        else:
            spec = _COLUMN_SPECS.get(column, ".4g" if column.startswith(EXTRAS) else _AS_GIVEN)
            text[column] = [format_cell(value, spec) for value in rows[column]]
    return pd.DataFrame(text)
