"""Which figures a report has for an experiment, with their names and captions."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from foha_dist.reporting.figures import panel
from foha_dist.reporting.figures.curves import (
    ARRAY_LABEL,
    CURVE_LABEL,
    RowGroup,
    draw_curves,
    with_labels,
)
from foha_dist.reporting.figures.style import shortened
from foha_dist.reporting.formatting import format_cell
from foha_dist.reporting.sections import Section, fill_in_options, title
from foha_dist.statistics.metrics import HEADLINE, METRICS

_MAX_GROUPS = 12
"""The most groups of rows that get panels. Of more, an evenly spaced selection is drawn."""
_HEADING_LINE_CHARACTERS = 44
_BASELINE_NAME_CHARACTERS = 24
_GEOMETRY_COLUMNS = ("dof", "redundancy", "leakage", "aperture")
_INTERVALS_NOTE = " Bands and bars are 95% intervals."


@dataclass(frozen=True)
class Chart:
    """A figure that has not been drawn yet."""

    name: str
    """Ends the name of its file."""
    caption: str
    draw: Callable[[], Figure]


class _MetricFigure(NamedTuple):
    """Metrics that are drawn side by side."""

    name: str
    subject: str
    """Begins the caption."""
    columns: tuple[str, ...]


# Any other prominent metric gets a figure of its own, named after its column.
_NAMED_FIGURES = [
    _MetricFigure("rmse", "RMSE and its median", ("rmse_deg", "median_rmse_deg")),
    _MetricFigure(
        "ospa", "OSPA and the RMSE of resolved trials", ("ospa_deg", "rmse_resolved_deg")
    ),
    _MetricFigure("resolution", "Probability of resolution", ("p_resolved",)),
    _MetricFigure("count", "Probability of the right count", ("p_count_right",)),
    _MetricFigure("found", "Sources found", ("sources_found",)),
]


def _metric_figures(section: Section) -> list[_MetricFigure]:
    """Return the figures whose first metric applies to an experiment."""
    placed = {column for figure in _NAMED_FIGURES for column in figure.columns}
    figures = list(_NAMED_FIGURES)
    for metric in METRICS.values():
        if metric.prominent and metric.column not in placed:
            subject = metric.long_name or metric.name
            figures.append(_MetricFigure(metric.column, subject, (metric.column,)))
    return [figure for figure in figures if section.has(METRICS[figure.columns[0]])]


def _heading(rows: pd.DataFrame, keys: list[str]) -> str:
    """Give the value of each key that these rows share, on one line if that fits."""
    settings = [shortened(f"{title(key)}: {format_cell(rows[key].iloc[0])}") for key in keys]
    fits = sum(map(len, settings)) <= _HEADING_LINE_CHARACTERS
    return (", " if fits else "\n").join(settings)


def _group_rows(rows: pd.DataFrame, keys: list[str]) -> tuple[list[RowGroup], str]:
    """Split labelled rows by their values of `keys`, and say for the caption what is left out.

    Of too many curves the first are kept, and of too many groups an evenly spaced choice.
    """
    note = ""
    labels = rows[CURVE_LABEL].unique()
    if len(labels) > panel.MAX_CURVES:
        rows = rows[rows[CURVE_LABEL].isin(labels[: panel.MAX_CURVES])]
        note += f" The first {panel.MAX_CURVES} of {len(labels)} curves are shown."
    if not keys:
        return [RowGroup("", rows)], note
    group_of_row = rows.groupby(keys, sort=False, dropna=False).ngroup()
    total = int(group_of_row.max()) + 1
    if total > _MAX_GROUPS:
        note += f" {_MAX_GROUPS} of {total:,} panels are shown."
    groups = []
    for number in np.linspace(0, total - 1, min(total, _MAX_GROUPS)).round():
        own_rows = rows[group_of_row == number]
        groups.append(RowGroup(_heading(own_rows, keys), own_rows))
    return groups, note


def _varied_keys(section: Section) -> list[str]:
    return [key for key in section.swept if section.varies(key)]


def _x_keys(section: Section) -> list[str]:
    """Return what to draw against. If no swept key varies, the arrays stand side by side."""
    return _varied_keys(section) or [ARRAY_LABEL]


def _x_name(x_key: str) -> str:
    return "array" if x_key == ARRAY_LABEL else x_key


def _metric_charts(section: Section) -> Iterator[Chart]:
    """List the figures of the metrics against each key, with panels for the other keys' values."""
    varied = _varied_keys(section)
    for x_key in _x_keys(section):
        rows = fill_in_options(with_labels(section.rows, x_key, section.swept), varied)
        labels_with_trials = rows[CURVE_LABEL][rows["trials"] > 0]
        is_drawn = rows[CURVE_LABEL].isin(labels_with_trials)
        groups, note = _group_rows(rows[is_drawn], [key for key in varied if key != x_key])
        if not is_drawn.all():
            note += " Curves with no trials are left out."
        for figure in _metric_figures(section):
            caption = f"{figure.subject} against {_x_name(x_key)}."
            if figure.columns[0] in panel.INTERVAL_COLUMNS:
                caption += _INTERVALS_NOTE
            yield Chart(
                name=f"{figure.name}-vs-{_x_name(x_key)}",
                caption=caption + note,
                draw=partial(draw_curves, groups, x_key, figure.columns),
            )


def _geometry_charts(section: Section) -> Iterator[Chart]:
    """List the figures of the arrays' own properties against the number of sensors."""
    estimators = section.rows["estimator"]
    rows_of_one_estimator = section.rows[estimators == estimators.iloc[0]]
    coupling_varies = "coupling" in _varied_keys(section)
    for column in _GEOMETRY_COLUMNS:
        group_keys = ["coupling"] if column == "leakage" and coupling_varies else []
        rows = rows_of_one_estimator.drop_duplicates(["array", "sensors", *group_keys])
        groups, note = _group_rows(with_labels(rows, "sensors", swept=()), group_keys)
        yield Chart(
            name=f"{column}-vs-sensors",
            caption=f"{panel.axis_title(column)} against the number of sensors.{note}",
            draw=partial(draw_curves, groups, "sensors", (column,)),
        )


def charts(section: Section) -> Iterator[Chart]:
    """List an experiment's figures of metrics and of geometry."""
    if section.rows["trials"].any():
        yield from _metric_charts(section)
    if section.has_array_of_several_sizes or not section.has_trials:
        yield from _geometry_charts(section)


def ratio_charts(section: Section, comparisons: pd.DataFrame, baseline: str) -> Iterator[Chart]:
    """List the figures of an experiment's errors over those of a baseline."""
    compared = section.own_rows(comparisons)
    if not len(compared):
        return
    varied = _varied_keys(section)
    join_columns = ["point", "array", *section.swept]
    ratio_columns = ["ratio", *panel.INTERVAL_COLUMNS["ratio"]]
    for x_key, metric in itertools.product(_x_keys(section), reversed(HEADLINE)):
        ratios = compared[(compared["metric"] == metric.column) & compared["ratio"].notna()]
        if not len(ratios):
            continue
        ratios = fill_in_options(ratios, section.swept)[join_columns + ratio_columns]
        rows = fill_in_options(with_labels(section.rows, x_key, section.swept), section.swept)
        rows = rows.merge(ratios, on=join_columns)
        groups, note = _group_rows(rows, [key for key in varied if key != x_key])
        y_label = f"{metric.name} over {shortened(baseline, _BASELINE_NAME_CHARACTERS)}'s"
        caption = f"{y_label}, against {_x_name(x_key)}. Below 1 is better."
        yield Chart(
            name=f"{metric.name.lower()}-ratio-vs-{_x_name(x_key)}",
            caption=caption + _INTERVALS_NOTE + note,
            draw=partial(draw_curves, groups, x_key, ("ratio",), y_label),
        )
