"""Real-valued sources: the same fit on [Re x; Im x], with a carrier phase for each source.

That takes in the pseudo-covariance E x x^T and the other two forms of the cumulant, and doubles the
dimensions that the sources are spread over. As in cost.py, x is a snapshot of N sensors, y is the
whitened snapshot, and w_i is the whitened steering vector of source i, at unit length. The limits
here are empirical.
"""

import numpy as np

from foha_dist.estimation.fit.choice import evidence_by_order, explains_data, threshold
from foha_dist.estimation.fit.cost import MomentFit, Objective
from foha_dist.estimation.fit.descent import descend
from foha_dist.estimation.fit.whitening import measure_moments, stack_parts, whiten_snapshots
from foha_dist.estimation.moments.streamed import transformed

_MOST_SENSORS = 32
"""The cumulants take memory in proportion to N^4, and several times more than the complex ones."""
_FEWEST_SNAPSHOTS_PER_SENSOR = 10
"""With fewer, whitening twice the dimensions costs more than it gains."""
_CONDITIONS = (30.0, 1e3, 1e5, np.inf)
"""The stages of whitening. None goes beyond the noise."""
_RIDGE = 1e-9


def pseudo_powers(fit: MomentFit) -> np.ndarray:
    """Return each source's E s^2 from a complex fit, in the units of `fit.powers`.

    These are the q that minimise ||E y y^T - sum_i q_i w_i w_i^T||^2, whose Gram matrix is
    (w_i^H w_j)^2. For a real-valued source, |q| is its power and arg q twice its carrier phase,
    taken at the sensors' mean position. So that phase is known only modulo pi.
    """
    moments = fit.moments
    pairs = moments.pairs
    rescaling = np.sqrt(moments.covariance_diagonal[pairs.members].prod(axis=1) * pairs.counts)
    with_data = fit.pair_atoms.conj().T @ (moments.blocks.pseudo_covariance * rescaling)
    return np.linalg.solve(fit.atom_products**2 + _RIDGE * np.eye(fit.source_count), with_data)


def _has_quadrature_power(real_fit: MomentFit, complex_fit: MomentFit) -> bool:
    """Whether the test finds that some source is not real-valued.

    The richer model has a second source at each direction, a quarter of a cycle from the first,
    which adds a power and a kurtosis.
    """
    assert real_fit.phases is not None
    phases = np.append(real_fit.phases, real_fit.phases + np.pi / 2)
    doubled = MomentFit(real_fit.objective, np.tile(real_fit.omega, 2), real_fit.sensors, phases)
    # A drifting carrier would pass for scatter among the real blocks, so the variance scales come
    # from the complex ones.
    evidence = evidence_by_order(real_fit, doubled, complex_fit.sampling.inflation).sum()
    return evidence > threshold(2 * real_fit.source_count)


def widely_linear_fit(complex_fit: MomentFit, snapshots: np.ndarray) -> MomentFit | None:
    """Return the widely linear fit if every source is real-valued and it fits, or else None."""
    count = complex_fit.source_count
    positions = complex_fit.moments.positions
    too_short = complex_fit.moments.snapshot_count < _FEWEST_SNAPSHOTS_PER_SENSOR * len(positions)
    if not count or len(positions) > _MOST_SENSORS or too_short:
        return None
    pseudo = pseudo_powers(complex_fit)
    if np.abs(pseudo).sum() < complex_fit.powers[:count].sum() / 2:
        return None  # nearer circular than real, and not worth a second pass over the data

    moments = measure_moments(whiten_snapshots(transformed(snapshots, stack_parts)), positions)
    objective = Objective(moments=moments, endfire_omega=complex_fit.objective.endfire_omega)
    fit = MomentFit(objective, complex_fit.omega, complex_fit.sensors, np.angle(pseudo) / 2)
    sharpest = moments.sharpest_condition(count)
    for condition in sorted({min(each, sharpest) for each in _CONDITIONS}):
        fit = descend(fit.refitted(moments=moments.at_condition(condition)), steps=8, tolerance=0.1)
    if _has_quadrature_power(fit, complex_fit) or not explains_data(fit):
        return None
    return fit
