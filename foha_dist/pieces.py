"""The parts of a trial, for users who write an estimator or look into one trial.

These public functions check their arguments, and then call the code that a run uses. Throughout,
p_n is the position of sensor n, a whole number of spacings, and N is the number of sensors.
"""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from foha_dist import limits
from foha_dist.arrays.coarray import difference_weights, lag_weights, normalise
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.errors import InputError
from foha_dist.estimation.moments import statistics
from foha_dist.job.load import JobSource, Overrides
from foha_dist.numerics.peaks import refined_peaks
from foha_dist.numerics.threads import one_thread
from foha_dist.plan.planner import make_plan
from foha_dist.plan.point import Point
from foha_dist.plugins.naming import Includes, Plugins, read_plugin
from foha_dist.plugins.registry import open_registry
from foha_dist.trials.preparation import prepare
from foha_dist.trials.simulation import Trial, draw_trial
from foha_dist.trials.work import Simulation


class Coarray(NamedTuple):
    """Every lag that occurs, of both signs and in increasing order, and how often each does."""

    lags: np.ndarray
    weights: np.ndarray


def _check_order(order: int) -> None:
    if order not in (2, 4):
        raise InputError(f"`order` is 2 or 4, not {order!r}")


def coarray(positions: Sequence[int], order: int = 4) -> Coarray:
    """Return the lags p_a - p_b (order 2) or p_a + p_b - p_c - p_d (order 4), with their counts.

    Each index runs over all N sensors, so the weights add up to N^order.
    """
    _check_order(order)
    count_lags = difference_weights if order == 2 else lag_weights
    one_sided = count_lags(normalise(positions))  # at lags 0..L; lag -l occurs as often as lag l
    weights = np.concatenate([one_sided[:0:-1], one_sided]).astype(np.int64)  # at lags -L..L
    largest_lag = len(one_sided) - 1
    return Coarray(lags=np.flatnonzero(weights) - largest_lag, weights=weights[weights > 0])


def virtual_signal(snapshots: ArrayLike, positions: Sequence[int], order: int = 4) -> np.ndarray:
    """Return z[0..U]: the mean cumulant, or covariance, at each lag up to the first hole.

    `snapshots` is x, sensors x snapshots, and its row n is the sensor at `positions[n]`. U is the
    largest integer such that lags 0..U are all in the co-array of this order. Write <.> for the
    mean over the snapshots, and * for the conjugate. The signals are taken to have zero mean.

    - For order 2, z[l] is the mean of <x_a x_b*> over the pairs with p_a - p_b = l.
    - For order 4, it is the mean, over the quadruples with p_a + p_b - p_c - p_d = l, of

        <x_a x_b x_c* x_d*> - <x_a x_c*> <x_b x_d*> - <x_a x_d*> <x_b x_c*> - <x_a x_b> <x_c* x_d*>

      For this the snapshots are rounded to single precision.

    z[-l] is the conjugate of z[l], and is not returned.
    """
    _check_order(order)
    array = SensorArray(positions=normalise(positions))
    data = np.asarray(snapshots)
    is_numeric = data.dtype.kind in "iufc"
    if not is_numeric or data.ndim != 2 or len(data) != len(positions) or not data.size:
        cause = f"{len(positions)} sensors x snapshots, not {data.dtype} of shape {data.shape}"
        raise InputError(f"snapshots must be numbers, {cause}")
    # The array's positions are sorted, so the rows must be too.
    data = data[np.argsort(positions)].astype(complex, order="C", copy=False)
    largest_part = np.abs(data.view(float)).max()  # real or imaginary
    if not np.isfinite(largest_part):
        raise InputError("the snapshots hold NaN or infinity")
    if order == 2:
        return statistics.second_order(data, array)
    # Fourth powers soon leave single precision's range, so the data is scaled to below 1. The
    # scale is a power of two, which changes no digit.
    _, exponent = np.frexp(largest_part)
    scale = np.ldexp(1.0, exponent)
    return statistics.fourth_order((data / scale).astype(np.complex64), array) * scale**4


def _only_simulation(points: Sequence[Point], id_prefix: str | None) -> Simulation:
    """Return the one simulation of the points whose ids begin so, or say why there is not one."""
    chosen = [each for each in points if each.id.startswith(id_prefix or "")]
    if not chosen:
        raise InputError(
            f"the job has no point `{id_prefix}`; see the `point` column of results.csv"
        )
    if not all(each.scene for each in chosen):
        raise InputError("the job has no scene: it needs sources, `snr_db` and `snapshots`")
    simulation, *others = dict.fromkeys(map(Simulation.of, chosen))
    if others:
        raise InputError(
            f"the job has {len(others) + 1} pairs of array and scene; "
            "narrow it with `overrides`, or give a `point`"
        )
    working_sensors = len(simulation.positions) - simulation.scene.failed_sensors
    if working_sensors < 2:
        raise InputError(str(chosen[0].infeasible))
    return simulation


def peaks(values: ArrayLike, grid_deg: ArrayLike, count: int) -> np.ndarray:
    """Return the angles of a spectrum's `count` highest peaks, sorted; fewer if it has no more.

    `values[n]` is the spectrum at `grid_deg[n]`, in any scale, decibels too. Either end of the grid
    can be a peak. The others are refined between grid points.
    """
    heights, grid = np.ravel(_as_numbers(values)), np.ravel(_as_numbers(grid_deg))
    if heights.dtype.kind == "c" and np.all(np.abs(heights.imag) <= 1e-6 * np.abs(heights)):
        heights = heights.real
    if heights.dtype.kind not in "biuf" or grid.dtype.kind not in "iuf":
        raise InputError("a spectrum and its grid must be real numbers; take abs() of the spectrum")
    if len(heights) != len(grid):
        raise InputError(f"the spectrum has {len(heights)} values, and its grid has {len(grid)}")
    if not isinstance(count, int | np.integer) or count < 0:
        raise InputError(f"`count` is how many peaks to return, so it cannot be {count!r}")
    if not np.isfinite(grid).all():
        raise InputError("the grid holds NaN or infinity")
    rising, places = np.unique(grid.astype(float), return_index=True)
    return np.sort(refined_peaks(rising, heights[places].astype(float), int(count)))


def _as_numbers(given: Any) -> np.ndarray:
    return np.asarray(given.detach().cpu() if hasattr(given, "detach") else given)


def simulate(
    job: JobSource,
    trial: int = 0,
    *,
    overrides: Overrides = (),
    plugin: Plugins = None,
    include: Includes = None,
    point: str | None = None,
) -> Trial:
    """Return one trial as a run's estimators see it: its snapshots, true angles and array.

    The snapshots are sensors x snapshots, in double precision. The job must have one array and one
    scene, unless `point` gives the id of one of its points, or the start of that id.
    """
    if not 0 <= operator.index(trial) < limits.TRIALS:
        raise InputError(f"trials are numbered from 0 and below {limits.TRIALS:,}, not {trial}")
    if point and plugin:  # a point's id depends on all the plugin's files
        plan, plugin_code, _ = prepare(job, overrides, plugin, include)
    else:
        plugin_code = read_plugin(plugin, include)
        plan = make_plan(job, overrides, plugin_code)
    simulation = _only_simulation(plan.points, point)
    with one_thread(), open_registry(plugin_code) as names:
        drawn = draw_trial(simulation, int(trial), names)
    return drawn._replace(snapshots=drawn.snapshots.astype(complex))
