"""The one test that chooses among models: for sources, sensors and non-circularity alike.

A fit has two "orders", the covariance (second) and the cumulants (fourth), and each one's residual
is the squared norm of what the model leaves of it. A richer model is chosen if it lowers the
residuals by more than chance would. The "evidence" for it is the sum over the two orders of

    (simpler residual - richer residual) / (unit variance * variance scale).

The unit variance is that of the order's sampling error along one real dimension, for independent
Gaussian snapshots that are fully whitened. Other data can vary more, which the scale allows for. It
is 1 or more, and is measured from the scatter among B blocks of the snapshots (sampling.py).

If the simpler model is true, the evidence is about chi-squared, with one degree of freedom for each
added parameter. It must pass a "threshold", an upper quantile of that distribution. For an added
source this is only a rough guide, since its power cannot be negative and its direction is searched.
"""

import numpy as np
import scipy.special

from foha_dist.estimation.fit.cost import MomentFit
from foha_dist.estimation.fit.descent import NormalEquations
from foha_dist.estimation.fit.sampling import CHANCE, block_limit
from foha_dist.estimation.fit.sensors import SensorModel

SOURCE_CHANCE = 1e-3
"""The nominal chance that noise passes for a source, anywhere among the directions searched."""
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

    The two variance scales, one for each order, are the richer fit's unless they are given.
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

    `rises` is 2 x sources, or has 2 entries for one source. Write the second order's rise as s^2.
    For a source well apart from the others, s is about its power after whitening. Whitening leaves
    at most the power 1 in any beam, so s is a share of that, and stays under 1 however strong the
    source is. So s^2 is replaced by -2 (log(1 - s) + s), which has the form of a log-likelihood
    ratio. That is about s^2 for a weak source, and grows to 11.8 at the cap of `_LARGEST_SHARE`.

    A rise can be negative if the other directions were fitted again without the source, since that
    may improve one order at the other's expense. It is then used as it is.

    The scales are `source_variance_scales`, 2 x D for D sources. Unlike `variance_scales`, which
    serve a whole order, they also allow for the scatter of each source's own power and kurtosis.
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
    wavelengths. So SOURCE_CHANCE is divided among them. The positions rise from 0, so the last is
    the aperture, and `endfire_omega` is 2 pi times their unit in wavelengths.
    """
    beams = max(fit.moments.positions[-1] * fit.objective.endfire_omega / np.pi, 1)
    return float(scipy.special.chdtri(_PARAMETERS_PER_SOURCE, SOURCE_CHANCE / beams))


def sensor_threshold(richer: MomentFit, simpler: SensorModel) -> float:
    """Return the evidence that a fit's sensors need against simpler ones.

    It is the chi-squared threshold, or more if the blocks scatter more along the added parameters.
    Each of the B blocks of snapshots has a share e of the error in the moments (blocks.py).

    Let J be the Jacobian of the modelled moments by the parameters (descent.py). An error e lets a
    set of parameters lower the cost by about g^T H^-1 g, where g = J^T e and H = J^T J. The added
    parameters' part of that is its value for all the parameters less its value for the simpler
    model's. Taken between each two blocks' errors, it gives B x B inner products. From those,
    `block_limit` estimates the drop that error alone exceeds with probability CHANCE.
    """
    gaussian = threshold(richer.sensors.parameter_count - simpler.parameter_count)
    added = richer.sensors.parameters_beyond(simpler)
    if not added.any() or not richer.source_count:
        return gaussian
    equations = NormalEquations(richer)
    sides = equations.block_right_sides()  # B x parameters: each g, the sources' parameters first
    source_parameters = sides.shape[1] - len(added)
    shared = np.append(np.ones(source_parameters, bool), ~added)
    products = sides @ equations.solve(sides.T)
    products -= sides[:, shared] @ equations.solve(sides[:, shared].T, among=shared)
    # This turns cost into evidence. `chi2_per_cost` is one over the unit variance of the cost, and
    # `inflation` is each order's variance among the blocks over the Gaussian one. The products mix
    # the orders, so one inflation must serve, and the smaller gives the more cautious threshold.
    products *= richer.moments.chi2_per_cost / richer.sampling.inflation.min()
    return max(gaussian, block_limit(products, added.sum(), CHANCE))
