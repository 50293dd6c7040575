"""The figure of `foha plot`: any numeric column against any key."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from foha_dist.errors import InputError
from foha_dist.job.options import OPTION_PREFIX
from foha_dist.reporting.figures import panel
from foha_dist.reporting.figures.selection import (
    Filters,
    filter_rows,
    find_column,
    keys_of_curves,
    plottable_table,
)
from foha_dist.reporting.figures.style import add_legend, distinct_looks, shortened
from foha_dist.reporting.formatting import format_cell
from foha_dist.reporting.sections import fill_in_options, title
from foha_dist.reporting.study import Study

_MIN_WIDTH_INCHES = 1.5
_MAX_WIDTH_INCHES = 20.0
_VALUE_CHARACTERS = 32
_SELF_EXPLANATORY_KEYS = ("array", "estimator", "experiment")
"""Keys whose values are names, which need no title in a legend or under an axis."""


def _height_inches(width_inches: float) -> float:
    """Return a margin plus about the golden section of the width, which counts up to 5 inches."""
    return 0.4 + 0.62 * min(width_inches, 5)


def _label(row: pd.Series, keys: list[str]) -> str:
    """Give a row's values of these keys, as a legend shows them."""
    parts = []
    for key in keys:
        if key.startswith(OPTION_PREFIX) and pd.isna(row[key]):
            continue
        text = shortened(format_cell(row[key]) or "default", _VALUE_CHARACTERS)
        if key == "array" and row["provenance"] == "stand-in":
            text += panel.STAND_IN_SUFFIX
        parts.append(text if key in _SELF_EXPLANATORY_KEYS else f"{title(key)}: {text}")
    return ", ".join(parts)


def _legend_label(row: pd.Series, x: str, keys: list[str]) -> str:
    """Label the curve that a row lies on. A lone curve has no label, unless it is a stand-in's."""
    if not keys and x != "array" and row["provenance"] == "stand-in":
        return _label(row, ["array"])
    return _label(row, keys)


def _split_into_curves(rows: pd.DataFrame, x: str, y: str, keys: list[str]) -> list[pd.DataFrame]:
    """Return the rows of each curve that has a value to draw, with one row for each x."""
    groups = [rows]
    if keys:
        groups = [group for _, group in rows.groupby(keys, sort=False, dropna=False)]
    curves = [group.drop_duplicates(x) for group in groups if group[y].notna().any()]
    if not curves:
        raise InputError(f"no point has a value of both `{x}` and `{y}`")
    if len(curves) > panel.MAX_CURVES:
        raise InputError(
            f"{', '.join(keys)} make {len(curves):,} curves, and {panel.MAX_CURVES} can be told "
            "apart; choose among them with --where"
        )
    return curves


def _draw(
    curves: list[pd.DataFrame], x: str, y: str, keys: list[str], width_inches: float
) -> Figure:
    """Draw the curves on one pair of axes. The first of `keys` picks their colours."""
    figure = Figure(figsize=(width_inches, _height_inches(width_inches)))
    axes = figure.subplots()
    rows = pd.concat(curves)
    if x == "array":
        is_stand_in = rows["provenance"] == "stand-in"
        names = rows["array"] + np.where(is_stand_in, panel.STAND_IN_SUFFIX, "")
        curves = [curve.assign(array=names) for curve in curves]
        rows = rows.assign(array=names)
    categories = panel.categories_of(rows[x])
    looks = distinct_looks(
        [format_cell(curve[keys[0]].iloc[0]) if keys else "" for curve in curves],
        [_label(curve.iloc[0], keys[1:]) for curve in curves],
    )

    curve_entries: dict[str, Artist] = {}
    mark_entries: dict[str, Artist] = {}
    for number, (curve, look) in enumerate(zip(curves, looks, strict=True)):
        label = _legend_label(curve.iloc[0], x, keys)
        if categories:
            look = look | {"linestyle": "none"}
        shift = panel.sideways_shift(number, len(curves))
        x_values, curve = panel.place_along_x(curve, x, categories, shift)
        curve_entries[label] = panel.draw_curve(axes, x_values, curve, y, look)
        mark_entries |= panel.draw_failures(axes, x_values, curve, y)

    panel.scale_x(axes, rows[x], categories)
    panel.scale_y(axes, rows, y)
    x_title = "" if x in _SELF_EXPLANATORY_KEYS else panel.axis_title(x)
    axes.set(xlabel=x_title, ylabel=panel.axis_title(y))
    entries = {label: artist for label, artist in (curve_entries | mark_entries).items() if label}
    if entries:
        add_legend(figure, entries)
    return figure


def custom_figure(
    study: Study, *, x: str, y: str, by: str | None, where: Filters, width: float
) -> Figure:
    """Draw `y` against `x`, with a curve for each combination of whatever else varies.

    `by` is a key to put first in the legend, `where` chooses the points, and `width` is in inches.
    """
    if not _MIN_WIDTH_INCHES <= width <= _MAX_WIDTH_INCHES:
        raise InputError(
            f"--width is from {_MIN_WIDTH_INCHES:g} to {_MAX_WIDTH_INCHES:g} inches, not {width:g}"
        )
    table = plottable_table(study)
    numeric_columns = [name for name in table if pd.api.types.is_numeric_dtype(table[name])]
    x = find_column(x, "the key", list(table))
    y = find_column(y, "the numeric column", numeric_columns)
    if by:
        by = find_column(by, "the key", list(table))
    rows = fill_in_options(filter_rows(table, where), [x]).dropna(subset=[x])
    keys = keys_of_curves(study, rows, x, by)
    return _draw(_split_into_curves(rows, x, y, keys), x, y, keys, width)
