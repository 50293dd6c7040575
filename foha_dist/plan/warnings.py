"""Warnings about a job that is valid, but whose results are likely to mislead."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from foha_dist.plan.point import Point
from foha_dist.plugins.registry import Registry
from foha_dist.signals.scene import Scene

# A plugin's signal is drawn this many times, with at most this many symbols, to measure its power.
_POWER_DRAWS = 16
_MOST_SYMBOLS = 10_000
# How far the mean power may be from 1, in addition to the standard deviation between the draws.
_POWER_TOLERANCE = 0.02


def _measured_powers(draw: Callable[..., np.ndarray], scene: Scene) -> np.ndarray:
    """Return the mean of |s|^2 over the sources and the symbols, for each of several draws."""
    sources = len(scene.angles_deg)
    symbols = min(math.ceil(scene.snapshots / scene.oversampling), _MOST_SYMBOLS)
    powers = []
    for seed in range(_POWER_DRAWS):
        parts = draw(np.random.default_rng(seed), sources, symbols, **dict(scene.signal_options))
        # `parts` is 2 x sources x symbols, real and imaginary: its mean square is half the power.
        powers.append(2 * np.mean(parts.astype(float) ** 2))
    return np.array(powers)


def _signal_warnings(points: list[Point], registry: Registry) -> Iterator[str]:
    """Warn of each plugin's signal whose power is not 1, which `snr_db` assumes that it is."""
    scenes = [point.scene for point in points if point.scene]
    one_for_each_signal = {(scene.signal, scene.signal_options): scene for scene in scenes}
    for scene in one_for_each_signal.values():
        draw = registry.signals[scene.signal].function
        if not draw or not scene.angles_deg:
            continue
        try:
            powers = _measured_powers(draw, scene)
        except Exception:  # the first trial will report it, as its point's error
            continue
        power = powers.mean()
        if abs(power - 1) > _POWER_TOLERANCE + powers.std():
            yield f"`snr_db` is for unit power, but the signal `{scene.signal}` has {power:.3g}"


def _point_warnings(point: Point, registry: Registry) -> Iterator[str]:
    if not (point.runnable and point.scene):
        return
    if point.scene.signal == "gaussian" and registry.estimators[point.call.name].order == 4:
        cause = "Gaussian sources have no fourth-order cumulant"
        yield f"{cause}, so that of `{point.estimator}` holds only noise"
    if point.scene.spacing == 0.5 and 90 in map(abs, point.scene.angles_deg):
        yield "at spacing 0.5, +90 and -90 degrees look the same: expect 180-degree errors"


def warnings_about(points: list[Point], registry: Registry) -> tuple[str, ...]:
    """Return the warnings about a job's points, each one once."""
    warnings = [warning for point in points for warning in _point_warnings(point, registry)]
    warnings += _signal_warnings(points, registry)
    infeasible = [point for point in points if point.infeasible]
    if infeasible:
        example = f"{infeasible[0].array.name}: {infeasible[0].infeasible}"
        warnings.append(f"{len(infeasible):,} of {len(points):,} points are infeasible ({example})")
    return tuple(dict.fromkeys(warnings))
