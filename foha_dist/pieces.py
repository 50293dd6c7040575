"""The parts of a trial, for users who write an estimator or look into one trial."""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from foha_dist import limits
from foha_dist.arrays.coarray import Positions, difference_weights, lag_weights, normalise
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.errors import InputError
from foha_dist.estimation.moments import statistics
from foha_dist.job.load import JobSource, Overrides
from foha_dist.numerics.threads import one_thread
from foha_dist.plan.planner import make_plan
from foha_dist.plugins.plugin import PluginPaths, read_plugin
from foha_dist.plugins.registry import open_registry
from foha_dist.trials.simulation import Trial, draw_trial
from foha_dist.trials.work import Simulation


class Coarray(NamedTuple):
    """Every lag that occurs, of both signs and in order, and how often each does."""

    lags: np.ndarray
    weights: np.ndarray


def _checked(positions: Sequence[int], order: int) -> Positions:
    if order not in (2, 4):
        raise InputError(f"`order` is 2 or 4, not {order!r}")
    return normalise(positions)


def coarray(positions: Sequence[int], order: int = 4) -> Coarray:
    """Return the lags p_a - p_b (order 2) or p_a + p_b - p_c - p_d (order 4), with their counts."""
    half = (difference_weights if order == 2 else lag_weights)(_checked(positions, order))
    weights = np.concatenate([half[:0:-1], half]).astype(np.int64)
    return Coarray(np.flatnonzero(weights) - len(half) + 1, weights[weights > 0])


def virtual_signal(snapshots: ArrayLike, positions: Sequence[int], order: int = 4) -> np.ndarray:
    """Return z[0..U]: the mean cumulant, or covariance, at each lag up to the first hole.

    Row n of the snapshots is at `positions[n]`. z[-l] is the conjugate of z[l].
    """
    array, data = SensorArray(positions=_checked(positions, order)), np.asarray(snapshots)
    if (
        data.dtype.kind not in "iufc"
        or data.ndim != 2
        or len(data) != len(positions)
        or not data.size
    ):
        cause = f"{len(positions)} sensors x snapshots, not {data.dtype} of shape {data.shape}"
        raise InputError(f"snapshots must be numbers, {cause}")
    data = data[np.argsort(positions)].astype(complex, order="C", copy=False)
    if not np.isfinite(largest := np.abs(data.view(float)).max()):
        raise InputError("the snapshots hold NaN or infinity")
    if order == 2:
        return statistics.second_order(data, array)
    # Fourth powers soon leave single precision's range. A power of two changes no digit.
    scale = np.ldexp(1.0, np.frexp(largest)[1])
    return statistics.fourth_order((data / scale).astype(np.complex64), array) * scale**4


def simulate(
    job: JobSource,
    trial: int = 0,
    *,
    overrides: Overrides = (),
    plugin: PluginPaths = None,
    point: str | None = None,
) -> Trial:
    """Return one trial as a run's estimators see it.

    The job must have one array and one scene, unless `point` gives the id of one of its points.
    """
    if not 0 <= operator.index(trial) < limits.TRIALS:
        raise InputError(f"trials are numbered from 0 and below {limits.TRIALS:,}, not {trial}")
    code = read_plugin(plugin)
    points = [
        each for each in make_plan(job, overrides, code).points if each.id.startswith(point or "")
    ]
    if not points:
        raise InputError(f"the job has no point `{point}`; see the `point` column of results.csv")
    if not all(each.scene for each in points):
        raise InputError("the job has no scene: it needs sources, `snr_db` and `snapshots`")
    simulation, *others = dict.fromkeys(map(Simulation.of, points))
    if others:
        raise InputError(
            f"the job has {len(others) + 1} pairs of array and scene; "
            "narrow it with `overrides`, or give a `point`"
        )
    if len(simulation.positions) - simulation.scene.failed_sensors < 2:
        raise InputError(str(points[0].infeasible))
    with one_thread(), open_registry(code) as names:
        drawn = draw_trial(simulation, int(trial), names)
    return drawn._replace(snapshots=drawn.snapshots.astype(complex))
