"""An experiment's statistics and geometry against each swept key."""

import itertools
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

from foha_dist.arrays.coarray import redundancy_bound
from foha_dist.reporting.figures import panel
from foha_dist.reporting.figures.style import add_legend, distinct_looks, shortened
from foha_dist.reporting.sections import Section, cell, spread, title
from foha_dist.statistics.metrics import HEADLINE, METRICS

_MOST_PANELS = 12
_REFERENCE: dict[str, Any] = {"linestyle": (0, (1, 1.5)), "linewidth": 0.9}
_REFERENCES = {
    "crb_deg": ("Gaussian CRB (reference)", (0, (1, 2)), "_"),
    "bound_deg": ("known-waveform bound", (0, (1, 2, 1, 9)), "1"),
    "theory_deg": ("co-array MUSIC in theory", (0, (14, 5)), "2"),
}
# A figure's name, its caption, and a metric for each panel. Any other prominent metric gets a
# figure of its own, named after its column.
_NAMED_FIGURES = [
    ("rmse", "RMSE and its median", ("rmse_deg", "median_rmse_deg")),
    ("ospa", "OSPA and the RMSE of resolved trials", ("ospa_deg", "rmse_resolved_deg")),
    ("resolution", "Probability of resolution", ("p_resolved",)),
    ("count", "Probability of the right count", ("p_count_right",)),
    ("found", "Sources found", ("sources_found",)),
]
_BANDS_NOTE = " Bands and bars are 95% intervals."


@dataclass(frozen=True)
class Chart:
    """A figure that has not been drawn yet."""

    name: str
    caption: str
    draw: Callable[[], Figure]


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


def _draw_references(
    axes: Axes, x: np.ndarray, rows: pd.DataFrame, style: dict[str, Any]
) -> dict[str, Artist]:
    entries: dict[str, Artist] = {}
    for column, (label, dash, marker) in _REFERENCES.items():
        if count := rows[column].count():
            look: dict[str, Any] = {"linestyle": dash, "linewidth": 0.7}
            if style["linestyle"] == "none" or count == 1:
                look = {"marker": marker, "markersize": 9, "linestyle": "none"}
            axes.plot(x, panel.floats(rows[column]), color=style["color"], **look)
            entries[label] = Line2D([], [], color="0.3", **look)
    return entries


def _looks(rows: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Return each curve's keywords for `Axes.plot`."""
    curves = rows.drop_duplicates("curve")
    heads = curves["geometry"].str.removesuffix(" (stand-in)").tolist()
    return dict(zip(curves["curve"], distinct_looks(heads, list(curves["estimator"])), strict=True))


def _draw_panel(
    axes: Axes, rows: pd.DataFrame, key: str, column: str, looks: dict[str, dict[str, Any]]
) -> tuple[dict[str, Artist], dict[str, Artist]]:
    """Return the legend entries of the curves, and of the other marks."""
    curves: dict[str, Artist] = {}
    marks: dict[str, Artist] = {}
    groups, places = list(rows.groupby("curve", sort=False)), panel.places_of(rows[key])
    estimators = list(rows["estimator"].unique())
    for number, (label, curve) in enumerate(groups):
        style = looks[str(label)] | ({"linestyle": "none"} if places else {})
        offset = (number + 0.5) / len(groups)
        if key == "geometry":
            offset = (estimators.index(curve["estimator"].iloc[0]) + 0.5) / len(estimators)
        x, curve = panel.positions(curve, key, places, offset)
        curves[str(label)] = panel.draw_curve(axes, x, curve, column, style)
        marks |= panel.draw_failures(axes, x, curve, column)
        if column == "rmse_deg":
            marks |= _draw_references(axes, x, curve, style)
    if column == "redundancy":
        counts = sorted(rows["sensors"].unique().tolist())
        bound = [redundancy_bound(count) for count in counts]
        (marks["lower bound"],) = axes.plot(counts, bound, color="0.3", **_REFERENCE)
    if column == "ratio":
        marks["no difference"] = axes.axhline(1, color="0.3", **_REFERENCE)
    panel.label_x(axes, rows[key], places)
    return curves, marks


def _draw(
    panels: list[tuple[str, pd.DataFrame]],
    key: str,
    columns: tuple[str, ...],
    label: str = "",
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
    every = pd.concat(rows for _, rows in panels)
    looks = _looks(every)
    jobs = ((heading, rows, column) for heading, rows in panels for column in columns)
    for axes, (heading, rows, column) in zip(grid, jobs, strict=False):
        drawn = _draw_panel(axes, rows, key, column, looks)
        curves, marks = curves | drawn[0], marks | drawn[1]
        axes.set(title=heading, ylabel=label or panel.axis_title(column))
        axes.set_xlabel("" if key == "geometry" else title(key))
    # The panels share one scale, which the column that reaches highest sets.
    panel.scale_y(grid[0], every, max(columns, key=lambda each: every[each].fillna(0).max()))
    add_legend(figure, curves | marks)
    return figure


def _panels(rows: pd.DataFrame, others: list[str]) -> tuple[list[tuple[str, pd.DataFrame]], str]:
    """Split rows by the other swept keys; return the panels and a note of any left out."""
    note, names = "", rows["curve"].unique()
    if len(names) > panel.MOST_CURVES:
        rows = rows[rows["curve"].isin(names[: panel.MOST_CURVES])]
        note = f" The first {panel.MOST_CURVES} of {len(names)} curves are shown."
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


def _metric_figures(section: Section) -> list[tuple[str, str, tuple[str, ...]]]:
    """Return the name, caption and columns of each figure of metrics that applies to a section."""
    placed = {column for _, _, columns in _NAMED_FIGURES for column in columns}
    figures = list(_NAMED_FIGURES)
    for metric in METRICS.values():
        if metric.prominent and metric.column not in placed:
            figures.append((metric.column, metric.long_name or metric.name, (metric.column,)))
    return [figure for figure in figures if section.has(METRICS[figure[2][0]])]


def charts(section: Section) -> Iterator[Chart]:
    """List an experiment's figures. With nothing swept, the arrays stand side by side."""
    varied = [key for key in section.swept if section.rows[key].nunique() > 1]
    if section.rows["trials"].any():
        for key in varied or ["geometry"]:
            rows = spread(_labelled(section.rows, key, section.swept), varied)
            drawn = rows["curve"].isin(rows["curve"][rows["trials"] > 0])
            panels, note = _panels(rows[drawn], [other for other in varied if other != key])
            note += "" if drawn.all() else " Curves with no trials are left out."
            against = "array" if key == "geometry" else key
            for name, what, columns in _metric_figures(section):
                caption = f"{what} against {against}."
                caption += _BANDS_NOTE * (columns[0] in panel.BANDS) + note
                yield Chart(f"{name}-vs-{against}", caption, partial(_draw, panels, key, columns))
    if section.rows.groupby("array")["sensors"].nunique().max() > 1 or not section.has_trials:
        first = section.rows[section.rows["estimator"] == section.rows["estimator"].iloc[0]]
        for column in ("dof", "redundancy", "leakage", "aperture"):
            others = ["coupling"] * (column == "leakage" and "coupling" in varied)
            rows = _labelled(first.drop_duplicates(["array", "sensors", *others]), "sensors", ())
            panels, note = _panels(rows, others)
            caption = f"{panel.axis_title(column)} against the number of sensors.{note}"
            yield Chart(
                f"{column}-vs-sensors",
                caption,
                partial(_draw, panels, "sensors", (column,)),
            )


def ratio_charts(section: Section, comparisons: pd.DataFrame, baseline: str) -> Iterator[Chart]:
    """List the figures of an experiment's errors over those of a baseline."""
    varied = [key for key in section.swept if section.rows[key].nunique() > 1]
    names = ["point", "array", *section.swept]
    for key, metric in itertools.product(varied or ["geometry"], reversed(HEADLINE)):
        what = metric.name
        own = section.own(comparisons)
        if len(own) and len(own := own[(own["metric"] == metric.column) & own["ratio"].notna()]):
            rows = spread(_labelled(section.rows, key, section.swept), section.swept)
            rows = rows.merge(
                spread(own, section.swept)[[*names, "ratio", *panel.BANDS["ratio"]]], on=names
            )
            panels, note = _panels(rows, [other for other in varied if other != key])
            against, label = (
                "array" if key == "geometry" else key,
                f"{what} over {shortened(baseline, 24)}'s",
            )
            yield Chart(
                f"{what.lower()}-ratio-vs-{against}",
                f"{label}, against {against}. Below 1 is better.{_BANDS_NOTE}{note}",
                partial(_draw, panels, key, ("ratio",), label),
            )
