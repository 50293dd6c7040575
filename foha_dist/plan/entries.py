"""A job's entries, and the options that each of them gets.

An entry names one array, estimator, signal or distortion. It may list options of its own, and a
sweep may give it others. A scenario is one combination of the swept values, as a mapping by key.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from foha_dist.arrays.catalogue import canonical
from foha_dist.job.options import OPTION_PREFIX, bind, shown
from foha_dist.options import NO_OPTIONS, Options, Signature
from foha_dist.plan.point import Setting


@dataclass(frozen=True, eq=False)
class Entry:
    """One entry of a job. Entries compare by identity, so two that read alike are still two."""

    fields: dict[str, Any]
    """Its keys in the job, such as `name`, `label` and `options`."""
    takes: Signature
    """The options that the thing it names accepts."""

    @classmethod
    def of(cls, given: str | dict[str, Any], known: Mapping[str, Any]) -> "Entry":
        """Make an entry from a name or a mapping. `known` holds the things of its kind by name."""
        fields = given if isinstance(given, dict) else {"name": given}
        if "positions" in fields:  # the user's own array, even if it has a catalogue's name
            return cls(fields, NO_OPTIONS)
        found = known.get(canonical(fields.get("name", "")))
        return cls(fields, found.takes if found else NO_OPTIONS)

    @property
    def name(self) -> str:
        return self.fields.get("name", "custom")

    @property
    def own_options(self) -> dict[str, Any]:
        """The options that the entry itself lists."""
        return self.fields.get("options", {})

    def name_with_options(self, swept_keys: Collection[str]) -> str:
        """Return its name and its own options, as `mvdr (loading=1)`, except any that are swept."""
        options = ", ".join(
            f"{name}={shown(value)}"
            for name, value in self.own_options.items()
            if OPTION_PREFIX + name not in swept_keys
        )
        return f"{self.name} ({options})" if options else self.name


class SweptOptions:
    """The options that an experiment sweeps, and the entries to which each of them applies.

    An option applies to the entries that list it or, if none does, to all that accept it.
    """

    def __init__(self, swept_keys: Iterable[str], entries: Sequence[Entry]) -> None:
        self._entries = entries
        self._names = [
            key.removeprefix(OPTION_PREFIX) for key in swept_keys if key.startswith(OPTION_PREFIX)
        ]
        self._listed_by_an_entry = {name for entry in entries for name in entry.own_options}

    def _applies(self, name: str, entry: Entry) -> bool:
        if name in self._listed_by_an_entry:
            return name in entry.own_options
        return bool(entry.takes.spelling(name))

    def unused(self) -> list[str]:
        """Return the names of the options that apply to no entry."""
        return [
            name
            for name in self._names
            if not any(self._applies(name, entry) for entry in self._entries)
        ]

    def _options(self, entry: Entry, scenario: Mapping[str, Any]) -> dict[str, Any]:
        """Return an entry's options in one scenario. A swept value replaces the entry's own."""
        applying = [name for name in self._names if self._applies(name, entry)]
        return entry.own_options | {name: scenario[OPTION_PREFIX + name] for name in applying}

    def arguments(self, entry: Entry, scenario: Mapping[str, Any]) -> Options:
        """Return the keyword arguments of an entry's function in one scenario."""
        return bind(entry.name, entry.takes, self._options(entry, scenario))

    def cells(self, entries: Iterable[Entry], scenario: Mapping[str, Any]) -> dict[str, Setting]:
        """Return the options of one point's entries as table cells, by column.

        If two entries give different values to options of one name, its cell shows both.
        """
        cells: dict[str, Setting] = {}
        for entry in entries:
            for name, value in self._options(entry, scenario).items():
                column = OPTION_PREFIX + name
                cell = shown(value)
                if column not in cells:
                    cells[column] = cell
                elif cells[column] != cell:
                    cells[column] = f"{cells[column]}; {cell}"
        return cells


def labels(entries: Sequence[Entry], swept_keys: Collection[str]) -> list[str | None]:
    """Return each entry's label, or None where its name will do.

    Entries that share a name and were given no label are told apart by their options.
    """
    unlabelled = Counter(canonical(entry.name) for entry in entries if "label" not in entry.fields)

    def label(entry: Entry) -> str | None:
        if entry.fields.get("label"):
            return entry.fields["label"]
        with_options = entry.name_with_options(swept_keys)
        if unlabelled[canonical(entry.name)] > 1 and with_options != entry.name:
            return with_options
        return None

    return [label(entry) for entry in entries]
