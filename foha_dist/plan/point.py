"""A point of a job, its id, and the plan that lists them all."""

import dataclasses
import hashlib
import json
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from foha_dist.arrays.catalogue import Array
from foha_dist.arrays.coarray import Positions
from foha_dist.arrays.coupling import Coupling
from foha_dist.options import Options
from foha_dist.signals.scene import Scene

NUMERICS_VERSION = 1
"""Raise this with any change to the random streams, the simulation or shared numerical code."""

Setting = int | float | str
"""The value of a scenario key or an option, as a cell of the results."""

# What was built in at the first release, whose stored points have no `built_in`.
_FIRST_RELEASE_ESTIMATORS = ("ss-music", "cumulant-fit", "ss-esprit", "coarray-music")


class Call(NamedTuple):
    """An estimator's name and its options."""

    name: str
    options: Options = ()


@dataclass(frozen=True, kw_only=True, slots=True)
class Point:
    """One array, estimator and scenario: a row of the results.

    Results folders store these, so fields keep their names and new ones need defaults.
    """

    id: str
    """Names its stored trials. See `point_id`."""
    experiment: str
    array: Array
    estimator: str
    """The estimator's label, which is what tables call it."""
    method: str | None = None
    """The estimator's name, if that is not its label."""
    options: Options = ()
    """The estimator's keyword arguments."""
    built_in: bool | None = None
    """Whether the estimator is built in. Plans of the first release do not say."""
    seed: int
    scene: Scene | None
    """None where the job asks for geometry only."""
    coupling: Coupling | None = None
    """The coefficients for the leakage column, if not the paper's."""
    settings: dict[str, Setting]
    """The scenario keys and options as the table shows them. A swept option may be absent."""
    swept: tuple[str, ...] = ()
    """The keys that its experiment sweeps."""
    trials: int
    """How many to run, unless `precision` or `max_misses` stops it sooner."""
    precision: float | None = None
    min_trials: int = 100
    probed: bool = False
    """Whether `precision` may stop it only after a probe: extra trials that look for rare misses.

    This is false in folders that were written without probes, so that their rows stay as they are.
    """
    max_misses: int | None = None
    ospa_cutoff_deg: float = 2.0
    trial_timeout: float | None = None
    """In seconds."""
    on_error: str = "stop"
    convention: str | None = None
    """What a rehearsal found of its estimator's angles; see statistics/conventions.py."""
    caveat: str | None = None
    """Any other doubt that the rehearsal raised."""
    infeasible: str | None = None
    """Why no trial could give an answer, if that is so."""

    @property
    def call(self) -> Call:
        """What to run on each trial's snapshots."""
        return Call(self.method or self.estimator, self.options)

    @property
    def own_method(self) -> str | None:
        """The estimator's name if it is built in, and not a plugin's of the same name."""
        built_in = self.built_in
        if built_in is None:
            built_in = self.estimator in _FIRST_RELEASE_ESTIMATORS
        return self.call.name if built_in else None

    @property
    def runnable(self) -> bool:
        """Whether the point has trials to run."""
        return self.trials > 0 and self.infeasible is None


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A job and its points, in the job's order. Points may share an id, and so their trials."""

    name: str
    job: dict[str, Any]
    """The resolved job: every override applied and every range expanded."""
    points: tuple[Point, ...]
    max_time: float | None = None
    """In seconds."""
    plugin_digest: str | None = None
    bundles: tuple[str, ...] = ()
    """The names under which plugins/ keeps the plugin's parts."""
    warnings: tuple[str, ...] = ()


@lru_cache(maxsize=1024)
def _scene_text(scene: Scene | None) -> str:
    """Return a scene as JSON. Fields at their defaults are left out, so a new one changes no id."""
    fields = dataclasses.fields(scene) if scene else ()
    not_default = {
        field.name: getattr(scene, field.name)
        for field in fields
        if getattr(scene, field.name) != field.default
    }
    return json.dumps(not_default, sort_keys=True, default=dataclasses.asdict)


def point_id(positions: Positions, scene: Scene | None, seed: int, *code_identity: str) -> str:
    """Hash what determines a point's trials, which its labels and its number of trials do not.

    `code_identity` is the estimator's name, version and options, and the digest of any plugin that
    defines the array.
    """
    text = json.dumps([NUMERICS_VERSION, positions, seed, code_identity]) + _scene_text(scene)
    # The letter keeps a spreadsheet from reading an id such as 1234e56 as a number.
    return "p" + hashlib.sha256(text.encode()).hexdigest()[:15]
