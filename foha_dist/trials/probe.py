"""Probes: harder copies of a point, in which its rare gross errors are common enough to be seen.

With `precision`, a point stops once the interval of its RMSE is narrow. That could happen before a
rare gross error has come up. So the point also runs trials of its probe, from which
statistics/stopping.py judges what such errors might add. The method is ours.

A probe is its point's scene with H = PROBE_VARIANCE_FACTOR times the variance. It has 1 / H of the
snapshots, and sqrt(H) times the standard deviation of each error in the sensors.
"""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from foha_dist.plan.point import Point
from foha_dist.signals.scene import Scene
from foha_dist.statistics.scores import score
from foha_dist.statistics.stopping import PROBE_TRIALS, PROBE_VARIANCE_FACTOR, RAISED, StoppingRule
from foha_dist.trials.work import Block

_SENSOR_ERROR_FIELDS = ("gain_error_db", "phase_error_deg", "position_error_wavelengths")
"""The fields of a Scene that are standard deviations of Gaussian errors in the sensors."""
_FEWEST_SNAPSHOTS = 2  # as for a job


def rule_of(point: Point) -> StoppingRule:
    """Return the rule that decides when a point has enough trials. The point must have a scene."""
    assert point.scene
    return StoppingRule(
        trials=point.trials,
        sources=len(point.scene.angles_deg),
        precision=point.precision,
        min_trials=point.min_trials,
        max_misses=point.max_misses,
    )


def probe_id(point: Point) -> str | None:
    """Return the id under which a point's probe is stored, or None if it has no probe.

    It is the point's id with `q` for its first letter. A change to how probes are made needs
    another letter, or else stored trials of the old kind would be taken for the new.
    """
    return f"q{point.id[1:]}" if point.runnable and point.probed else None


def _harder_scene(scene: Scene) -> Scene:
    """Return the scene of a probe."""
    # Sensor errors do not average out, so they are made as much worse as the sampling is.
    changes = {
        name: getattr(scene, name) * math.sqrt(PROBE_VARIANCE_FACTOR)
        for name in _SENSOR_ERROR_FIELDS
    }
    changes["snapshots"] = max(scene.snapshots // PROBE_VARIANCE_FACTOR, _FEWEST_SNAPSHOTS)
    return dataclasses.replace(scene, **changes)


def make_probes(points: Iterable[Point]) -> dict[str, Point]:
    """Return the probes of those points that have one, by the probe's id."""
    _, most_trials = PROBE_TRIALS
    probes = {}
    for point in points:
        key = probe_id(point)
        if key and point.scene:
            probes[key] = dataclasses.replace(
                point,
                id=key,
                scene=_harder_scene(point.scene),
                trials=most_trials,
                probed=False,
                on_error="stop",
            )
    return probes


def failed_probe_block(probe: Point, trial: int) -> Block:
    """Return a block of one row, which says that this trial of a probe raised or hung.

    It is stored like any other trial, so that a resumed run comes to the same decision.
    """
    assert probe.scene
    truth = np.array([probe.scene.angles_deg], float)
    no_estimates = np.full_like(truth, np.nan)
    misfits = np.ones(1, bool)
    scores = score(truth, no_estimates, misfits)
    scores["found"] = RAISED
    return Block(
        point=probe.id,
        start=trial,
        truth=truth,
        estimates=no_estimates,
        scores=scores,
        seconds=np.full(1, np.nan, np.float32),
    )
