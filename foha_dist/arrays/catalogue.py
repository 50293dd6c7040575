"""Arrays by name. `CATALOGUE` lists the families, and `build` makes one member of a family.

A FOHA is the fourth-order hierarchical array of foha.py, which defines its generator and sizes.
"""

import dataclasses
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib import resources
from typing import Any

from foha_dist import limits
from foha_dist.arrays import classic, foha, rivals, sparse, two_generator
from foha_dist.arrays.coarray import Positions, normalise
from foha_dist.errors import InputError, unknown
from foha_dist.options import NO_OPTIONS, Options, Signature


@dataclass(frozen=True, kw_only=True, slots=True)
class Array:
    """Sensor positions, the name that tables give them, and how far they can be trusted."""

    name: str
    positions: Positions
    provenance: str
    """Where the construction comes from, such as `published`. docs/arrays.md lists the values."""
    family: str | None = None
    """Its name in the catalogue, or None for positions that were given."""
    sizes: tuple[int, ...] | None = None
    """N1, N2 and N3, for a FOHA."""


@dataclass(frozen=True)
class Family:
    """A rule that gives an array for each number of sensors from `fewest` to `most`."""

    build: Callable[..., Positions] | None
    """Takes the number of sensors and the options. None marks a FOHA, which `_build_foha` makes."""
    provenance: str
    summary: str
    fewest: int = 4
    most: int = limits.SENSORS
    takes: Signature = NO_OPTIONS
    """The options that a job may set, with their defaults."""
    digest: str | None = None
    """The digest of the plugin that defines the family, if one does."""


class MissingSensors(InputError):
    """An array of the catalogue was asked for without its number of sensors."""


@cache
def searched_records() -> dict[str, Any]:
    """Return the best arrays found by `foha search`, with their commands, by sensor count."""
    return json.loads(resources.files(__package__).joinpath("searched.json").read_bytes())


def _searched(sensors: int) -> Positions:
    return tuple(searched_records()[str(sensors)]["positions"])


_SPLIT = Signature(split="paper")
_DENSE = Signature(dense=None)
_M = Signature(m=None)

CATALOGUE: dict[str, Family] = {
    "foha-na": Family(None, "published", "FOHA on a nested generator", takes=_SPLIT),
    "foha-cna": Family(None, "published", "FOHA on a concatenated nested generator", takes=_SPLIT),
    "foha": Family(None, "published", "FOHA on the generator that you give"),
    "fl-na": Family(rivals.fl_na, "reconstructed", "four-level nested"),
    "se-fl-na": Family(rivals.se_fl_na, "reconstructed", "simplified, enhanced four-level nested"),
    "fo-fractal-na": Family(rivals.fo_fractal_na, "reconstructed", "fourth-order fractal"),
    "sd-fosa-na": Family(rivals.sd_fosa_na, "reconstructed", "sum-difference, nested"),
    "sd-fosa-cna-na": Family(rivals.sd_fosa_cna_na, "stand-in", "sum-difference, CNA and nested"),
    "fo-sde-na": Family(rivals.fo_sde_na, "stand-in", "sum-difference expansion"),
    "ula": Family(classic.ula, "published", "uniform", fewest=2),
    "nested": Family(classic.nested, "published", "two-level nested", fewest=2, takes=_DENSE),
    "coprime": Family(classic.coprime, "published", "extended coprime", fewest=6, takes=_M),
    "cna": Family(classic.cna, "published", "concatenated nested", fewest=2),
    "mra": Family(sparse.mra, "published", "minimum redundancy, the longest known", fewest=2),
    "super-nested": Family(
        sparse.super_nested, "published", "super nested, order 2", fewest=7, takes=_DENSE
    ),
    "misc": Family(sparse.misc, "reconstructed", "maximum inter-element spacing", fewest=5),
    "thinned-coprime": Family(
        sparse.thinned_coprime, "reconstructed", "thinned coprime", fewest=8, takes=_M
    ),
    "two-generator": Family(two_generator.two_generator, "ours", "two small arrays", most=30),
    "searched": Family(_searched, "searched", "most DOF found by foha search", most=16),
}


def canonical(name: str) -> str:
    """Spell a name as the tables here do, so that FOHA(CNA) and foha_cna are foha-cna."""
    return "-".join(re.findall(r"[^\W_]+", name.lower()))


@lru_cache(maxsize=4096)
def _build_foha(
    name: str,
    sensors: int,
    best_split: bool,
    generator: Positions | None,
    sizes: tuple[int, ...] | None,
) -> Array:
    """Return a FOHA, whose name shows in brackets each choice that is not the default."""
    if (name == "foha") != (generator is not None):
        raise InputError("`generator` goes with the array `foha`, and `foha` needs one")
    if sizes and (len(sizes) != 3 or min(sizes) < 1 or sizes[0] < 2):
        raise InputError("`sizes` is [N1, N2, N3], with N1 at least 2 and the others at least 1")
    if sizes and sum(sizes) != sensors:
        raise InputError(f"`sizes` adds up to {sum(sizes)} but `sensors` is {sensors}")
    choices = []
    if generator:
        design = foha.from_generator(normalise(generator), sensors, sizes)
        choices.append("generator " + " ".join(map(str, design.generator)))
    else:
        design = foha.from_family(name, sensors, sizes, best_split)
        if best_split:
            choices.append("best split")
    if sizes:
        choices.append("+".join(map(str, sizes)))
    return Array(
        name=f"{name} ({', '.join(choices)})" if choices else name,
        positions=normalise(design.positions),
        provenance="published",
        family=name,
        sizes=(len(design.generator), design.second_size, design.third_size),
    )


@lru_cache(maxsize=4096)
def _build_from_rule(name: str, family: Family, sensors: int, options: Options) -> Array:
    assert family.build
    positions = normalise(family.build(sensors, **dict(options)))
    return Array(name=name, positions=positions, provenance=family.provenance, family=name)


def build(
    name: str,
    sensors: int | None,
    *,
    split: str | None = None,
    generator: Sequence[int] | None = None,
    sizes: Sequence[int] | None = None,
    options: Options = (),
    catalogue: Mapping[str, Family] = CATALOGUE,
) -> Array:
    """Return a catalogue array. `split`, `generator` and `sizes` are for the FOHA families."""
    key = canonical(name)
    if key not in catalogue:
        raise InputError(unknown("array", name, catalogue))
    family = catalogue[key]
    if sensors is None and not sizes:
        raise MissingSensors(f"`{key}` needs `sensors`")
    count = sum(sizes or ()) if sensors is None else sensors
    if not family.fewest <= count <= family.most:
        raise InputError(f"`{key}` takes {family.fewest} to {family.most} sensors, not {count}")
    if family.build is None and options:
        _, value = options[0]  # `split` is a FOHA's only option
        split = str(value).lower()
    if split not in (None, "paper", "best"):
        raise InputError(unknown("split", str(split), ["paper", "best"]))
    if family.build is None:
        # The cache needs tuples.
        generator = None if generator is None else tuple(generator)
        sizes = None if sizes is None else tuple(sizes)
        return _build_foha(key, count, split == "best", generator, sizes)
    if split or generator or sizes:
        raise InputError(f"`split`, `generator` and `sizes` are for FOHA arrays, not `{key}`")
    return _build_from_rule(key, family, count, options)


def from_entry(
    entry: Mapping[str, Any],
    sensors: int | None = None,
    catalogue: Mapping[str, Family] = CATALOGUE,
    options: Options = (),
) -> Array:
    """Return the array of an entry in a job's `arrays`; `sensors` is the job's own count."""
    foha_keys = {key: entry[key] for key in ("split", "generator", "sizes") if key in entry}
    if "positions" in entry:
        positions = normalise(entry["positions"])
        if foha_keys or entry.get("sensors", len(positions)) != len(positions):
            raise InputError(
                "`positions` fixes the array, so `sensors` and FOHA options do not apply"
            )
        array = Array(name=entry.get("name", "custom"), positions=positions, provenance="custom")
    elif "name" not in entry:
        raise InputError("an array needs a `name` or `positions`")
    else:
        count = entry.get("sensors", None if "sizes" in entry else sensors)
        array = build(entry["name"], count, catalogue=catalogue, options=options, **foha_keys)
    return dataclasses.replace(array, name=entry["label"]) if "label" in entry else array
