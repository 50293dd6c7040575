"""Estimators by name."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from foha_dist.arrays.coarray import Positions, consecutive_reach, difference_reach
from foha_dist.estimation.esprit import ss_esprit
from foha_dist.estimation.fit.estimator import cumulant_fit
from foha_dist.estimation.model import Estimate, SensorArray
from foha_dist.estimation.music import coarray_music, ss_music


@dataclass(frozen=True)
class Method:
    """An estimator and what the planner must know about it."""

    estimate: Callable[[np.ndarray, SensorArray, int], Estimate]
    order: int | None
    """4 or 2: the co-array that limits the number of sources. None sets no limit."""
    version: str = "1"
    """Part of a point's identity. Change it whenever the estimates could change."""

    def refusal(self, positions: Positions, sources: int) -> str | None:
        """Say why this many sources cannot be estimated with this array, if so."""
        if self.order == 4 and sources > (reach := consecutive_reach(positions)):
            return f"{sources} sources, but this array identifies at most U = {reach}"
        if self.order == 2 and sources > (reach := difference_reach(positions)):
            return f"{sources} sources, but this array's differences identify at most {reach}"
        return None


METHODS: dict[str, Method] = {
    "ss-music": Method(ss_music, 4),
    "cumulant-fit": Method(cumulant_fit, 4),
    "ss-esprit": Method(ss_esprit, 4),
    "coarray-music": Method(coarray_music, 2),
}
