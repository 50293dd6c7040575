"""Estimators by name."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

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
    prepare: Callable[[], object] = lambda: None
    """Does the imports that would otherwise lengthen the first trial."""

    def refusal(self, positions: Positions, sources: int) -> str | None:
        """Say why this many sources cannot be estimated with this array, if so."""
        if self.order == 4 and sources > (reach := consecutive_reach(positions)):
            return f"{sources} sources, but this array identifies at most U = {reach}"
        if self.order == 2 and sources > (reach := difference_reach(positions)):
            return f"{sources} sources, but this array's differences identify at most {reach}"
        return None


def _built_in(name: str, order: int) -> Method:
    """Import an estimator only when it runs, so that a wrong job is refused without that wait."""
    load = partial(pkgutil.resolve_name, f"{__package__}.{name}")
    return Method(lambda *arguments: load()(*arguments), order, prepare=load)


METHODS: dict[str, Method] = {
    "ss-music": _built_in("music:ss_music", 4),
    "cumulant-fit": _built_in("fit.estimator:cumulant_fit", 4),
    "ss-esprit": _built_in("esprit:ss_esprit", 4),
    "coarray-music": _built_in("music:coarray_music", 2),
}
