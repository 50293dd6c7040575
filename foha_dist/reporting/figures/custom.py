"""One figure, made to order: any column against any key."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from foha_dist.errors import InputError, listing
from foha_dist.job import values
from foha_dist.job.options import PREFIX
from foha_dist.reporting.figures import panel
from foha_dist.reporting.figures.style import add_legend, distinct_looks, shortened
from foha_dist.reporting.sections import cell, spread, title
from foha_dist.reporting.study import Study
from foha_dist.reporting.tables import timings_table

Filters = Mapping[str, Any] | Sequence[str]
"""A value or a list of them for each key, or KEY=VALUE text as `--where` takes it."""

_WIDTHS = 1.5, 20.0
_NAMES = ("array", "estimator", "experiment")


def _table(study: Study) -> pd.DataFrame:
    """Return the results, with every scenario key and the timings as columns too."""
    settings = pd.DataFrame([point.settings for point in study.plan.points])
    table = study.table.join(settings.drop(columns=study.table.columns, errors="ignore"))
    timings = timings_table(study.plan, study.measured).drop_duplicates("point").set_index("point")
    return table.join(timings[["seconds", "seconds_lo", "seconds_hi"]], on="point")


def _column(name: str, kind: str, known: Sequence[str]) -> str:
    if (key := name.strip().lower()) not in known:
        raise InputError(listing(kind, name, known))
    return key


def _matches(column: pd.Series, value: Any) -> pd.Series:
    if not pd.api.types.is_numeric_dtype(column):
        text = str(value).lower() if isinstance(value, bool) else str(value)
        exact = column == text
        return exact if exact.any() else column.astype(str).str.lower() == text.strip().lower()
    try:
        number = float(values.number(value))
    except InputError:
        number = np.nan
    return pd.Series(np.isclose(panel.floats(column), number, 1e-9, 0), column.index)


def _chosen(table: pd.DataFrame, where: Filters) -> pd.DataFrame:
    """Keep the rows that meet every key. A key given twice takes either value."""
    wanted: dict[str, list[Any]] = {}
    pairs: list[tuple[str, Any]] = []
    if isinstance(where, Mapping):
        for key, value in where.items():
            pairs += [(key, v) for v in (value if isinstance(value, list | tuple) else [value])]
    else:
        for text in [where] if isinstance(where, str) else where:
            if "=" not in text:
                raise InputError(f"--where {text}: write KEY=VALUE")
            pairs.append(text.partition("=")[::2])
    for key, value in pairs:
        wanted.setdefault(_column(key, "the key", list(table)), []).append(value)
    kept = pd.Series(True, table.index)
    for key, listed in wanted.items():
        found = [_matches(table[key], value).fillna(False).astype(bool) for value in listed]
        for value, rows in zip(listed, found, strict=True):
            if not rows.any():
                there = map(cell, table[key].dropna().unique())
                raise InputError(listing(f"the {key}", str(value), there))
        # What lacks an option is a baseline at any of its values.
        kept &= np.logical_or.reduce([*found, table[key].isna() & key.startswith(PREFIX)])
    if not kept.any():
        raise InputError("no point meets all of --where")
    return table[kept]


def _curve_keys(rows: pd.DataFrame, x: str, by: str | None, scenario: list[str]) -> list[str]:
    """Return the keys that tell curves apart. None is left out, so no curve mixes scenarios."""

    def groups(keys: list[str]) -> int:
        return rows.groupby(keys, dropna=False).ngroups

    keys = [by] if by else []
    keys += [key for key in _NAMES[:2] if key not in (x, by) and rows[key].nunique() > 1]
    for key in [*scenario, "experiment"]:
        if key != x and groups([x, *keys, key]) > groups([x, *keys]):
            keys.append(key)
        elif key == "experiment" != x and groups(["array", *keys, key]) > groups(["array", *keys]):
            # Experiments that do not overlap are one curve only if nothing else differs.
            others = [each for each in scenario if each != x]
            keys += [key] * (groups(["array", *keys, *others]) > groups(["array", *keys]))
    return keys


def _label(row: pd.Series, keys: list[str]) -> str:
    parts = []
    for key in keys:
        if key.startswith(PREFIX) and pd.isna(row[key]):
            continue
        text = shortened(cell(row[key]) or "default", 32)
        text += " (stand-in)" * (key == "array" and row["provenance"] == "stand-in")
        parts.append(text if key in _NAMES else f"{title(key)}: {text}")
    return ", ".join(parts)


def custom_figure(
    study: Study, *, x: str, y: str, by: str | None, where: Filters, width: float
) -> Figure:
    """Draw `y` against `x`, with a curve for each combination of whatever else varies."""
    if not _WIDTHS[0] <= width <= _WIDTHS[1]:
        raise InputError(f"--width is from {_WIDTHS[0]:g} to {_WIDTHS[1]:g} inches, not {width:g}")
    table = _table(study)
    numeric = [name for name in table if pd.api.types.is_numeric_dtype(table[name])]
    x, y = _column(x, "the key", list(table)), _column(y, "the numeric column", numeric)
    by = by and _column(by, "the key", list(table))
    rows = _chosen(table, where)
    rows = spread(rows, [x]).dropna(subset=[x])
    swept = [key for point in study.plan.points for key in point.swept]
    scenario = list(dict.fromkeys([*swept, *(k for p in study.plan.points for k in p.settings)]))
    keys = _curve_keys(rows, x, by, scenario) if len(rows) else []
    curves = [part for _, part in rows.groupby(keys, sort=False, dropna=False)] if keys else [rows]
    if not (curves := [each.drop_duplicates(x) for each in curves if each[y].notna().any()]):
        raise InputError(f"no point has a value of both `{x}` and `{y}`")
    if len(curves) > panel.MOST_CURVES:
        raise InputError(
            f"{', '.join(keys)} make {len(curves):,} curves, and {panel.MOST_CURVES} can be told "
            "apart; choose among them with --where"
        )

    figure = Figure(figsize=(width, 0.4 + 0.62 * min(width, 5)))
    axes, rows = figure.subplots(), pd.concat(curves)
    if x == "array":
        names = rows["array"] + np.where(rows["provenance"] == "stand-in", " (stand-in)", "")
        curves, rows = [each.assign(array=names) for each in curves], rows.assign(array=names)
    places = panel.places_of(rows[x])
    first = [cell(each[keys[0]].iloc[0]) if keys else "" for each in curves]
    rest = [_label(each.iloc[0], keys[1:]) for each in curves]
    entries: dict[str, Artist] = {}
    marks: dict[str, Artist] = {}
    for rank, (curve, style) in enumerate(zip(curves, distinct_looks(first, rest), strict=True)):
        label = _label(curve.iloc[0], keys)
        stand_in = x != "array" and not keys and curve["provenance"].iloc[0] == "stand-in"
        label = _label(curve.iloc[0], ["array"]) if stand_in else label
        at, curve = panel.positions(curve, x, places, (rank + 0.5) / len(curves))
        style |= {"linestyle": "none"} if places else {}
        entries[label] = panel.draw_curve(axes, at, curve, y, style)
        marks |= panel.draw_failures(axes, at, curve, y)
    panel.label_x(axes, rows[x], places)
    panel.scale_y(axes, rows, y)
    axes.set(xlabel="" if x in _NAMES else panel.axis_title(x), ylabel=panel.axis_title(y))
    if entries := {label: each for label, each in (entries | marks).items() if label}:
        add_legend(figure, entries)
    return figure
