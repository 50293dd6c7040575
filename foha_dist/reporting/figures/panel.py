"""What goes on one pair of axes: a curve, its interval, its caveats, and the scales."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from foha_dist.reporting.figures.style import log_scale, shortened
from foha_dist.reporting.sections import title
from foha_dist.reporting.tables import REFERENCES
from foha_dist.statistics.metrics import METRICS

MOST_CURVES = 40
BANDS = {metric.column: metric.ends for metric in METRICS.values() if metric.ends}
"""The columns that have an interval, and the two columns that hold it."""
BANDS |= {"seconds": ("seconds_lo", "seconds_hi"), "ratio": ("ratio_lo", "ratio_hi")}

_SCALES = dict.fromkeys(["seconds", "ratio", *REFERENCES], "log")
_SCALES |= {metric.column: metric.scale for metric in METRICS.values()}
_SCALES |= {end: m.scale for m in METRICS.values() if m.scale == "probability" for end in m.ends}
_RING: dict[str, Any] = {
    "marker": "o",
    "markersize": 10,
    "fillstyle": "none",
    "linestyle": "none",
    "color": "0.2",
    "markeredgewidth": 0.7,
}
_AXES = {"dof": "Degrees of freedom", "leakage": "Coupling leakage"}
_AXES |= {metric.column: metric.axis_label for metric in METRICS.values()}


def axis_title(column: str) -> str:
    """Return an axis's label, which has more room than a table's heading."""
    return _AXES.get(column, title(column))


def floats(column: pd.Series) -> np.ndarray:
    """Return a column with NaN for what is empty or infinite."""
    values = column.to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def places_of(column: pd.Series) -> dict[str, int]:
    """Number the values of a key that is text; a numeric key has none."""
    numeric = pd.api.types.is_numeric_dtype(column)
    return {} if numeric else {name: index for index, name in enumerate(column.unique())}


def positions(
    curve: pd.DataFrame, key: str, places: dict[str, int], offset: float
) -> tuple[np.ndarray, pd.DataFrame]:
    """Return where a curve's rows go, and the rows in that order. `offset` is from 0 to 1."""
    if places:
        return np.array([places[name] for name in curve[key]]) + 0.7 * (offset - 0.5), curve
    curve = curve.sort_values(key)
    return floats(curve[key]), curve


def draw_curve(
    axes: Axes, x: np.ndarray, rows: pd.DataFrame, column: str, style: dict[str, Any]
) -> Artist:
    """Draw a column, with its interval if it has one."""
    (line,) = axes.plot(x, floats(rows[column]), markevery=max(1, len(x) // 20), **style)
    if column in BANDS:
        low, high = (floats(rows[key]) for key in BANDS[column])
        if style["linestyle"] == "none" or np.isfinite(low).sum() == 1:
            axes.vlines(x, low, high, color=style["color"], linewidth=0.9)
        else:
            axes.fill_between(x, low, high, color=style["color"], alpha=0.13, linewidth=0)
    return line


def draw_failures(axes: Axes, x: np.ndarray, rows: pd.DataFrame, column: str) -> dict[str, Artist]:
    """Mark the points of an error that leaves failed trials out; return the legend's entries."""
    entries: dict[str, Artist] = {}
    if column not in METRICS or not METRICS[column].omits_failures:
        return entries
    y, failed = floats(rows[column]), floats(rows["failed"]) > 0
    if (some := failed & ~np.isnan(y)).any():
        (entries["some trials failed"],) = axes.plot(x[some], y[some], **_RING)
    if (every := failed & np.isnan(y)).any():
        top: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        (entries["all trials failed"],) = axes.plot(x[every], np.ones(every.sum()), "kx", **top)
    return entries


def _spans_decades(values: np.ndarray) -> bool:
    """Whether values are spread more like 100, 1000, 10000 than evenly."""
    levels = np.unique(values)
    return bool(
        len(levels) > 2 and 0 < 10 * levels[0] <= levels[-1] and np.median(levels) < levels[-1] / 3
    )


def label_x(axes: Axes, column: pd.Series, places: dict[str, int]) -> None:
    """Give the horizontal axis the scale and ticks that suit its key."""
    if places:
        crowded = sum(map(len, places)) > 30
        slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
        axes.set_xticks(range(len(places)), [shortened(name, 28) for name in places], **slanted)
        axes.set_xlim(-0.5, len(places) - 0.5)
        return
    # The axis spans the sweep, even where no point has a value to draw.
    x = floats(column)
    axes.update_datalim(np.column_stack([x, np.ones(len(x))]), updatey=False)
    axes.autoscale(axis="x")
    if _spans_decades(x):
        log_scale(axes, vertical=False)
    elif pd.api.types.is_integer_dtype(column):
        axes.xaxis.set_major_locator(MaxNLocator(nbins=6, integer=True, steps=[1, 2, 5, 10]))


def scale_y(axes: Axes, rows: pd.DataFrame, column: str) -> None:
    """Give the vertical axis the scale that suits its column. Call it after plotting."""
    if _SCALES.get(column) == "probability":
        axes.set_ylim(-0.03, 1.03)
    elif _SCALES.get(column) == "log":
        shown = np.concatenate([floats(rows[key]) for key in (column, *BANDS.get(column, ()))])
        if (shown > 0).any():
            # A bound can be enormous where it barely exists, and must not flatten the curves.
            log_scale(axes, top=1.3 * np.nanmax(shown))
