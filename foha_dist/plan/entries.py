"""A job's arrays, estimators, signals and distortions, with their options bound."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from foha_dist.arrays.catalogue import canonical
from foha_dist.job.options import PREFIX, bind, shown
from foha_dist.options import NO_OPTIONS, Options, Signature
from foha_dist.plan.point import Setting
from foha_dist.plugins.registry import Registry


@dataclass(frozen=True, eq=False)
class Entry:
    """One named thing in a job, as typed."""

    fields: dict[str, Any]
    takes: Signature

    @classmethod
    def of(cls, typed: Any, known: Mapping[str, Any]) -> "Entry":
        """Look a name or a mapping up among the things of its kind."""
        fields = typed if isinstance(typed, dict) else {"name": typed}
        found = None if "positions" in fields else known.get(canonical(fields.get("name", "")))
        return cls(fields, found.takes if found else NO_OPTIONS)

    @property
    def name(self) -> str:
        return self.fields.get("name", "custom")

    @property
    def listed(self) -> dict[str, Any]:
        """The options that the entry itself gives."""
        return self.fields.get("options", {})


class Sweep:
    """Which of an experiment's entries each swept option reaches.

    It reaches those that list the option or, if none does, all that take it.
    """

    def __init__(self, keys: Iterable[str], entries: Sequence[Entry]) -> None:
        options = [key.removeprefix(PREFIX) for key in keys if key.startswith(PREFIX)]
        self._listed = {name: any(name in each.listed for each in entries) for name in options}
        self.unused = [
            PREFIX + name for name in options if not any(self._reaches(name, e) for e in entries)
        ]

    def _reaches(self, name: str, entry: Entry) -> bool:
        return name in entry.listed if self._listed[name] else bool(entry.takes.spelling(name))

    def given(self, entry: Entry, case: Mapping[str, Any]) -> dict[str, Any]:
        """Return an entry's options in one case of the sweep."""
        reaching = (name for name in self._listed if self._reaches(name, entry))
        return entry.listed | {name: case[PREFIX + name] for name in reaching}

    def bound(self, entry: Entry, case: Mapping[str, Any]) -> Options:
        """Return its keyword arguments there."""
        return bind(entry.name, entry.takes, self.given(entry, case))

    def cells(self, entries: Iterable[Entry], case: Mapping[str, Any]) -> dict[str, Setting]:
        """Return the columns of one point's options. Entries that differ in one show both."""
        found: dict[str, Setting] = {}
        for entry in entries:
            for name, value in self.given(entry, case).items():
                if (first := found.setdefault(PREFIX + name, shown(value))) != shown(value):
                    found[PREFIX + name] = f"{first}; {shown(value)}"
        return found


def with_options(entry: Entry, swept: Collection[str]) -> str:
    """Return an entry's name followed by its own options, but for those that a sweep replaces."""
    kept = {key: value for key, value in entry.listed.items() if PREFIX + key not in swept}
    listed = ", ".join(f"{key}={shown(value)}" for key, value in kept.items())
    return f"{entry.name} ({listed})" if listed else entry.name


def labels(entries: Sequence[Entry], swept: Collection[str]) -> list[str | None]:
    """Return each entry's label, if it needs one: namesakes are told apart by their options."""
    counts = Counter(canonical(each.name) for each in entries if "label" not in each.fields)
    longer = [
        with_options(each, swept) if counts[canonical(each.name)] > 1 else None for each in entries
    ]
    return [
        each.fields.get("label") or (None if label == each.name else label)
        for each, label in zip(entries, longer, strict=True)
    ]


def scene_entries(case: Mapping[str, Any], names: Registry) -> dict[str, Entry]:
    """Return the signal and the distortion of a case, by key."""
    tables = {"signal": names.signals, "distortion": names.distortions}
    return {key: Entry.of(case[key], table) for key, table in tables.items() if key in case}
