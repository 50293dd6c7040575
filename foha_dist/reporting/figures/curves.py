"""Drawing a report's figure: a grid of panels, each with a curve for each array and estimator."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from foha_dist.arrays.coarray import redundancy_bound
from foha_dist.reporting.figures import panel
from foha_dist.reporting.figures.style import Look, add_legend, distinct_looks, shortened
from foha_dist.reporting.references import REFERENCES
from foha_dist.reporting.sections import title

# The columns that `with_labels` adds.
ARRAY_LABEL = "array_label"
CURVE_LABEL = "curve_label"

_PANEL_WIDTH_INCHES = 3.5
_PANEL_HEIGHT_INCHES = 2.7
_MIN_WIDTH_INCHES = 4.8
_MARGIN_INCHES = 0.3
_GUIDE_COLOUR = "0.3"
_GUIDE_LINE: dict[str, Any] = {"color": _GUIDE_COLOUR, "linestyle": (0, (1, 1.5)), "linewidth": 0.9}


class RowGroup(NamedTuple):
    """Rows of the results that are drawn on the same axes, and the heading over those."""

    heading: str
    rows: pd.DataFrame


def with_labels(rows: pd.DataFrame, x_key: str, swept: tuple[str, ...]) -> pd.DataFrame:
    """Add the label of each row's array, and that of its curve, which may name the estimator."""
    array = rows["array"].map(shortened).astype(str)
    array = array.where(rows["provenance"] != "stand-in", array + panel.STAND_IN_SUFFIX)
    if "sensors" not in (x_key, *swept) and rows["sensors"].nunique() > 1:
        array = array + ", N = " + rows["sensors"].astype(str)
    curve = array
    if rows["estimator"].nunique() > 1:
        curve = array + ", " + rows["estimator"].astype(str)
    return rows.assign(**{ARRAY_LABEL: array, CURVE_LABEL: curve})


def _looks_by_label(rows: pd.DataFrame) -> dict[str, Look]:
    """Choose a look for each curve. A stand-in has that of the array that it stands in for."""
    curves = rows.drop_duplicates(CURVE_LABEL)
    arrays = curves[ARRAY_LABEL].str.removesuffix(panel.STAND_IN_SUFFIX).tolist()
    looks = distinct_looks(arrays, list(curves["estimator"]))
    return dict(zip(curves[CURVE_LABEL], looks, strict=True))


def _draw_references(
    axes: Axes, x: np.ndarray, rows: pd.DataFrame, curve_look: Look
) -> dict[str, Artist]:
    """Draw a curve's errors in theory, in its colour. Return their legend entries, in grey."""
    entries: dict[str, Artist] = {}
    for column, reference in REFERENCES.items():
        value_count = rows[column].count()
        if not value_count:
            continue
        look: Look
        if curve_look["linestyle"] == "none" or value_count == 1:
            look = {"marker": reference.marker, "markersize": 9, "linestyle": "none"}
        else:
            look = {"linestyle": (0, reference.dashes), "linewidth": 0.7}
        axes.plot(x, panel.finite_or_nan(rows[column]), color=curve_look["color"], **look)
        entries[reference.legend] = Line2D([], [], color=_GUIDE_COLOUR, **look)
    return entries


def _draw_panel(
    axes: Axes, rows: pd.DataFrame, x_key: str, column: str, looks: dict[str, Look]
) -> tuple[dict[str, Artist], dict[str, Artist]]:
    """Draw a column's curves. Return their legend entries, and those of the other marks."""
    curve_entries: dict[str, Artist] = {}
    mark_entries: dict[str, Artist] = {}
    curves = list(rows.groupby(CURVE_LABEL, sort=False))
    categories = panel.categories_of(rows[x_key])
    estimators = list(rows["estimator"].unique())
    for number, (label, curve) in enumerate(curves):
        look = looks[str(label)]
        if categories:
            look = look | {"linestyle": "none"}
        if x_key == ARRAY_LABEL:  # only one array's curves meet at each tick
            shift = panel.sideways_shift(
                estimators.index(curve["estimator"].iloc[0]), len(estimators)
            )
        else:
            shift = panel.sideways_shift(number, len(curves))
        x, curve = panel.place_along_x(curve, x_key, categories, shift)
        curve_entries[str(label)] = panel.draw_curve(axes, x, curve, column, look)
        mark_entries |= panel.draw_failures(axes, x, curve, column)
        if column == "rmse_deg":
            mark_entries |= _draw_references(axes, x, curve, look)
    if column == "redundancy":
        sensor_counts = sorted(rows["sensors"].unique().tolist())
        bounds = [redundancy_bound(count) for count in sensor_counts]
        (mark_entries["lower bound"],) = axes.plot(sensor_counts, bounds, **_GUIDE_LINE)
    if column == "ratio":
        mark_entries["no difference"] = axes.axhline(1, **_GUIDE_LINE)
    panel.scale_x(axes, rows[x_key], categories)
    return curve_entries, mark_entries


def _panels_across(panel_count: int, panels_per_group: int) -> int:
    """Return how many panels a line of the grid has, so that a group's pair stays on one line."""
    if panel_count <= 3:
        return panel_count
    if panel_count in (4, 6):
        return 2
    return 3 if panels_per_group == 1 else 4


def _empty_grid(panel_count: int, across: int) -> tuple[Figure, list[Axes]]:
    """Return a figure, and its panels in reading order. They share their vertical axis."""
    down = math.ceil(panel_count / across)
    width = max(_MIN_WIDTH_INCHES, _PANEL_WIDTH_INCHES * across)
    figure = Figure(figsize=(width, _MARGIN_INCHES + _PANEL_HEIGHT_INCHES * down))
    grid = list(figure.subplots(down, across, squeeze=False, sharey=True).flat)
    for unused in grid[panel_count:]:
        unused.remove()
    return figure, grid[:panel_count]


def draw_curves(
    groups: list[RowGroup], x_key: str, columns: tuple[str, ...], y_label: str = ""
) -> Figure:
    """Draw a panel of each column against `x_key`, for each group of rows from `with_labels`."""
    panel_count = len(groups) * len(columns)
    figure, grid = _empty_grid(panel_count, _panels_across(panel_count, len(columns)))
    all_rows = pd.concat(group.rows for group in groups)
    looks = _looks_by_label(all_rows)
    curve_entries: dict[str, Artist] = {}
    mark_entries: dict[str, Artist] = {}
    for axes, (group, column) in zip(grid, itertools.product(groups, columns), strict=True):
        curves, marks = _draw_panel(axes, group.rows, x_key, column, looks)
        curve_entries |= curves
        mark_entries |= marks
        axes.set(title=group.heading, ylabel=y_label or panel.axis_title(column))
        axes.set_xlabel("" if x_key == ARRAY_LABEL else title(x_key))
    # The panels share one scale, which the column that reaches highest sets.
    highest_column = max(columns, key=lambda column: all_rows[column].fillna(0).max())
    panel.scale_y(grid[0], all_rows, highest_column)
    add_legend(figure, curve_entries | mark_entries)
    return figure
