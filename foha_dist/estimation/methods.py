"""Estimators by name."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from foha_dist.arrays.coarray import Positions, consecutive_reach, difference_reach
from foha_dist.estimation.model import Estimate, SensorArray

Estimator = Callable[[np.ndarray, SensorArray, int], Estimate]


@dataclass(frozen=True)
class Method:
    """An estimator and what the planner must know about it."""

    estimate: Estimator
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


def _at(name: str) -> Estimator:
    """Import an estimator only when it runs, so that a wrong job is refused without that wait."""
    return lambda *arguments: pkgutil.resolve_name(f"{__package__}.{name}")(*arguments)


METHODS: dict[str, Method] = {
    "ss-music": Method(_at("music:ss_music"), 4),
    "cumulant-fit": Method(_at("fit.estimator:cumulant_fit"), 4),
    "ss-esprit": Method(_at("esprit:ss_esprit"), 4),
    "coarray-music": Method(_at("music:coarray_music"), 2),
}
