"""What goes on one pair of axes: a curve, its interval, marks for failed trials, and the scales.

The horizontal axis shows numbers, or categories if its key is text, such as `signal`.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from foha_dist.reporting.figures.style import LOG_MARGIN, Look, log_scale, shortened
from foha_dist.reporting.references import REFERENCES
from foha_dist.reporting.sections import title
from foha_dist.statistics.metrics import METRICS

MAX_CURVES = 40
STAND_IN_SUFFIX = " (stand-in)"
"""Follows the name of an array that only stands in for the published one."""
INTERVAL_COLUMNS = {
    **{
        metric.column: metric.interval_columns
        for metric in METRICS.values()
        if metric.interval_columns
    },
    "seconds": ("seconds_lo", "seconds_hi"),
    "ratio": ("ratio_lo", "ratio_hi"),
}
"""For each column that has an interval, the two columns that hold its ends."""

_Y_SCALES = dict.fromkeys(["seconds", "ratio", *REFERENCES], "log")
_Y_SCALES |= {metric.column: metric.scale for metric in METRICS.values()}
_Y_SCALES |= {
    end: metric.scale
    for metric in METRICS.values()
    if metric.scale == "probability"
    for end in metric.interval_columns
}
_AXIS_TITLES = {"dof": "Degrees of freedom", "leakage": "Coupling leakage"}
_AXIS_TITLES |= {metric.column: metric.axis_label for metric in METRICS.values()}
_RING: Look = {
    "marker": "o",
    "markersize": 10,
    "fillstyle": "none",
    "linestyle": "none",
    "color": "0.2",
    "markeredgewidth": 0.7,
}
_MARKERS_ON_A_LONG_CURVE = 20
_CATEGORY_WIDTH = 0.7  # of the distance between two ticks
_TICK_LABEL_CHARACTERS = 28
_LEVEL_LABELS_CHARACTERS = 30  # tick labels that are longer than this in all are slanted


def axis_title(column: str) -> str:
    """Return an axis's label, which has more room than a table's heading."""
    return _AXIS_TITLES.get(column, title(column))


def finite_or_nan(column: pd.Series) -> np.ndarray:
    """Return a column as floats, with NaN for what is empty or infinite."""
    values = column.to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def categories_of(column: pd.Series) -> dict[str, int]:
    """Return the position on an axis of each text in a column. A numeric column has none."""
    if pd.api.types.is_numeric_dtype(column):
        return {}
    return {name: position for position, name in enumerate(column.unique())}


def sideways_shift(index: int, count: int) -> float:
    """Return how far from a category's tick to draw one of `count` curves, to keep them apart."""
    return _CATEGORY_WIDTH * ((index + 0.5) / count - 0.5)


def place_along_x(
    curve: pd.DataFrame, x_key: str, categories: dict[str, int], shift: float
) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the x of each of a curve's rows, and the rows in that order.

    Categories are moved by `shift`, and numbers are sorted.
    """
    if categories:
        return np.array([categories[name] for name in curve[x_key]]) + shift, curve
    curve = curve.sort_values(x_key)
    return finite_or_nan(curve[x_key]), curve


def draw_curve(axes: Axes, x: np.ndarray, rows: pd.DataFrame, column: str, look: Look) -> Artist:
    """Draw a column, with its interval if it has one: as a band, or as bars if there is no line."""
    marker_step = max(1, len(x) // _MARKERS_ON_A_LONG_CURVE)
    (line,) = axes.plot(x, finite_or_nan(rows[column]), markevery=marker_step, **look)
    if column in INTERVAL_COLUMNS:
        low, high = (finite_or_nan(rows[end]) for end in INTERVAL_COLUMNS[column])
        if look["linestyle"] == "none" or np.isfinite(low).sum() == 1:
            axes.vlines(x, low, high, color=look["color"], linewidth=0.9)
        else:
            axes.fill_between(x, low, high, color=look["color"], alpha=0.13, linewidth=0)
    return line


def draw_failures(axes: Axes, x: np.ndarray, rows: pd.DataFrame, column: str) -> dict[str, Artist]:
    """Mark the points at which a metric left failed trials out, and return the legend's entries.

    Such a point is ringed or, if no trial is left to give it a value, has a cross on the top edge.
    """
    entries: dict[str, Artist] = {}
    if column not in METRICS or not METRICS[column].omits_failures:
        return entries
    y = finite_or_nan(rows[column])
    any_failed = finite_or_nan(rows["failed"]) > 0
    some_failed = any_failed & ~np.isnan(y)
    all_failed = any_failed & np.isnan(y)
    if some_failed.any():
        (entries["some trials failed"],) = axes.plot(x[some_failed], y[some_failed], **_RING)
    if all_failed.any():
        top_edge = np.ones(all_failed.sum())
        (entries["all trials failed"],) = axes.plot(
            x[all_failed], top_edge, "kx", transform=axes.get_xaxis_transform(), clip_on=False
        )
    return entries


def _spans_decades(values: np.ndarray) -> bool:
    """Whether values are spread more like 100, 1000, 10000 than evenly."""
    levels = np.unique(values)
    if len(levels) <= 2:
        return False
    spans_a_decade = 0 < 10 * levels[0] <= levels[-1]
    crowded_at_low_end = np.median(levels) < levels[-1] / 3
    return bool(spans_a_decade and crowded_at_low_end)


def scale_x(axes: Axes, column: pd.Series, categories: dict[str, int]) -> None:
    """Give the horizontal axis the scale and ticks that suit its column."""
    if categories:
        labels = [shortened(name, _TICK_LABEL_CHARACTERS) for name in categories]
        crowded = sum(map(len, categories)) > _LEVEL_LABELS_CHARACTERS
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
        axes.set_xticks(range(len(categories)), labels, **slant)
        axes.set_xlim(-0.5, len(categories) - 0.5)
        return
    # The axis spans the sweep, even where no point has a value to draw.
    x = finite_or_nan(column)
    axes.update_datalim(np.column_stack([x, np.ones(len(x))]), updatey=False)
    axes.autoscale(axis="x")
    if _spans_decades(x):
        log_scale(axes, vertical=False)
    elif pd.api.types.is_integer_dtype(column):
        axes.xaxis.set_major_locator(MaxNLocator(nbins=6, integer=True, steps=[1, 2, 5, 10]))


def scale_y(axes: Axes, rows: pd.DataFrame, column: str) -> None:
    """Give the vertical axis the scale that suits its column. Call it after plotting."""
    scale = _Y_SCALES.get(column)
    if scale == "probability":
        axes.set_ylim(-0.03, 1.03)  # with room for the markers at 0 and 1
    elif scale == "log":
        columns = (column, *INTERVAL_COLUMNS.get(column, ()))
        shown = np.concatenate([finite_or_nan(rows[each]) for each in columns])
        if (shown > 0).any():
            # A bound can be enormous where it barely exists, and must not flatten the curves.
            log_scale(axes, top=LOG_MARGIN * np.nanmax(shown))
