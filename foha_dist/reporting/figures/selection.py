"""Choosing the rows that `foha plot` draws, and splitting them into curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from foha_dist.errors import InputError, listing
from foha_dist.job import values
from foha_dist.job.options import OPTION_PREFIX
from foha_dist.reporting.figures.panel import finite_or_nan
from foha_dist.reporting.formatting import format_cell
from foha_dist.reporting.study import Study
from foha_dist.reporting.tables import TIMING_COLUMNS, timings_table

Filters = Mapping[str, Any] | Sequence[str]
"""A value or a list of them for each key, or KEY=VALUE text as `--where` takes it."""


def plottable_table(study: Study) -> pd.DataFrame:
    """Return the results, with every scenario key and the timings as columns too."""
    settings = pd.DataFrame([point.settings for point in study.plan.points])
    table = study.table.join(settings.drop(columns=study.table.columns, errors="ignore"))
    timings = timings_table(study.plan, study.measured).drop_duplicates("point").set_index("point")
    return table.join(timings[TIMING_COLUMNS], on="point")


def find_column(name: str, kind: str, known: Sequence[str]) -> str:
    """Return the column that a user named. If there is none, the message calls it `kind`."""
    column = name.strip().lower()
    if column not in known:
        raise InputError(listing(kind, name, known))
    return column


def _equal_to(column: pd.Series, value: Any) -> pd.Series:
    """Say which cells have a user's value. Case is ignored unless some text matches exactly."""
    if not pd.api.types.is_numeric_dtype(column):
        text = str(value).lower() if isinstance(value, bool) else str(value)
        exact = column == text
        if exact.any():
            return exact
        return column.astype(str).str.lower() == text.strip().lower()
    try:
        number = float(values.number(value))
    except InputError:
        number = np.nan
    return pd.Series(np.isclose(finite_or_nan(column), number, rtol=1e-9, atol=0), column.index)


def _keys_and_values(where: Filters) -> list[tuple[str, Any]]:
    """Return filters of either form as pairs of a key and one value."""
    pairs: list[tuple[str, Any]] = []
    if isinstance(where, Mapping):
        for key, given in where.items():
            listed = given if isinstance(given, list | tuple) else [given]
            pairs.extend((key, value) for value in listed)
        return pairs
    texts = [where] if isinstance(where, str) else where
    for text in texts:
        key, equals_sign, value = text.partition("=")
        if not equals_sign:
            raise InputError(f"--where {text}: write KEY=VALUE")
        pairs.append((key, value))
    return pairs


def _has_any_of(table: pd.DataFrame, key: str, wanted: list[Any]) -> np.ndarray:
    """Say which rows have one of these values of a key. A value that no row has is refused."""
    matches = [_equal_to(table[key], value).fillna(False).astype(bool) for value in wanted]
    for value, match in zip(wanted, matches, strict=True):
        if not match.any():
            present = map(format_cell, table[key].dropna().unique())
            raise InputError(listing(f"the {key}", str(value), present))
    if key.startswith(
        OPTION_PREFIX
    ):  # a point that does not take an option is shown at any of its values
        matches.append(table[key].isna())
    return np.logical_or.reduce(matches)


def filter_rows(table: pd.DataFrame, where: Filters) -> pd.DataFrame:
    """Keep the rows that meet every key. A key given twice takes either value."""
    wanted: dict[str, list[Any]] = {}
    for name, value in _keys_and_values(where):
        wanted.setdefault(find_column(name, "the key", list(table)), []).append(value)
    kept = pd.Series(True, table.index)
    for key, own_values in wanted.items():
        kept &= _has_any_of(table, key, own_values)
    if not kept.any():
        raise InputError("no point meets all of --where")
    return table[kept]


def _splits_further(rows: pd.DataFrame, keys: list[str], more_keys: list[str]) -> bool:
    """Whether some rows that agree in `keys` differ in `more_keys`."""
    finer = rows.groupby([*keys, *more_keys], dropna=False)
    return finer.ngroups > rows.groupby(keys, dropna=False).ngroups


def _experiments_stay_apart(
    rows: pd.DataFrame, x: str, keys: list[str], scenario_keys: list[str]
) -> bool:
    """Whether the curves that `keys` make must also be split by experiment."""
    if _splits_further(rows, [x, *keys], ["experiment"]):
        return True
    # Experiments that have no value of x in common are one curve only if nothing else differs.
    curve_keys = ["array", *keys]
    if not _splits_further(rows, curve_keys, ["experiment"]):
        return False
    return _splits_further(rows, curve_keys, [key for key in scenario_keys if key != x])


def keys_of_curves(study: Study, rows: pd.DataFrame, x: str, by: str | None) -> list[str]:
    """Return the keys that tell curves apart, `by` first, so that no curve mixes scenarios."""
    if not len(rows):
        return []
    points = study.plan.points
    swept = [key for point in points for key in point.swept]
    settings = [key for point in points for key in point.settings]
    scenario_keys = list(dict.fromkeys([*swept, *settings]))

    keys = [by] if by else []
    for key in ("array", "estimator"):
        if key not in (x, by) and rows[key].nunique() > 1:
            keys.append(key)
    for key in scenario_keys:
        if key != x and _splits_further(rows, [x, *keys], [key]):
            keys.append(key)
    if x != "experiment" and _experiments_stay_apart(rows, x, keys, scenario_keys):
        keys.append("experiment")
    return keys
