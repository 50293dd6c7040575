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

_MOST_TRIED = 2000  # sets of survivors; with more, each trial finds out for itself


def obstacle(method: Method, options: Options, size: ProblemSize, spacing: float) -> str | None:
    """Say why these sensors cannot give an answer, if so."""
    return ambiguity(size.positions, spacing) or method.refusal(size, **dict(options))


def infeasibility(
    method: Method, options: Options, positions: Positions, keys: Mapping[str, Any]
) -> str | None:
    """Say why no trial of a point could give an answer, if so."""

    def cause(kept: Positions) -> str | None:
        shifted = tuple(position - kept[0] for position in kept)
        size = ProblemSize(shifted, keys.get("sources", 0), keys.get("snapshots", math.inf))
        return obstacle(method, options, size, float(keys["spacing"]))

    failed, count = keys.get("failed_sensors", 0), len(positions)
    if (whole := cause(positions)) or not failed:
        return whole
    if count - failed < 2:
        return f"{failed} failures leave fewer than 2 of {count} sensors"
    survivors = itertools.combinations(positions, count - failed)
    if math.comb(count, failed) <= _MOST_TRIED and all(map(cause, survivors)):
        return f"whichever {failed} of the sensors fail, the rest cannot do it, as in: " + str(
            cause(positions[:-failed])
        )
    return None
