"""Probes: harder copies of a point, in which its rare misses are common enough to be seen."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from foha_dist.plan.point import Point
from foha_dist.statistics.scores import score
from foha_dist.statistics.stopping import PROBE_HARDSHIP, PROBE_TRIALS, RAISED, Rule
from foha_dist.trials.work import Block

_GAUSSIAN = ("gain_error_db", "phase_error_deg", "position_error_wavelengths")


def rule_of(point: Point) -> Rule:
    """Return what decides when a point with trials stops."""
    assert point.scene
    return Rule(
        trials=point.trials,
        sources=len(point.scene.angles_deg),
        precision=point.precision,
        min_trials=point.min_trials,
        max_misses=point.max_misses,
    )


def probe_id(point: Point) -> str | None:
    """Return the id under which a point's probe is stored, if it has one.

    A change to how probes are made needs another first letter.
    """
    return f"q{point.id[1:]}" if point.runnable and point.probed else None


def probes(points: Iterable[Point]) -> dict[str, Point]:
    """Return the probes of these points, by id."""
    found = {}
    for point in points:
        if (key := probe_id(point)) and (scene := point.scene):
            # Sensor errors do not average out, so they are made as much worse as the sampling is.
            harder = {name: getattr(scene, name) * math.sqrt(PROBE_HARDSHIP) for name in _GAUSSIAN}
            harder["snapshots"] = max(scene.snapshots // PROBE_HARDSHIP, 2)
            scene = dataclasses.replace(scene, **harder)
            found[key] = dataclasses.replace(
                point, id=key, scene=scene, trials=PROBE_TRIALS[1], probed=False
            )
    return found


def raised(probe: Point, trial: int) -> Block:
    """Return the record of a probe's trial that raised. It is stored, so a resumed run agrees."""
    assert probe.scene
    truth = np.array([probe.scene.angles_deg], float)
    nothing = np.full_like(truth, np.nan)
    scores = score(truth, nothing, np.ones(1, bool))
    scores["found"] = RAISED
    return Block(probe.id, trial, truth, nothing, scores, np.full(1, np.nan, np.float32))
