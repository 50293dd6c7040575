"""Whether an estimator can work with an array, whole or after some of its sensors have failed."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

from foha_dist.arrays.ambiguity import ambiguity
from foha_dist.arrays.coarray import Positions
from foha_dist.estimation.method import Method
from foha_dist.estimation.refusals import ProblemSize
from foha_dist.options import Options

# The most sets of surviving sensors that are tried. With more, each trial checks its own set.
_MOST_SURVIVOR_SETS = 2000


def obstacle(method: Method, options: Options, size: ProblemSize, spacing: float) -> str | None:
    """Say why these sensors cannot give an answer: they have aliases, or the estimator refuses.

    Aliases are different directions that have the same steering vector.
    `spacing` is the unit of the positions, in wavelengths. None means that nothing is in the way.
    """
    return ambiguity(size.positions, spacing) or method.refusal(size, **dict(options))


def infeasibility(
    method: Method, options: Options, positions: Positions, settings: Mapping[str, Any]
) -> str | None:
    """Say why no trial of a point could give an answer, or return None if one might.

    `settings` holds the point's scenario keys. A job of geometry only may lack some of them.
    """

    def obstacle_with(working: Positions) -> str | None:
        from_zero = tuple(position - working[0] for position in working)
        size = ProblemSize(
            from_zero, settings.get("sources", 0), settings.get("snapshots", math.inf)
        )
        return obstacle(method, options, size, float(settings["spacing"]))

    with_all_sensors = obstacle_with(positions)
    failed = settings.get("failed_sensors", 0)
    if with_all_sensors or not failed:
        return with_all_sensors
    sensors = len(positions)
    if sensors - failed < 2:
        return f"{failed} failures leave fewer than 2 of {sensors} sensors"
    if math.comb(sensors, failed) > _MOST_SURVIVOR_SETS:
        return None
    survivor_sets = itertools.combinations(positions, sensors - failed)
    if all(obstacle_with(survivors) for survivors in survivor_sets):
        example = obstacle_with(positions[:-failed])
        return f"whichever {failed} of the sensors fail, the rest cannot do it, as in: {example}"
    return None
