"""The built-in estimators, by name. To add one, write its solver and give it a line here.

method.py explains the fields. The first is the solver, as `module:function` within this package.
"""

from functools import partial

from foha_dist.estimation import costs, refusals
from foha_dist.estimation.method import (
    COVARIANCE,
    CUMULANTS,
    DIFFERENCES,
    DIFFERENCES_WITH_HOLES,
    Method,
)
from foha_dist.options import Signature

# The usual kinds of estimator. A line of the table may override any field of its kind.
_on_covariance = partial(
    Method, statistic=COVARIANCE, order=2, limit=refusals.sensor_covariance, cost=costs.SECOND_ORDER
)
_on_differences = partial(
    _on_covariance, statistic=DIFFERENCES, limit=refusals.second_order, needs_grid=True
)
_sparse = partial(
    _on_covariance, limit=refusals.all_differences, cost=costs.SPARSE, counts_on=DIFFERENCES
)
_on_cumulants = partial(
    Method,
    statistic=CUMULANTS,
    order=4,
    limit=refusals.fourth_order,
    cost=costs.FOURTH_ORDER,
    needs_grid=True,
)
_fit = partial(_on_cumulants, statistic=None, cost=costs.FIT)

METHODS: dict[str, Method] = {
    "ss-music": _on_cumulants("solvers.music:virtual_music"),
    "cumulant-fit": _fit("fit.estimator:cumulant_fit", version="2"),
    "symbol-fit": _fit(
        "symbols.estimator:symbol_fit",
        takes=Signature(alphabet="bpsk"),
        limit=refusals.symbol_fit,
        cost=costs.DECODING,
    ),
    "ss-esprit": _on_cumulants("solvers.esprit:virtual_esprit"),
    "coarray-music": _on_differences("solvers.music:virtual_music", has_theory=True),
    "root-music": _on_differences("solvers.music:virtual_root_music", has_theory=True),
    "interpolated-music": _on_differences(
        "solvers.interpolation:interpolated_music",
        statistic=DIFFERENCES_WITH_HOLES,
        limit=refusals.interpolated_music,
        cost=costs.INTERPOLATION,
    ),
    "music": _on_covariance(
        "solvers.beams:music", takes=Signature(smoothing=False), limit=refusals.music
    ),
    "mvdr": _on_covariance("solvers.beams:mvdr", takes=Signature(loading=0.0), limit=refusals.mvdr),
    "bartlett": _on_covariance("solvers.beams:bartlett", needs_many_snapshots=False),
    "sbl": _sparse("solvers.sparse.estimator:sbl"),
    "spice": _sparse("solvers.sparse.estimator:spice"),
}
