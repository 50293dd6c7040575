"""How experiments override the top level, and how `--set` overrides both."""

import re
from collections.abc import Iterable
from typing import Any

from foha_dist.job.document import Document, Place, adopt, key_name, parse

PLACEMENTS = ("span_deg", "separation_deg", "angles_deg", "span_sin", "random_span_deg")
COMPANIONS = {"center_deg": "separation_deg", "min_separation_deg": "random_span_deg"}
"""Keys that go with one way of placing sources."""


def _displaced_by(keys: Iterable[str]) -> set[str]:
    """Return the inherited keys that give way: these, and any other way of placing sources."""
    displaced = set(keys)
    if "angles_deg" in displaced:
        displaced.add("sources")
    for key, way in COMPANIONS.items():
        if displaced & (set(PLACEMENTS) - {way}):
            displaced.add(key)
    return displaced | set(PLACEMENTS) if displaced & set(PLACEMENTS) else displaced


def inherit(top: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Return an experiment's settings. A key that it sets is no longer swept unless it says so."""
    displaced = _displaced_by([*own, *own.get("sweep", {})])
    settings = {key: value for key, value in top.items() if key not in displaced}
    if "angles_deg" in top and "angles_deg" not in own and "sources" not in displaced:
        settings.setdefault("sources", len(top["angles_deg"]))
    if "sweep" in settings:
        settings["sweep"] = {k: v for k, v in top["sweep"].items() if k not in displaced}
    return settings | own


def _remove(level: Any, keys: set[str]) -> None:
    if isinstance(level, dict):
        for mapping in (level, level.get("sweep")):
            if isinstance(mapping, dict):
                for key in keys:
                    mapping.pop(key, None)


def override(document: Document, path: str, value: Any, *, typed: bool) -> None:
    """Set one key throughout the job, in every experiment and in place of any sweep over it.

    `path` may be dotted, as sweep.snr_db or coupling.band. A `typed` value is YAML text.
    """
    option, data = f"--set {path}", document.data
    keys = [key_name(key) for key in path.split(".")]
    if keys[-2:-1] == ["options"] and keys[:-2] in ([], ["sweep"]):
        keys = ["sweep", ".".join(keys[-2:])]  # one value is a sweep too, and reaches each entry
    if len(keys) > 2 or not all(keys) or (len(keys) == 2 and keys[0] not in ("sweep", "coupling")):
        forms = "KEY=VALUE, sweep.KEY=VALUES, options.NAME=VALUES or coupling.KEY=VALUE"
        document.complain_at(option, f"use {forms}")
        return
    place: Place = tuple(keys)
    document.origins = {
        at: line for at, line in document.origins.items() if at[: len(place)] != place
    }
    document.origins[place] = option
    if typed and not (keys == ["name"] and not re.match("['\"]", value)):
        value = parse(document, value, place, option)
    else:
        value = adopt(document, value, place)

    experiments = data.get("experiments")
    levels = experiments if isinstance(experiments, list) else [experiments]
    levels = [data] if keys == ["name"] else [data, *levels]
    if keys[0] == "coupling" and len(keys) == 2:
        inherited = data.get("coupling")
        keys, value = (
            keys[:1],
            {**(inherited if isinstance(inherited, dict) else {}), keys[1]: value},
        )
    for level in levels:
        _remove(level, _displaced_by(keys[-1:]))
    if len(keys) == 1:
        data[keys[0]] = value
        return
    data.setdefault("sweep", {})
    for level in levels:
        if isinstance(level, dict) and isinstance(level.get("sweep"), dict):
            level["sweep"][keys[1]] = value
