"""Real-valued sources: the same fit on [Re x; Im x], with a carrier phase for each source.

That takes in the pseudo-covariance and the other two forms of the cumulant, and doubles the
dimensions that the sources are spread over.
"""

import numpy as np

from foha_dist.estimation.fit.choice import bar, drops, fits, sampling
from foha_dist.estimation.fit.cost import Fit, Problem
from foha_dist.estimation.fit.descent import descend
from foha_dist.estimation.fit.whitening import stacked, whitened, whitened_statistics
from foha_dist.estimation.moments.streamed import transformed

_MOST_SENSORS = 32  # the cumulants take four times the memory, and N^4 of it
_SNAPSHOTS_A_SENSOR = 10  # with fewer, whitening twice the dimensions costs more than it gains


def pseudo_powers(fit: Fit) -> np.ndarray:
    """Return each source's E s^2 in the units of `fit.powers`; its angle is twice the carrier's."""
    data = fit.problem.statistics
    scale = np.sqrt(data.second[data.pairs.members].prod(axis=1) * data.pairs.counts)
    target = fit.squares.conj().T @ (data.blocks.pseudo * scale)
    return np.linalg.solve(fit.gram**2 + 1e-9 * np.eye(len(fit)), target)


def widely_linear(fit: Fit, snapshots: np.ndarray) -> Fit:
    """Return the widely linear fit if the test finds every source real-valued, or else `fit`."""
    data, count = fit.problem.statistics, len(fit)
    sensors = len(data.positions)
    if not count or sensors > _MOST_SENSORS or data.snapshots < _SNAPSHOTS_A_SENSOR * sensors:
        return fit
    pseudo = pseudo_powers(fit)
    if np.abs(pseudo).sum() < fit.powers[:count].sum() / 2:
        return fit  # nearer circular than real, and not worth a second pass over the data
    whole = whitened_statistics(*whitened(transformed(snapshots, stacked)), data.positions)
    problem = Problem(statistics=whole, edge=fit.problem.edge)
    real = Fit(problem, fit.omega, fit.sensors, np.angle(pseudo) / 2)
    sharpest = whole.sharpest(count)
    for condition in sorted({min(each, sharpest) for each in (30.0, 1e3, 1e5, np.inf)}):
        real = descend(real.under(statistics=whole.limited(condition)), 8, 0.1)
    assert real.phases is not None
    # A source that is not real-valued has power in quadrature too. A drifting carrier would pass
    # for scatter among the real blocks, so the scale comes from the complex ones.
    phases = np.append(real.phases, real.phases + np.pi / 2)
    both = Fit(real.problem, np.tile(real.omega, 2), real.sensors, phases)
    circular = drops(real, both, sampling(fit).inflation).sum() > bar(2 * count)
    return fit if circular or not fits(real) else real
