"""From one experiment to its points: each array, with each estimator, in each scenario.

An *entry* (entries.py) is one array, estimator, signal or distortion as the job names it, with its
options. A *scenario* is one combination of the swept values. Three kinds of mapping are used:

- An experiment's `settings` are its keys as the job gives them, with one value or list for each.
- A scenario's `keys` are the values that hold in that scenario, swept or not.
- *Cells* are those values as the results table shows them. A `Point` calls them its `settings`.

Errors are recorded in the job's document and not raised, so that the user sees many at once. Some
stay hidden until others are mended: the checks of an entry, or of the scenarios, stop at the first.
"""

import contextlib
import itertools
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from foha_dist.arrays import catalogue
from foha_dist.arrays.ambiguity import ambiguity
from foha_dist.arrays.catalogue import Array, MissingSensors
from foha_dist.arrays.coupling import Coupling
from foha_dist.errors import InputError
from foha_dist.estimation.methods import METHODS
from foha_dist.estimation.refusals import ProblemSize
from foha_dist.job.options import OPTION_PREFIX
from foha_dist.options import Options
from foha_dist.plan.entries import Entry, SweptOptions, labels
from foha_dist.plan.experiment import Experiment, combinations
from foha_dist.plan.feasibility import infeasibility
from foha_dist.plan.point import Point, Setting, point_id
from foha_dist.plan.scenario import Conflict, coupling_of, missing_keys, scene_of, table_cells
from foha_dist.plugins.registry import Registry
from foha_dist.signals.scene import Scene

# The keys of a job that are copied to the field of `Point` with the same name.
_POINT_KEYS = (
    "seed",
    "trials",
    "precision",
    "min_trials",
    "max_misses",
    "ospa_cutoff_deg",
    "trial_timeout",
    "on_error",
)
# An array's entry with any of these keys has a size of its own, whatever the job's `sensors` is.
_SIZE_KEYS = {"positions", "sensors", "sizes"}
# An estimator checks its options when it is asked whether it refuses a problem. Any problem serves.
_SMALLEST_PROBLEM = ProblemSize((0, 1), 1)

_ArrayVariants = dict[tuple[Any, Options], Array]
"""The arrays that one entry gives, by the job's `sensors` (None if it has none) and the options."""


class _Scenario(NamedTuple):
    """One combination of the swept values, and what follows from it for every array."""

    keys: dict[str, Any]
    """The scenario keys and the swept options, each with one value."""
    scene: Scene | None
    coupling: Coupling | None
    cells: dict[str, Setting]
    """The scenario keys as the table shows them."""
    entries: list[Entry]
    """The signal, and the distortion if there is one."""


class _Expansion:
    """The steps of `expand`, and what they share."""

    def __init__(self, experiment: Experiment, registry: Registry, all_keys_valid: bool) -> None:
        self.experiment = experiment
        self.registry = registry
        self.all_keys_valid = all_keys_valid
        settings = experiment.settings
        self.arrays = [Entry.of(each, registry.arrays) for each in settings.get("arrays", [])]
        self.estimators = [Entry.of(each, registry.estimators) for each in settings["estimators"]]
        self.scene_functions = {"signal": registry.signals, "distortion": registry.distortions}
        scene_entries = [
            Entry.of(value, known)
            for key, known in self.scene_functions.items()
            for value in experiment.values(key)
            if value
        ]
        self.options = SweptOptions(
            experiment.sweep, [*self.arrays, *self.estimators, *scene_entries]
        )
        swept_options = {
            key: values for key, values in experiment.sweep.items() if key.startswith(OPTION_PREFIX)
        }
        self.option_combinations = list(combinations(swept_options))

    @contextlib.contextmanager
    def _errors_recorded_at(self, key: str, index: int) -> Iterator[None]:
        """Catch the block's InputError, and record it at one item of the list under `key`."""
        try:
            yield
        except MissingSensors as error:
            if self.all_keys_valid:
                self.experiment.complain(key, str(error), index)
        except InputError as error:
            self.experiment.complain(key, str(error), index)

    def check_for_repeated_values(self) -> None:
        lists = {"estimators": self.experiment.settings["estimators"], **self.experiment.sweep}
        for key, values in lists.items():
            if len(set(map(repr, values))) < len(values):
                self.experiment.complain(key, f"`{key}` lists a value twice")

    def check_for_omissions(self) -> None:
        """Complain of missing keys, and of swept options for which there is no entry."""
        experiment = self.experiment
        accepted = {name for each in self.arrays + self.estimators for name in each.takes.defaults}
        hint = f"there is {', '.join(sorted(accepted))}" if accepted else "there are none"
        for name in self.options.unused():
            experiment.complain(
                OPTION_PREFIX + name, f"nothing here has the option `{name}`; {hint}"
            )
        if "arrays" not in experiment.settings:
            experiment.complain("arrays", "`arrays` is missing")
        if experiment.settings["trials"]:  # `trials: 0` asks for geometry only, and needs no scene
            for cause in missing_keys({*experiment.settings, *experiment.sweep}):
                experiment.complain("", cause)

    def _array_variants(self, entry: Entry, label: str | None) -> _ArrayVariants:
        """Build an entry's array for each number of sensors and each combination of options."""
        fields = (entry.fields | {"label": label}) if label else entry.fields
        sensor_counts = self.experiment.values("sensors")
        if fields.keys() & _SIZE_KEYS:
            sensor_counts = sensor_counts[:1]  # or a sweep of `sensors` would repeat its rows
        variants: _ArrayVariants = {}
        for sensors, combination in itertools.product(sensor_counts, self.option_combinations):
            options = self.options.arguments(entry, combination)
            variants[sensors, options] = catalogue.from_entry(
                fields, sensors, self.registry.arrays, options
            )
        return variants

    def build_arrays(self) -> dict[Entry, _ArrayVariants]:
        """Build every array, and check that tables can tell them apart by name and size."""
        built = {}
        taken: set[tuple[str, int]] = set()
        array_labels = labels(self.arrays, self.experiment.sweep)
        for index, entry in enumerate(self.arrays):
            with self._errors_recorded_at("arrays", index):
                built[entry] = self._array_variants(entry, array_labels[index])
                names_and_sizes = {
                    (each.name, len(each.positions)) for each in built[entry].values()
                }
                repeated = names_and_sizes & taken
                if repeated:
                    name, _ = min(repeated)
                    raise InputError(f"two arrays are called `{name}`; give one another `label`")
                taken |= names_and_sizes
        return built

    def check_estimators(self) -> dict[Entry, str]:
        """Check each estimator's options and that it can start. Return what tables call each."""
        checked = {}
        first_with_label: dict[str, Entry] = {}
        estimator_labels = labels(self.estimators, self.experiment.sweep)
        for index, entry in enumerate(self.estimators):
            method = self.registry.estimators[entry.name]
            label = estimator_labels[index] or entry.name
            checked[entry] = label
            first = first_with_label.setdefault(label, entry)
            with self._errors_recorded_at("estimators", index):
                for combination in self.option_combinations:
                    options = self.options.arguments(entry, combination)
                    method.refusal(_SMALLEST_PROBLEM, **dict(options))
                # Entries that are the same in every way have been reported as a repeated value.
                if entry.fields != first.fields:
                    raise InputError(
                        f"two estimators are called `{label}`; give one another `label`"
                    )
                if method.start:
                    method.start()
        return checked

    def _scenario(self, keys: dict[str, Any]) -> _Scenario:
        """Make one scenario's scene and table cells, or raise Conflict."""
        entries = {
            key: Entry.of(keys[key], known)
            for key, known in self.scene_functions.items()
            if key in keys
        }
        settings = {key: value for key, value in keys.items() if not key.startswith(OPTION_PREFIX)}
        settings |= {key: entry.name for key, entry in entries.items()}
        cells = table_cells(settings)
        plugin_digests = []
        for key, entry in entries.items():
            try:
                settings[f"{key}_options"] = self.options.arguments(entry, keys)
            except InputError as error:
                raise Conflict(key, str(error)) from None
            if key in self.experiment.sweep:
                cells[key] = entry.name_with_options(self.experiment.sweep)
            digest = self.scene_functions[key][entry.name].digest
            if digest:
                plugin_digests.append(digest)
        scene = scene_of(settings | {"plugins": tuple(plugin_digests)})
        return _Scenario(keys, scene, coupling_of(settings), cells, list(entries.values()))

    def make_scenarios(self) -> list[_Scenario]:
        """Return every scenario, or none after recording the first conflict between keys."""
        try:
            return [self._scenario(keys) for keys in self.experiment.scenarios()]
        except Conflict as conflict:
            self.experiment.complain(conflict.key, str(conflict))
            return []

    def _code_identity(self, array: Array, estimator: str, options: Options) -> list[str]:
        """Return the strings that stand for a point's estimator and its array's plugin in its id.

        They are the estimator's name and version, the digest of the plugin that defines the array,
        and the estimator's options. Any that is absent is left out, and stored ids rest on that.
        """
        parts = [
            estimator,
            self.registry.estimators[estimator].version,
            self.registry.arrays[array.family].digest if array.family else None,
            json.dumps(options) if options else None,
        ]
        return [part for part in parts if part]

    def _point(
        self,
        array: Array,
        estimator: Entry,
        label: str,
        scenario: _Scenario,
        option_cells: dict[str, Setting],
    ) -> Point:
        """Make the point of one array, one estimator and one scenario."""
        settings = self.experiment.settings
        name = estimator.name
        method = self.registry.estimators[name]
        options = self.options.arguments(estimator, scenario.keys)
        code_identity = self._code_identity(array, name, options)
        return Point(
            id=point_id(array.positions, scenario.scene, settings["seed"], *code_identity),
            experiment=settings["name"],
            array=array,
            estimator=label,
            method=None if label == name else name,  # None means that the label is the name
            options=options,
            built_in=method is METHODS.get(name),
            scene=scenario.scene,
            coupling=scenario.coupling,
            # Points with no options share their scenario's dict, which saves memory in a large job.
            settings=(scenario.cells | option_cells) if option_cells else scenario.cells,
            swept=tuple(self.experiment.sweep),
            infeasible=infeasibility(method, options, array.positions, scenario.cells),
            # `precision` may stop a point only after a probe: extra trials that seek rare misses.
            probed="precision" in settings,
            **{key: settings[key] for key in _POINT_KEYS if key in settings},
        )

    def make_points(
        self,
        arrays: dict[Entry, _ArrayVariants],
        estimator_labels: dict[Entry, str],
        scenarios: list[_Scenario],
    ) -> list[Point]:
        """Return the points in the table's order: by array, then estimator, then scenario."""
        swept_scenario_keys = [
            key for key in self.experiment.sweep if not key.startswith(OPTION_PREFIX)
        ]
        points: dict[object, Point] = {}
        for entry, estimator, scenario in itertools.product(arrays, estimator_labels, scenarios):
            array_options = self.options.arguments(entry, scenario.keys)
            # The cell can serve as a key, since `table_cells` leaves a number as it is.
            array = arrays[entry].get((scenario.cells.get("sensors"), array_options))
            if array is None:  # it has a size of its own, and goes with the first `sensors` only
                continue
            option_cells = self.options.cells([entry, estimator, *scenario.entries], scenario.keys)
            label = estimator_labels[estimator]
            point = self._point(array, estimator, label, scenario, option_cells)
            # Scenarios that differ only in options which apply to none of this point's entries
            # would give the same row, so only the first of them is kept.
            swept_values = [repr(scenario.keys[key]) for key in swept_scenario_keys]
            row = (entry, estimator, *swept_values, *option_cells.items())
            points.setdefault(row, point)
        return list(points.values())


def _check_not_all_ambiguous(experiment: Experiment, points: list[Point]) -> None:
    """Complain if every point's array has aliases, since the experiment could then show nothing."""
    if all(ambiguity(point.array.positions, float(point.settings["spacing"])) for point in points):
        # `spacing` is in wavelengths. Up to half of one, aliases can come only from a common factor
        # of the positions, so the arrays are to blame.
        key = "spacing" if float(points[0].settings["spacing"]) > 0.5 else "arrays"
        experiment.complain(key, str(points[0].infeasible))


def expand(experiment: Experiment, registry: Registry, all_keys_valid: bool) -> list[Point]:
    """Return an experiment's points, or none if the job has errors before they are made.

    The last check, that not every array has aliases, may record an error and still return points.
    So the caller must look at the document's errors in either case.

    `all_keys_valid` is false if the job had errors when it was loaded. Loading drops each key that
    has an error, so nothing is then reported as missing.
    """
    expansion = _Expansion(experiment, registry, all_keys_valid)
    expansion.check_for_repeated_values()
    if all_keys_valid:
        expansion.check_for_omissions()
    arrays = expansion.build_arrays()
    estimator_labels = expansion.check_estimators()
    scenarios = expansion.make_scenarios()
    if experiment.document.errors:
        return []
    points = expansion.make_points(arrays, estimator_labels, scenarios)
    _check_not_all_ambiguous(experiment, points)
    return points
