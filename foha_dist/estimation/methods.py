"""Estimators by name."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation import refusals
from foha_dist.estimation.estimate import Estimate
from foha_dist.options import NO_OPTIONS, Signature


@dataclass(frozen=True)
class Method:
    """An estimator and what the planner must know about it."""

    estimate: Callable[..., Estimate]
    """Takes snapshots, a SensorArray, the number of sources or None, and its options."""
    refusal: Callable[..., str | None] = lambda *_, **__: None
    """Takes a Task and the options, and says why it cannot be done, if so."""
    version: str = "1"
    """Part of a point's identity. Change it whenever the estimates could change."""
    takes: Signature = NO_OPTIONS
    prepare: Callable[[], object] = lambda: None
    """Does the imports that would otherwise lengthen the first trial."""
    external: bool = False
    """Whether it needs another program, which `prepare` starts."""


@cache
def _load(name: str) -> Any:
    """Import code only when it runs, so that a wrong job is refused without that wait."""
    return pkgutil.resolve_name(f"{__package__}.{name}")


def _method(
    statistic: str | None, solver: str, refusal: Callable[..., str | None], version: str = "1"
) -> Method:
    """Join a function of statistics.py to a solver. The refusal's options are the solver's.

    A solver with no statistic takes the snapshots, and counts for itself.
    """

    def estimate(
        snapshots: np.ndarray, array: SensorArray, sources: int | None, **options: Any
    ) -> Estimate:
        if statistic is None:
            return _load(solver)(snapshots, array, sources, **options)
        data = _load(f"moments.statistics:{statistic}")(snapshots, array)
        if sources is None:
            sources = _load("solvers.counting:count")(snapshots, array, data, refusal, options)
        if not sources:
            return Estimate(angles_deg=np.zeros(0))
        if data.ndim == 1:  # a virtual signal is a uniform array of its own
            return _load(solver)(data, sources, array.spacing, **options)
        return _load(solver)(data, array, sources, **options)

    return Method(
        estimate,
        refusal,
        version,
        takes=Signature.of(refusal, 1),
        prepare=lambda: (_load("moments.statistics"), _load("solvers.counting"), _load(solver)),
    )


METHODS: dict[str, Method] = {
    "ss-music": _method("fourth_order", "solvers.music:virtual_music", refusals.fourth_order),
    "cumulant-fit": _method(None, "fit.estimator:cumulant_fit", refusals.fourth_order, "2"),
    "symbol-fit": _method(None, "symbols.estimator:symbol_fit", refusals.symbols),
    "ss-esprit": _method("fourth_order", "solvers.esprit:virtual_esprit", refusals.fourth_order),
    "coarray-music": _method("second_order", "solvers.music:virtual_music", refusals.second_order),
    "root-music": _method(
        "second_order", "solvers.music:virtual_root_music", refusals.second_order
    ),
    "interpolated-music": _method(
        "all_differences", "solvers.interpolation:interpolated_music", refusals.interpolated
    ),
    "music": _method("covariance", "solvers.beams:music", refusals.music),
    "mvdr": _method("covariance", "solvers.beams:mvdr", refusals.mvdr),
    "bartlett": _method("covariance", "solvers.beams:bartlett", refusals.sensors),
    "sbl": _method("covariance", "solvers.sparse.estimator:sbl", refusals.all_differences),
    "spice": _method("covariance", "solvers.sparse.estimator:spice", refusals.all_differences),
}
FITS = {"cumulant-fit", "symbol-fit"}
FOURTH_ORDER = {"ss-music", "ss-esprit", *FITS}
