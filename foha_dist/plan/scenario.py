"""From the scenario keys of one point to its `Scene`, checking the keys against each other.

Throughout, `settings` holds one value for each scenario key that the job gives. A placement is a
key that says where the sources are, such as `span_deg`.
"""

import dataclasses
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from foha_dist.arrays.coupling import PAPER_COUPLING, Coupling
from foha_dist.errors import InputError
from foha_dist.job.layers import COMPANIONS, PLACEMENTS
from foha_dist.plan.point import Setting
from foha_dist.signals.scene import Scene

# The fields of a scene that `scene_of` works out. The others are copied from the settings.
_DERIVED_FIELDS = {"angles_deg", "powers_db", "coupling", "coupling_known", "random_span_deg"}
_COPIED_FIELDS = {field.name for field in dataclasses.fields(Scene)} - _DERIVED_FIELDS
# Sources that fit exactly must not be refused for an error of rounding.
_SLACK_DEG = 1e-12


class Conflict(InputError):
    """Keys that are valid alone do not agree. `key` is the one at whose line to report that."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


def missing_keys(keys: set[str]) -> list[str]:
    """Return a message for each thing that a scenario with these keys lacks for running trials."""
    needed = ["snr_db", "snapshots"]
    if "angles_deg" not in keys:
        needed.append("sources")
    messages = [f"`{key}` is missing" for key in needed if key not in keys]
    if not keys & set(PLACEMENTS):
        messages.append(f"the sources have no place; give one of `{'`, `'.join(PLACEMENTS)}`")
    return messages


def _rounded(values: np.ndarray) -> tuple[float, ...]:
    """Round to 12 decimals, so that the same directions give one id however they were placed."""
    return tuple((values.round(12) + 0.0).tolist())  # adding 0.0 turns -0.0 into 0.0


@lru_cache(maxsize=1024)
def _evenly_spaced(first: float, last: float, count: int) -> tuple[float, ...]:
    """Return `count` values from `first` to `last`. A single value lies midway between them."""
    if count == 1:
        return _rounded(np.array([(first + last) / 2]))
    return _rounded(np.linspace(first, last, count))


def _placement(settings: dict[str, Any]) -> str | None:
    """Return the key that places the sources, if there is one."""
    placements = [key for key in PLACEMENTS if key in settings]
    if not placements:
        return None
    placement, *others = placements
    if others:
        raise Conflict(
            others[0], f"`{placement}` and `{others[0]}` both place the sources; keep one"
        )
    for key, needed in COMPANIONS.items():
        if key in settings and placement != needed:
            raise Conflict(key, f"`{key}` goes with `{needed}`, not `{placement}`")
    return placement


def _angles_in_random_span(settings: dict[str, Any], count: int) -> tuple[float, ...]:
    """Return even angles over `random_span_deg`. They only count the sources: trials draw anew."""
    low, high = settings["random_span_deg"]
    gap = settings.get("min_separation_deg", 0)
    if gap * (count - 1) > high - low + _SLACK_DEG:
        cause = f"{count} sources {gap:g} degrees apart do not fit between {low:g} and {high:g}"
        raise Conflict("min_separation_deg", cause)
    return _evenly_spaced(low, high, count)


def _angles_by_separation(settings: dict[str, Any], count: int) -> tuple[float, ...]:
    """Return angles that are `separation_deg` apart, with their middle at `center_deg`."""
    centre = settings.get("center_deg", 0.0)
    separation = settings["separation_deg"]
    half_width = separation * (count - 1) / 2
    farthest = abs(centre) + half_width
    if farthest > 90 + _SLACK_DEG:
        raise Conflict(
            "separation_deg",
            f"{count} sources {separation:g} degrees apart reach {farthest:g}; "
            "angles are from broadside, -90 to 90",
        )
    return _evenly_spaced(centre - half_width, centre + half_width, count)


def source_angles_deg(settings: dict[str, Any]) -> tuple[float, ...] | None:
    """Return the sources' directions in the order given, or None if the keys do not fix them."""
    placement = _placement(settings)
    count = settings.get("sources")
    if placement == "angles_deg":
        given = len(settings["angles_deg"])
        if count not in (None, given):
            raise Conflict("sources", f"`sources` is {count} but {given} angles are given")
        return tuple(settings["angles_deg"])
    if count == 0 and settings.get("sources_known", True):
        raise Conflict(
            "sources", "with 0 sources there is nothing to find, unless `sources_known` is false"
        )
    if placement is None or count is None:
        return None
    if placement == "span_deg":
        return _evenly_spaced(*settings["span_deg"], count)
    if placement == "span_sin":
        sines = _evenly_spaced(*settings["span_sin"], count)
        return _rounded(np.degrees(np.arcsin(sines)))
    if placement == "random_span_deg":
        return _angles_in_random_span(settings, count)
    return _angles_by_separation(settings, count)


def coupling_of(settings: dict[str, Any]) -> Coupling | None:
    """Return the scenario's model of mutual coupling, if it has one."""
    return None if settings.get("coupling") is None else Coupling(**settings["coupling"])


def _check_powers_and_jitter(settings: dict[str, Any], angles_deg: Sequence[float]) -> None:
    powers_db = settings.get("powers_db")
    if powers_db and len(powers_db) != len(angles_deg):
        raise Conflict(
            "powers_db", f"`powers_db` has {len(powers_db)} values for {len(angles_deg)} sources"
        )
    jitter_deg = settings.get("jitter_deg", 0)
    if settings.get("random_span_deg") and jitter_deg:
        raise Conflict("jitter_deg", "`random_span_deg` moves the sources already; drop the jitter")
    if max(map(abs, angles_deg), default=0) + jitter_deg > 90:
        raise Conflict("jitter_deg", "`jitter_deg` could move a source beyond 90 degrees")


def _powers_in_order_of_angle(
    settings: dict[str, Any], angles_deg: Sequence[float]
) -> tuple[float, ...] | None:
    """Return the sources' powers in dB. If all are 0 this is None, as it is if none are given."""
    powers_db = settings.get("powers_db")
    if not powers_db or not any(powers_db):
        return None
    return tuple(power for _, power in sorted(zip(angles_deg, powers_db, strict=True)))


def scene_of(settings: dict[str, Any]) -> Scene | None:
    """Return the scene, with its sources in order of angle, or None if it lacks a key.

    Settings that mean the same are made to give equal scenes, since a point's id hashes its scene.
    """
    angles_deg = source_angles_deg(settings)
    if angles_deg is None:
        return None
    _check_powers_and_jitter(settings, angles_deg)
    if "snr_db" not in settings or "snapshots" not in settings:
        return None
    coupling = coupling_of(settings)
    coupling_known = bool(coupling and settings.get("coupling_known"))
    if coupling_known and settings.get("failed_sensors"):
        cause = "a failed sensor still couples, which no matrix of the survivors describes"
        raise Conflict("failed_sensors", f"{cause}; drop `coupling_known`")
    random_span_deg = settings.get("random_span_deg")
    return Scene(
        angles_deg=tuple(sorted(angles_deg)),
        powers_db=_powers_in_order_of_angle(settings, angles_deg),
        coupling=coupling,
        coupling_known=coupling_known,
        random_span_deg=tuple(random_span_deg) if random_span_deg else None,
        **{key: value for key, value in settings.items() if key in _COPIED_FIELDS},
    )


def _coupling_cell(parameters: dict[str, float] | None) -> str:
    """Return `none`, `paper`, or the parameters that differ from the paper's."""
    if parameters is None:
        return "none"
    changes = [
        f"{name}={value:.10g}"
        for name, value in parameters.items()
        if value != getattr(PAPER_COUPLING, name)
    ]
    return " ".join(changes) or "paper"


def table_cells(settings: dict[str, Any]) -> dict[str, Setting]:
    """Return the scenario keys as table cells: numbers stay numbers, and the rest becomes text."""
    cells: dict[str, Setting] = {}
    for key, value in settings.items():
        if key == "coupling":
            cells[key] = _coupling_cell(value)
        elif isinstance(value, list):
            ordered = sorted(value) if key == "angles_deg" else value
            cells[key] = "[" + " ".join(f"{number:.10g}" for number in ordered) + "]"
        elif isinstance(value, bool):
            cells[key] = str(value).lower()
        else:
            cells[key] = value
    if "angles_deg" in settings:
        cells["sources"] = len(settings["angles_deg"])
    return cells
