"""An experiment's statistics and geometry against each swept key."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from foha_dist.arrays.coarray import redundancy_bound
from foha_dist.reporting.figures.style import Styles, add_legend, log_scale, shortened
from foha_dist.reporting.sections import Section, cell, title

_MOST_PANELS = 12
_MOST_CURVES = 40
_REFERENCE: dict[str, Any] = {"linestyle": (0, (1, 1.5)), "linewidth": 0.9}
_RING: dict[str, Any] = {
    "marker": "o",
    "markersize": 10,
    "fillstyle": "none",
    "linestyle": "none",
    "color": "0.2",
    "markeredgewidth": 0.7,
}
_AXES = {
    "median_rmse_deg": "Median RMSE of a trial (°)",
    "p_resolved": "Probability of resolution",
    "sources_found": "Sources found",
    "dof": "Degrees of freedom",
    "leakage": "Coupling leakage",
}
_BANDS = {
    "rmse_deg": ("rmse_lo_deg", "rmse_hi_deg"),
    "p_resolved": ("p_resolved_lo", "p_resolved_hi"),
}
_STATISTICS = {
    "rmse": ("rmse_deg", "median_rmse_deg"),
    "resolution": ("p_resolved",),
    "found": ("sources_found",),
}


@dataclass(frozen=True)
class Chart:
    """A figure that has not been drawn yet."""

    name: str
    caption: str
    draw: Callable[[], Figure]


def _floats(rows: pd.DataFrame, key: str) -> np.ndarray:
    return rows[key].to_numpy(float, na_value=np.nan)


def _labelled(rows: pd.DataFrame, key: str, swept: tuple[str, ...]) -> pd.DataFrame:
    """Add the legend's text for each row's curve."""
    text = rows["array"].map(shortened).astype(str)
    text = text.where(rows["provenance"] != "stand-in", text + " (stand-in)")
    if "sensors" not in (key, *swept) and rows["sensors"].nunique() > 1:
        text = text + ", N = " + rows["sensors"].astype(str)
    return rows.assign(
        geometry=text,
        curve=text + ", " + rows["estimator"].astype(str)
        if rows["estimator"].nunique() > 1
        else text,
    )


def _draw_curve(
    axes: Axes, x: np.ndarray, rows: pd.DataFrame, column: str, style: dict[str, Any]
) -> Artist:
    y = _floats(rows, column)
    (line,) = axes.plot(x, y, markevery=max(1, len(x) // 20), **style)
    if column in _BANDS:
        low, high = (_floats(rows, key) for key in _BANDS[column])
        if style["linestyle"] == "none" or len(x) == 1:
            axes.vlines(x, low, high, color=style["color"], linewidth=0.9)
        else:
            axes.fill_between(x, low, high, color=style["color"], alpha=0.13, linewidth=0)
    return line


def _draw_marks(
    axes: Axes, x: np.ndarray, rows: pd.DataFrame, column: str, style: dict[str, Any]
) -> dict[str, Artist]:
    """Draw what qualifies a curve of errors, and return its legend entries."""
    entries: dict[str, Artist] = {}
    y, failed = _floats(rows, column), _floats(rows, "failed") > 0
    if (some := failed & ~np.isnan(y)).any():
        (entries["some trials failed"],) = axes.plot(x[some], y[some], **_RING)
    if (every := failed & np.isnan(y)).any():
        top: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        (entries["all trials failed"],) = axes.plot(x[every], np.ones(every.sum()), "kx", **top)
    if column == "rmse_deg" and rows["crb_deg"].notna().any():
        lone = style["linestyle"] == "none" or rows["crb_deg"].count() == 1
        look = {"marker": "_", "markersize": 9, "linestyle": "none"} if lone else _REFERENCE
        axes.plot(x, _floats(rows, "crb_deg"), color=style["color"], **look)
        entries["Gaussian CRB (reference)"] = Line2D([], [], color="0.3", **look)
    return entries


def _draw_panel(
    axes: Axes, rows: pd.DataFrame, key: str, column: str, styles: Styles
) -> tuple[dict[str, Artist], dict[str, Artist]]:
    """Return the legend entries of the curves, and of the other marks."""
    curves: dict[str, Artist] = {}
    marks: dict[str, Artist] = {}
    numeric, groups = (
        pd.api.types.is_numeric_dtype(rows[key]),
        list(rows.groupby("curve", sort=False)),
    )
    places = {} if numeric else {name: index for index, name in enumerate(rows[key].unique())}
    for number, (label, curve) in enumerate(groups):
        style = styles.line(curve["array"].iloc[0], curve["estimator"].iloc[0])
        if numeric:
            curve = curve.sort_values(key)
            x = _floats(curve, key)
        else:
            peers = list(rows["estimator"].unique()) if key == "geometry" else groups
            rank = peers.index(curve["estimator"].iloc[0]) if key == "geometry" else number
            x = np.array([places[name] for name in curve[key]]) + 0.7 * (
                (rank + 0.5) / len(peers) - 0.5
            )
            style["linestyle"] = "none"
        curves[str(label)] = _draw_curve(axes, x, curve, column, style)
        if column in _STATISTICS["rmse"]:
            marks |= _draw_marks(axes, x, curve, column, style)
    if column == "redundancy":
        counts = sorted(rows["sensors"].unique().tolist())
        bound = [redundancy_bound(count) for count in counts]
        (marks["lower bound"],) = axes.plot(counts, bound, color="0.3", **_REFERENCE)
    if places:
        slanted: dict[str, Any] = (
            {"rotation": 30, "ha": "right"} if sum(map(len, places)) > 30 else {}
        )
        axes.set_xticks(range(len(places)), [shortened(name, 28) for name in places], **slanted)
        axes.set_xlim(-0.5, len(places) - 0.5)
    elif _spans_decades(_floats(rows, key)):
        log_scale(axes, vertical=False)
    elif pd.api.types.is_integer_dtype(rows[key]):
        axes.xaxis.set_major_locator(MaxNLocator(nbins=6, integer=True, steps=[1, 2, 5, 10]))
    return curves, marks


def _spans_decades(values: np.ndarray) -> bool:
    """Whether values are spread more like 100, 1000, 10000 than evenly."""
    levels = np.unique(values)
    return bool(
        len(levels) > 2 and 0 < 10 * levels[0] <= levels[-1] and np.median(levels) < levels[-1] / 3
    )


def _draw(
    panels: list[tuple[str, pd.DataFrame]], key: str, columns: tuple[str, ...], styles: Styles
) -> Figure:
    count = len(panels) * len(columns)
    if count <= 3:
        across = count
    elif count in (4, 6):
        across = 2
    else:
        across = 3 if len(columns) == 1 else 4
    down = -(-count // across)
    figure = Figure(figsize=(max(4.8, 3.5 * across), 0.3 + 2.7 * down))
    grid = list(figure.subplots(down, across, squeeze=False, sharey=True).flat)
    for unused in grid[count:]:
        unused.remove()
    curves: dict[str, Artist] = {}
    marks: dict[str, Artist] = {}
    jobs = ((heading, rows, column) for heading, rows in panels for column in columns)
    for axes, (heading, rows, column) in zip(grid, jobs, strict=False):
        drawn = _draw_panel(axes, rows, key, column, styles)
        curves, marks = curves | drawn[0], marks | drawn[1]
        axes.set(title=heading, ylabel=_AXES.get(column, title(column)))
        axes.set_xlabel("" if key == "geometry" else title(key))
    worst = max(rows[["rmse_deg", "rmse_hi_deg"]].fillna(0).max(axis=None) for _, rows in panels)
    if columns[0] == "rmse_deg" and worst > 0:
        # The bound can be enormous where it barely exists, and must not flatten the curves.
        log_scale(grid[0], top=1.5 * worst)
    elif columns[0] == "p_resolved":
        grid[0].set_ylim(-0.03, 1.03)
    add_legend(figure, curves | marks)
    return figure


def _panels(rows: pd.DataFrame, others: list[str]) -> tuple[list[tuple[str, pd.DataFrame]], str]:
    """Split rows by the other swept keys; return the panels and a note of any left out."""
    note, names = "", rows["curve"].unique()
    if len(names) > _MOST_CURVES:
        rows = rows[rows["curve"].isin(names[:_MOST_CURVES])]
        note = f" The first {_MOST_CURVES} of {len(names)} curves are shown."
    if not others:
        return [("", rows)], note
    numbers = rows.groupby(others, sort=False, dropna=False).ngroup()
    total = int(numbers.max()) + 1
    if total > _MOST_PANELS:
        note += f" {_MOST_PANELS} of {total:,} panels are shown."
    panels = []
    for number in np.linspace(0, total - 1, min(total, _MOST_PANELS)).round():
        part = rows[numbers == number]
        settings = [shortened(f"{title(key)}: {cell(part[key].iloc[0])}") for key in others]
        panels.append((("\n" if sum(map(len, settings)) > 44 else ", ").join(settings), part))
    return panels, note


def charts(section: Section, styles: Styles) -> Iterator[Chart]:
    """List an experiment's figures. With nothing swept, the arrays stand side by side."""
    varied = [key for key in section.swept if section.rows[key].nunique() > 1]
    if section.rows["trials"].any():
        for key in varied or ["geometry"]:
            rows = _labelled(section.rows, key, section.swept)
            drawn = rows["curve"].isin(rows["curve"][rows["trials"] > 0])
            panels, note = _panels(rows[drawn], [other for other in varied if other != key])
            note += "" if drawn.all() else " Curves with no trials are left out."
            against = "array" if key == "geometry" else key
            for name, columns in _STATISTICS.items():
                caption = f"{_AXES.get(columns[0], 'RMSE and its median')} against {against}."
                caption += " Bands and bars are 95% intervals." * (columns[0] in _BANDS) + note
                yield Chart(
                    f"{name}-vs-{against}", caption, partial(_draw, panels, key, columns, styles)
                )
    if section.rows.groupby("array")["sensors"].nunique().max() > 1 or not section.has_trials:
        first = section.rows[section.rows["estimator"] == section.rows["estimator"].iloc[0]]
        for column in ("dof", "redundancy", "leakage", "aperture"):
            others = ["coupling"] * (column == "leakage" and "coupling" in varied)
            rows = _labelled(first.drop_duplicates(["array", "sensors", *others]), "sensors", ())
            panels, note = _panels(rows, others)
            caption = f"{_AXES.get(column, title(column))} against the number of sensors.{note}"
            yield Chart(
                f"{column}-vs-sensors",
                caption,
                partial(_draw, panels, "sensors", (column,), styles),
            )
