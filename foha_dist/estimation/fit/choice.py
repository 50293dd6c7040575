"""The one test that chooses among models: for sources, sensors and non-circularity alike.

A richer model is chosen if it lowers the residuals by more than chance would. The "evidence" for it
is the sum over the two orders of

    (simpler residual - richer residual) / (unit variance * variance scale).

For independent Gaussian snapshots the scale is about 1, and if the simpler model is true the
evidence is chi-squared, with one degree of freedom for each added parameter. Other data vary more,
which the scale allows for (sampling.py). The evidence must pass a "threshold", an upper quantile of
that distribution.
"""

import numpy as np
import scipy.special

from foha_dist.estimation.fit.cost import MomentFit
from foha_dist.estimation.fit.descent import NormalEquations
from foha_dist.estimation.fit.sampling import CHANCE, block_limit
from foha_dist.estimation.fit.sensors import SensorModel

SOURCE_CHANCE = 1e-3
"""How often noise passes for a source, anywhere among the directions searched."""
_PARAMETERS_PER_SOURCE = 3
"""A direction, a power and a kurtosis."""
_LARGEST_SHARE = 0.999
"""Keeps log(1 - s) finite in `evidence_from_rises`."""


def explains_data(fit: MomentFit, chance: float = CHANCE) -> bool:
    """Whether the model fits: sampling error can account for both of its residuals."""
    return fit.sampling.explains_residuals(chance)


def evidence_by_order(
    simpler: MomentFit, richer: MomentFit, variance_scales: np.ndarray | None = None
) -> np.ndarray:
    """Return each order's evidence for the richer of two fits to the same moments.

    The variance scales are the richer fit's unless they are given.
    """
    if variance_scales is None:
        variance_scales = richer.sampling.variance_scales
    drops = simpler.sampling.residuals - richer.sampling.residuals
    return drops / (richer.sampling.unit_variances * variance_scales)


def evidence(simpler: MomentFit, richer: MomentFit) -> float:
    """Return the evidence of both orders together."""
    return float(evidence_by_order(simpler, richer).sum())


def cumulant_evidence(simpler: MomentFit, richer: MomentFit) -> float:
    """Return the evidence of the fourth order alone, which Gaussian noise does not bias."""
    return float(evidence_by_order(simpler, richer)[1])


def evidence_from_rises(fit: MomentFit, rises: np.ndarray, sources: int | slice) -> np.ndarray:
    """Return the evidence for `sources`, from how much each order's residual rises without each.

    `rises` is 2 x sources, or has 2 entries for one source. The second order's rise is s^2, where s
    is the source's share of the power in its whitened beam, so it stays under 1 however strong the
    source is. It is replaced by -2 (log(1 - s) + s), which has the form of a log-likelihood ratio:
    it equals s^2 for a weak source and goes on rising for a strong one. A negative rise is kept.
    """
    share = np.minimum(np.sqrt(np.maximum(rises[0], 0)), _LARGEST_SHARE)
    second = np.minimum(rises[0], 0) - 2 * (np.log1p(-share) + share)
    sampling = fit.sampling
    variances = (sampling.unit_variances[:, None] * sampling.source_variance_scales)[:, sources]
    return second / variances[0] + rises[1] / variances[1]


def source_evidence(fit: MomentFit) -> np.ndarray:
    """Return the evidence for each source, with the other directions held."""
    return evidence_from_rises(fit, fit.residual_rises(), slice(None))


def threshold(parameters: int) -> float:
    """Return what chi-squared with this many degrees of freedom exceeds with probability CHANCE."""
    return float(scipy.special.chdtri(parameters, CHANCE))


def source_threshold(fit: MomentFit) -> float:
    """Return the evidence that one more source needs.

    A false source has its pick of the array's beams, which number twice the aperture in
    wavelengths. So SOURCE_CHANCE is divided among them.
    """
    beams = max(fit.moments.positions[-1] * fit.objective.endfire_omega / np.pi, 1)
    return float(scipy.special.chdtri(_PARAMETERS_PER_SOURCE, SOURCE_CHANCE / beams))


def sensor_threshold(richer: MomentFit, simpler: SensorModel) -> float:
    """Return the evidence that a fit's sensors need against simpler ones.

    It is the chi-squared threshold, or more if the blocks scatter more along the added parameters.
    An error e in the data lets a set of parameters lower the cost by g^T H^-1 g, where g = J^T e
    and H = J^T J. The added parameters' part of that is its value for all the parameters less its
    value for the simpler model's. Taken between each two blocks' errors, it gives the inner
    products that `block_limit` needs.
    """
    gaussian = threshold(richer.sensors.parameter_count - simpler.parameter_count)
    added = richer.sensors.parameters_beyond(simpler)
    if not added.any() or not richer.source_count:
        return gaussian
    equations = NormalEquations(richer)
    sides = equations.block_right_sides()
    source_parameters = sides.shape[1] - len(added)
    shared = np.append(np.ones(source_parameters, bool), ~added)
    products = sides @ equations.solve(sides.T)
    products -= sides[:, shared] @ equations.solve(sides[:, shared].T, among=shared)
    products *= richer.moments.chi2_per_cost / richer.sampling.inflation.min()
    return max(gaussian, block_limit(products, added.sum(), CHANCE))
