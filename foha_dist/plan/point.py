"""A point of a job, its identity, and the plan that lists them all."""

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
    experiment: str
    array: Array
    estimator: str
    """What tables call it."""
    method: str | None = None
    """Its name, if that is not its label."""
    options: Options = ()
    built_in: bool | None = None
    """Whether the estimator is ours. Plans of release 0.1 do not say."""
    seed: int
    scene: Scene | None
    """None where the job asks for geometry only."""
    coupling: Coupling | None = None
    """The coefficients for the leakage column, if not the paper's."""
    settings: dict[str, Setting]
    """The scenario keys and options as the table shows them. A swept option may be absent."""
    swept: tuple[str, ...] = ()
    trials: int
    precision: float | None = None
    min_trials: int = 100
    probed: bool = False
    """Whether `precision` waits for a probe. Folders from before there were any keep their rows."""
    max_misses: int | None = None
    ospa_cutoff_deg: float = 2.0
    trial_timeout: float | None = None
    infeasible: str | None = None

    @property
    def call(self) -> Call:
        """What to run on each trial's snapshots."""
        return Call(self.method or self.estimator, self.options)

    @property
    def own_method(self) -> str | None:
        """The estimator's name if it is built in, and not a plugin's of the same name."""
        first = self.estimator in ("ss-music", "cumulant-fit", "ss-esprit", "coarray-music")
        return self.call.name if (first if self.built_in is None else self.built_in) else None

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
    plugin_digest: str | None = None
    warnings: tuple[str, ...] = ()


@lru_cache(maxsize=1024)
def _scene_text(scene: Scene | None) -> str:
    fields = dataclasses.fields(scene) if scene else ()
    given = {f.name: value for f in fields if (value := getattr(scene, f.name)) != f.default}
    return json.dumps(given, sort_keys=True, default=dataclasses.asdict)


def point_id(positions: Positions, scene: Scene | None, seed: int, *method: str) -> str:
    """Hash what determines a point's trials: not its label, and not how many there are."""
    text = json.dumps([NUMERICS_VERSION, positions, seed, method]) + _scene_text(scene)
    # The letter keeps a spreadsheet from reading an id such as 1234e56 as a number.
    return "p" + hashlib.sha256(text.encode()).hexdigest()[:15]
