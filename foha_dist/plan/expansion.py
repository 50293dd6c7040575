"""From one experiment of a job to its points."""

import contextlib
import dataclasses
import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from foha_dist.arrays import catalogue
from foha_dist.arrays.ambiguity import ambiguity
from foha_dist.arrays.catalogue import Array
from foha_dist.arrays.coupling import Coupling
from foha_dist.errors import InputError
from foha_dist.estimation.methods import METHODS
from foha_dist.estimation.refusals import ProblemSize
from foha_dist.job.document import Document, Place
from foha_dist.job.options import PREFIX
from foha_dist.job.schema import SCENARIO_KEYS
from foha_dist.plan import scenario
from foha_dist.plan.entries import Entry, Sweep, labels, scene_entries, with_options
from foha_dist.plan.feasibility import infeasibility
from foha_dist.plan.point import Point, Setting, point_id
from foha_dist.plugins.registry import Registry
from foha_dist.signals.scene import Scene

_POINT_KEYS = (
    "seed",
    "trials",
    "precision",
    "min_trials",
    "max_misses",
    "ospa_cutoff_deg",
    "trial_timeout",
)


@dataclass(frozen=True)
class Experiment:
    """An experiment's settings after inheritance, and the way back to their lines."""

    settings: dict[str, Any]
    own: dict[str, Any]
    place: Place
    document: Document

    @property
    def sweep(self) -> dict[str, list[Any]]:
        return self.settings.get("sweep", {})

    def complain(self, key: str, cause: str, *within: int) -> None:
        place: Place = ("sweep", key) if key in self.sweep else (key, *within)
        inherited = place[0] not in self.own and place[0] in self.settings
        self.document.complain(place if inherited else (*self.place, *place), cause)

    def size(self) -> int:
        lists = [self.settings.get("arrays", []), self.settings["estimators"], *self.sweep.values()]
        return math.prod(max(len(each), 1) for each in lists)

    def most_sources(self) -> int:
        counts = self.sweep.get("sources", [self.settings.get("sources", 1)])
        lists = self.sweep.get("angles_deg", [self.settings.get("angles_deg", [])])
        return max(*counts, *map(len, lists))

    def values(self, key: str) -> list[Any]:
        """Return each value that a key takes; one None if it is not given."""
        return self.sweep.get(key, [self.settings.get(key)])

    def scenarios(self) -> Iterator[dict[str, Any]]:
        fixed = {key: value for key, value in self.settings.items() if key in SCENARIO_KEYS}
        for chosen in itertools.product(*self.sweep.values()):
            yield fixed | dict(zip(self.sweep, chosen, strict=True))


class _Case(NamedTuple):
    """One value of each swept key, and what follows from them."""

    keys: dict[str, Any]
    scene: Scene | None
    coupling: Coupling | None
    cells: dict[str, Setting]
    entries: list[Entry]


class _Expansion:
    def __init__(self, experiment: Experiment, names: Registry, sound: bool) -> None:
        self.experiment, self.names, self.sound = experiment, names, sound
        settings = experiment.settings
        self.arrays = [Entry.of(each, names.arrays) for each in settings.get("arrays", [])]
        self.estimators = [Entry.of(each, names.estimators) for each in settings["estimators"]]
        parts = [
            entry
            for key in ("signal", "distortion")
            for each in filter(None, experiment.values(key))
            for entry in scene_entries({key: each}, names).values()
        ]
        self.sweep = Sweep(experiment.sweep, [*self.arrays, *self.estimators, *parts])
        swept = {k: each for k, each in experiment.sweep.items() if k.startswith(PREFIX)}
        self.choices = [
            dict(zip(swept, each, strict=True)) for each in itertools.product(*swept.values())
        ]

    @contextlib.contextmanager
    def _blaming(self, key: str, *within: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            # A key that was dropped for an error of its own is not missing as well.
            if self.sound or "needs `sensors`" not in str(error):
                self.experiment.complain(key, str(error), *within)

    def check_keys(self) -> None:
        experiment, settings = self.experiment, self.experiment.settings
        for key, items in {"estimators": settings["estimators"], **experiment.sweep}.items():
            if len(set(map(repr, items))) < len(items):
                experiment.complain(key, f"`{key}` lists a value twice")
        if not self.sound:
            return
        for key in self.sweep.unused:
            taken = {name for each in self.arrays + self.estimators for name in each.takes.defaults}
            cause = f"nothing here has the option `{key.removeprefix(PREFIX)}`; there "
            experiment.complain(
                key, cause + (f"is {', '.join(sorted(taken))}" if taken else "are none")
            )
        if "arrays" not in settings:
            experiment.complain("arrays", "`arrays` is missing")
        if settings["trials"]:
            for cause in scenario.missing_keys({*settings, *experiment.sweep}):
                experiment.complain("", cause)

    def built_arrays(self) -> list[dict[Any, Array]]:
        """Build each entry for each count of sensors and options. A fixed size has one count."""
        counts, built = self.experiment.values("sensors"), []
        taken: set[tuple[str, int]] = set()
        named = zip(self.arrays, labels(self.arrays, self.experiment.sweep), strict=True)
        for index, (entry, label) in enumerate(named):
            fields = entry.fields | ({"label": label} if label else {})
            fixed, own = fields.keys() & {"positions", "sensors", "sizes"}, {}
            with self._blaming("arrays", index):
                for n, choice in itertools.product(counts[:1] if fixed else counts, self.choices):
                    options = self.sweep.bound(entry, choice)
                    own[n, options] = catalogue.from_entry(fields, n, self.names.arrays, options)
                shown = {(array.name, len(array.positions)) for array in own.values()}
                if repeated := shown & taken:
                    raise InputError(
                        f"two arrays are called `{min(repeated)[0]}`; give one another `label`"
                    )
                taken |= shown
            built.append(own)
        return built

    def estimator_labels(self) -> list[str]:
        """Check each estimator with each of its options, and return what tables call them."""
        found: list[str] = []
        named = zip(self.estimators, labels(self.estimators, self.experiment.sweep), strict=True)
        for index, (entry, label) in enumerate(named):
            method, label = self.names.estimators[entry.name], label or entry.name
            with self._blaming("estimators", index):
                for choice in self.choices:
                    method.refusal(ProblemSize((0, 1), 1), **dict(self.sweep.bound(entry, choice)))
                if label in found and entry.fields != self.estimators[found.index(label)].fields:
                    raise InputError(
                        f"two estimators are called `{label}`; give one another `label`"
                    )
                if method.start:
                    method.start()
            found.append(label)
        return found

    def _case(self, keys: dict[str, Any]) -> _Case:
        entries, swept = scene_entries(keys, self.names), self.experiment.sweep
        plain = {key: value for key, value in keys.items() if not key.startswith(PREFIX)}
        plain |= {key: entry.name for key, entry in entries.items()}
        cells, digests = scenario.shown(plain), []
        for key, entry in entries.items():
            try:
                plain[f"{key}_options"] = self.sweep.bound(entry, keys)
            except InputError as error:
                raise scenario.Conflict(key, str(error)) from None
            cells[key] = with_options(entry, swept) if key in swept else entry.name
            digests.append(getattr(self.names, f"{key}s")[entry.name].digest)
        scene = scenario.scene_of(plain | {"plugins": tuple(filter(None, digests))})
        return _Case(keys, scene, scenario.coupling_of(plain), cells, list(entries.values()))

    def cases(self) -> list[_Case]:
        try:
            return list(map(self._case, self.experiment.scenarios()))
        except scenario.Conflict as conflict:
            self.experiment.complain(conflict.key, str(conflict))
            return []

    def point(self, array: Array, estimator: Entry, label: str, case: _Case) -> Point:
        settings, name = self.experiment.settings, estimator.name
        method, options = self.names.estimators[name], self.sweep.bound(estimator, case.keys)
        identity = [name, method.version, array.family and self.names.arrays[array.family].digest]
        identity.append(json.dumps(options) if options else None)
        return Point(
            id=point_id(array.positions, case.scene, settings["seed"], *filter(None, identity)),
            experiment=settings["name"],
            array=array,
            estimator=label,
            method=None if label == name else name,
            options=options,
            built_in=method is METHODS.get(name),
            scene=case.scene,
            coupling=case.coupling,
            settings=case.cells,
            swept=tuple(self.experiment.sweep),
            infeasible=infeasibility(method, options, array.positions, case.cells),
            probed="precision" in settings,
            **{key: settings[key] for key in _POINT_KEYS if key in settings},
        )


def expand(experiment: Experiment, names: Registry, sound: bool) -> list[Point]:
    """Return the points, or none after leaving errors in the job's document."""
    own = _Expansion(experiment, names, sound)
    own.check_keys()
    arrays, estimators, cases = own.built_arrays(), own.estimator_labels(), own.cases()
    if experiment.document.errors:
        return []
    points: dict[object, Point] = {}
    for (entry, built), (estimator, label), case in itertools.product(
        zip(own.arrays, arrays, strict=True), zip(own.estimators, estimators, strict=True), cases
    ):
        if array := built.get((case.cells.get("sensors"), own.sweep.bound(entry, case.keys))):
            point = own.point(array, estimator, label, case)
            if cells := own.sweep.cells([entry, estimator, *case.entries], case.keys):
                point = dataclasses.replace(point, settings=case.cells | cells)
            # A swept option that reaches none of a point's entries gives it no further rows.
            others = (
                repr(case.keys[key]) for key in experiment.sweep if not key.startswith(PREFIX)
            )
            points.setdefault((entry, estimator, *others, *cells.items()), point)
    found = list(points.values())
    if all(ambiguity(point.array.positions, float(point.settings["spacing"])) for point in found):
        key = "spacing" if float(found[0].settings["spacing"]) > 0.5 else "arrays"
        experiment.complain(key, str(found[0].infeasible))
    return found
