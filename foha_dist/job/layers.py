"""How experiments override the top level of a job, and how `--set` overrides both.

A level is the top-level mapping or that of one experiment. Each may have a sweep of its own.
"""

from collections.abc import Iterable
from typing import Any

from foha_dist.job.document import Document, Place
from foha_dist.job.parsing import copy_as_tree, key_name, parse

PLACEMENTS = ("span_deg", "separation_deg", "angles_deg", "span_sin", "random_span_deg")
"""The keys that say where the sources are. A scenario may have only one of them."""
COMPANIONS = {"center_deg": "separation_deg", "min_separation_deg": "random_span_deg"}
"""Keys that have a meaning only with one placement, and that placement."""


def levels_of(job: dict[str, Any]) -> list[Any]:
    """Return the top level and then each experiment. Before validation, these may be anything."""
    experiments = job.get("experiments", [])
    if not isinstance(experiments, list):
        experiments = [experiments]
    return [job, *experiments]


def _displaced_by(keys: Iterable[str]) -> set[str]:
    """Return the keys that give way when these are set: the same keys, and any that would clash."""
    displaced = set(keys)
    new_placements = displaced & set(PLACEMENTS)
    if new_placements:
        displaced.update(PLACEMENTS)
    if "angles_deg" in new_placements:
        displaced.add("sources")
    for companion, placement in COMPANIONS.items():
        if new_placements - {placement}:
            displaced.add(companion)
    return displaced


def inherit(top: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Return an experiment's settings: its `own`, and those of `top` that they do not displace.

    A key that the experiment sets drops out of the inherited sweep. A sweep of its own replaces
    the inherited one whole.
    """
    displaced = _displaced_by([*own, *own.get("sweep", {})])
    settings = {key: value for key, value in top.items() if key not in displaced}
    # An experiment that places the sources in another way still inherits their number.
    if "angles_deg" in top and "angles_deg" not in own and "sources" not in displaced:
        settings.setdefault("sources", len(top["angles_deg"]))
    if "sweep" in settings:
        settings["sweep"] = {
            key: values for key, values in top["sweep"].items() if key not in displaced
        }
    return settings | own


def _remove(level: Any, keys: set[str]) -> None:
    """Remove keys from a level and from its sweep."""
    if not isinstance(level, dict):
        return
    for mapping in (level, level.get("sweep")):
        if isinstance(mapping, dict):
            for key in keys:
                mapping.pop(key, None)


def _keys_of(path: str) -> list[str] | None:
    """Return the one or two keys that a dotted path names, or None if it cannot be set."""
    keys = [key_name(key) for key in path.split(".")]
    if keys[:-1] in (["options"], ["sweep", "options"]):
        # Even one value is set as a sweep, since a sweep finds the entries that take the option.
        return ["sweep", f"options.{keys[-1]}"]
    if all(keys) and keys[:-1] in ([], ["sweep"], ["coupling"]):
        return keys
    return None


def _set_key(job: dict[str, Any], key: str, value: Any) -> None:
    """Set a key at the top level, and remove all that would override it or clash with it."""
    levels = [job] if key == "name" else levels_of(job)  # experiments keep their own names
    for level in levels:
        _remove(level, _displaced_by([key]))
    job[key] = value


def _set_swept_key(job: dict[str, Any], key: str, values: Any) -> None:
    """Put a key in every level's sweep, in place of any single value that it had."""
    levels = levels_of(job)
    for level in levels:
        _remove(level, _displaced_by([key]))
    job.setdefault("sweep", {})
    for level in levels:
        if isinstance(level, dict) and isinstance(level.get("sweep"), dict):
            level["sweep"][key] = values


def override(document: Document, path: str, value: Any, *, is_yaml: bool) -> None:
    """Set one key throughout the job, in every experiment and in place of any sweep over it.

    `path` may be dotted, as sweep.snr_db or coupling.band. `value` is YAML text if `is_yaml`, and
    otherwise a Python value.
    """
    origin = f"--set {path}"
    keys = _keys_of(path)
    if keys is None:
        forms = "KEY=VALUE, sweep.KEY=VALUES, options.NAME=VALUES or coupling.KEY=VALUE"
        document.complain_at(origin, f"use {forms}")
        return

    # Errors in the new value must name the option, and not the lines of the value it replaces.
    place: Place = tuple(keys)
    document.origins = {
        other: line for other, line in document.origins.items() if other[: len(place)] != place
    }
    document.origins[place] = origin

    # A name is taken as it stands unless it is quoted, since it may hold a colon or a #.
    if is_yaml and (keys != ["name"] or value.startswith(("'", '"'))):
        value = parse(document, value, place, origin)
    else:
        value = copy_as_tree(document, value, place)

    job = document.data
    if len(keys) == 1:
        _set_key(job, keys[0], value)
    elif keys[0] == "coupling":
        others = job["coupling"] if isinstance(job.get("coupling"), dict) else {}
        _set_key(job, "coupling", others | {keys[1]: value})
    else:
        _set_swept_key(job, keys[1], value)
