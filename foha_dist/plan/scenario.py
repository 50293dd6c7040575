"""From the scenario keys of one point to its scene, checking the keys against each other."""

import dataclasses
from functools import lru_cache
from typing import Any

import numpy as np

from foha_dist.arrays.coupling import PAPER_COUPLING, Coupling
from foha_dist.errors import InputError
from foha_dist.job.layers import COMPANIONS, PLACEMENTS
from foha_dist.plan.point import Setting
from foha_dist.signals.scene import Scene

_AS_GIVEN = {field.name for field in dataclasses.fields(Scene)} - {
    "angles_deg",
    "powers_db",
    "coupling",
    "random_span_deg",
}


class Conflict(InputError):
    """Keys that are valid alone do not agree; `key` is the one to point at."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


def missing_keys(keys: set[str]) -> list[str]:
    """Say what a scenario lacks before trials can run."""
    needed = ["snr_db", "snapshots"] + ["sources"] * ("angles_deg" not in keys)
    missing = [f"`{key}` is missing" for key in needed if key not in keys]
    if not keys & set(PLACEMENTS):
        missing.append(f"the sources have no place; give one of `{'`, `'.join(PLACEMENTS)}`")
    return missing


@lru_cache(maxsize=1024)
def _even(first: float, last: float, count: int) -> tuple[float, ...]:
    angles = np.linspace(first, last, count) if count != 1 else np.array([(first + last) / 2])
    # Rounded, so that the same directions have one identity however they were placed.
    return tuple((angles.round(12) + 0.0).tolist())


def source_angles(settings: dict[str, Any]) -> tuple[float, ...] | None:
    """Return the directions in the order given, or None if the keys do not fix them."""
    ways, count = [key for key in PLACEMENTS if key in settings], settings.get("sources")
    if len(ways) > 1:
        raise Conflict(ways[1], f"`{ways[0]}` and `{ways[1]}` both place the sources; keep one")
    for key, way in COMPANIONS.items():
        if key in settings and ways and ways != [way]:
            raise Conflict(key, f"`{key}` goes with `{way}`, not `{ways[0]}`")
    if ways == ["angles_deg"]:
        given = len(settings["angles_deg"])
        if count not in (None, given):
            raise Conflict("sources", f"`sources` is {count} but {given} angles are given")
        return tuple(settings["angles_deg"])
    if count == 0 and settings.get("sources_known", True):
        raise Conflict(
            "sources", "with 0 sources there is nothing to find, unless `sources_known` is false"
        )
    if not ways or count is None:
        return None
    if ways == ["span_deg"]:
        return _even(*settings["span_deg"], count)
    if ways == ["span_sin"]:
        angles = np.degrees(np.arcsin(_even(*settings["span_sin"], count)))
        return tuple((angles.round(12) + 0.0).tolist())
    if ways == ["random_span_deg"]:
        (low, high), gap = settings["random_span_deg"], settings.get("min_separation_deg", 0)
        if gap * (count - 1) > high - low + 1e-12:
            cause = f"{count} sources {gap:g} degrees apart do not fit between {low:g} and {high:g}"
            raise Conflict("min_separation_deg", cause)
        return _even(low, high, count)
    centre, half = settings.get("center_deg", 0.0), settings["separation_deg"] * (count - 1) / 2
    if abs(centre) + half > 90 + 1e-12:
        raise Conflict(
            "separation_deg",
            f"{count} sources {settings['separation_deg']:g} degrees apart reach "
            f"{abs(centre) + half:g}; angles are from broadside, -90 to 90",
        )
    return _even(centre - half, centre + half, count)


def coupling_of(settings: dict[str, Any]) -> Coupling | None:
    """Return the scenario's coupling model."""
    return None if settings.get("coupling") is None else Coupling(**settings["coupling"])


def scene_of(settings: dict[str, Any]) -> Scene | None:
    """Return the scene, or None if keys that it needs are missing."""
    angles, powers = source_angles(settings), settings.get("powers_db")
    if angles is None:
        return None
    if powers and len(powers) != len(angles):
        raise Conflict(
            "powers_db", f"`powers_db` has {len(powers)} values for {len(angles)} sources"
        )
    if (span := settings.get("random_span_deg")) and settings.get("jitter_deg"):
        raise Conflict("jitter_deg", "`random_span_deg` moves the sources already; drop the jitter")
    if max(map(abs, angles), default=0) + settings.get("jitter_deg", 0) > 90:
        raise Conflict("jitter_deg", "`jitter_deg` could move a source beyond 90 degrees")
    if "snr_db" not in settings or "snapshots" not in settings:
        return None
    if powers and any(powers):
        powers = tuple(power for _, power in sorted(zip(angles, powers, strict=True)))
    else:
        powers = None
    given = {key: value for key, value in settings.items() if key in _AS_GIVEN}
    coupling, given["random_span_deg"] = coupling_of(settings), span and tuple(span)
    given["coupling_known"] = bool(coupling and given.get("coupling_known"))
    if given["coupling_known"] and given.get("failed_sensors"):
        cause = "a failed sensor still couples, which no matrix of the survivors describes"
        raise Conflict("failed_sensors", f"{cause}; drop `coupling_known`")
    return Scene(angles_deg=tuple(sorted(angles)), powers_db=powers, coupling=coupling, **given)


def shown(settings: dict[str, Any]) -> dict[str, Setting]:
    """Return the scenario keys as table cells: numbers stay numbers, the rest becomes text."""
    cells: dict[str, Setting] = {}
    for key, value in settings.items():
        if key == "coupling":
            changed = {k: v for k, v in (value or {}).items() if v != getattr(PAPER_COUPLING, k)}
            text = " ".join(f"{name}={number:.10g}" for name, number in changed.items())
            cells[key] = "none" if value is None else text or "paper"
        elif isinstance(value, list):
            ordered = sorted(value) if key == "angles_deg" else value
            cells[key] = "[" + " ".join(f"{number:.10g}" for number in ordered) + "]"
        else:
            cells[key] = str(value).lower() if isinstance(value, bool) else value
    if "angles_deg" in settings:
        cells["sources"] = len(settings["angles_deg"])
    return cells
