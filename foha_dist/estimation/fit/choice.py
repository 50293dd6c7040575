"""The one test that chooses among models: for sources, sensors and non-circularity alike.

A richer model is chosen if its cost is lower by more than chance allows. For independent Gaussian
snapshots that drop, times the statistics' worth, is chi-squared with one degree of freedom for each
added parameter. Other data vary more, so each order's drop is first divided by a scale. That is the
scatter among blocks over its Gaussian value, if above 1; or the richer model's residual, if even
that model does not fit. Where the blocks scatter more along the added parameters, that counts too.

A model `fits` if it passes the same test against the model that explains everything.
"""

from functools import cached_property

import numpy as np
import scipy.special

from foha_dist.estimation.fit.cost import Fit, along
from foha_dist.estimation.fit.descent import Linearised
from foha_dist.estimation.fit.sensors import Sensors

CHANCE = 1e-4
"""How often a model is enriched, or rejected, for no reason."""
SOURCE_CHANCE = 1e-3
"""How often noise passes for a source, anywhere among the directions searched."""
_FEWEST_DIMENSIONS = 80


def _gaussian_errors(levels: np.ndarray, real: bool) -> np.ndarray:
    """Return the squared error of each order in one snapshot, given its covariance's diagonal."""
    a, b, c, d = (levels ** np.arange(1, 5)[:, None]).sum(axis=1)
    if real:
        return np.array([a * a + b, a**4 + 6 * a * a * b + 3 * b * b + 8 * a * c + 6 * d])
    return np.array([a * a, (a * a + b) ** 2])


def block_limit(products: np.ndarray, freedom: float, chance: float) -> float:
    """Return how large a sum of squares gets by chance, from the inner products of its errors.

    Errors that crowd into few dimensions vary more, and the products show how few (Satterthwaite).
    """
    blocks, mean = len(products), max(products.trace(), 1e-300)
    if blocks < 2:
        return np.inf
    spread = blocks**2 * (products[~np.eye(blocks, dtype=bool)] / mean).var()
    freedom = np.clip(1 / (spread + 1e-300), 1, max(freedom, 1))
    return float(mean * scipy.special.fdtri(freedom, freedom * (blocks - 1), 1 - chance))


class Sampling:
    """The residual that chance would leave. Each pair is the second order and the fourth."""

    def __init__(self, fit: Fit) -> None:
        self._fit, data = fit, fit.problem.statistics
        self.residuals = np.array([fit.second_cost, fit.fourth_cost])
        self.variances = np.array([1, 1 / data.fourth_weight]) / data.worth
        """Of one entry, when it is fully whitened."""
        whole = _gaussian_errors(data.second, data.real) / data.snapshots
        squared = _gaussian_errors(data.second**2, data.real) / data.snapshots
        freedom = whole**2 / (squared * self.variances)
        self._freedom = np.maximum(freedom - len(fit), freedom / 4)
        self.gaussian = whole * self._freedom / freedom

    @cached_property
    def applied(self) -> tuple[np.ndarray, np.ndarray]:
        """The blocks' errors, applied to each w and to each b."""
        fit, (second, fourth) = self._fit, self._fit.problem.statistics.errors
        flat = fourth.reshape(-1, fourth.shape[-1]) @ fit.squares.astype(fourth.dtype)
        return second @ fit.atoms, flat.reshape(*fourth.shape[:2], -1)

    @cached_property
    def explained(self) -> list[np.ndarray]:
        """Blocks x amplitudes: what these take up of each error, in an orthonormal basis."""
        fit, (second, fourth) = self._fit, self.applied
        errors = fit.problem.statistics.errors[0]
        terms = fit.noise.terms.reshape(len(fit.noise.terms), -1)
        noise = (errors.reshape(len(errors), -1) @ terms.conj().T).real
        return [
            np.hstack([along(fit.atoms, second), noise]) @ fit.second_root.T,
            along(fit.squares, fourth) @ fit.fourth_root.T,
        ]

    @cached_property
    def _products(self) -> np.ndarray:
        pairs = zip(self._fit.problem.statistics.error_products, self.explained, strict=True)
        return np.array([whole - taken @ taken.T for whole, taken in pairs])

    @cached_property
    def scatter(self) -> np.ndarray:
        """The residual that the blocks lead one to expect."""
        return np.maximum(self._products.trace(axis1=1, axis2=2), 1e-300)

    @cached_property
    def inflation(self) -> np.ndarray:
        """How much more the data vary than independent Gaussian snapshots would."""
        return np.maximum(self.scatter / self.gaussian, 1)

    @cached_property
    def scales(self) -> np.ndarray:
        if self.within(CHANCE):
            return self.inflation
        return np.maximum(self.inflation, self.residuals / self.gaussian)

    @cached_property
    def source_scales(self) -> np.ndarray:
        """2 x sources. The blocks also show how much each source's own amplitudes vary."""
        fit, own = self._fit, []
        for taken, root in zip(self.explained, (fit.second_root, fit.fourth_root), strict=True):
            ratio = ((taken @ root) ** 2).sum(axis=0) / np.maximum((root**2).sum(axis=0), 1)
            own.append(ratio[: len(fit)])
        # A misfit in few dimensions must not hide the sources that are most of the data.
        most = np.maximum(self.residuals / (_FEWEST_DIMENSIONS * self.variances), self.inflation)
        pooled = np.minimum(self.scales, most)
        return np.maximum(np.array(own) / self.variances[:, None], pooled[:, None])

    @property
    def misfits(self) -> np.ndarray:
        """The residuals over what sampling explains."""
        return self.residuals / (self.gaussian * self.inflation)

    def within(self, chance: float) -> bool:
        """Whether sampling explains the residuals, by theory or else by the blocks."""
        limits = self.gaussian * scipy.special.chdtri(self._freedom, chance) / self._freedom
        return all(
            residual <= limit
            or residual <= block_limit(self._products[order], self._freedom[order], chance)
            for order, (residual, limit) in enumerate(zip(self.residuals, limits, strict=True))
        )


def sampling(fit: Fit) -> Sampling:
    """Return the sampling error of a fit."""
    if "sampling" not in fit.memo:
        fit.memo["sampling"] = Sampling(fit)
    return fit.memo["sampling"]


def fits(fit: Fit, chance: float = CHANCE) -> bool:
    """Whether the model explains the data."""
    return sampling(fit).within(chance)


def drops(simpler: Fit, richer: Fit, scales: np.ndarray | None = None) -> np.ndarray:
    """Return what each order says for the richer of two fits to the same statistics."""
    before, after = sampling(simpler), sampling(richer)
    scales = after.scales if scales is None else scales
    return (before.residuals - after.residuals) / (after.variances * scales)


def evidence(simpler: Fit, richer: Fit) -> float:
    """Return the test's statistic."""
    return float(drops(simpler, richer).sum())


def support(fit: Fit, rises: np.ndarray, sources: int | slice) -> np.ndarray:
    """Return the evidence for sources, from how much each order's cost rises without them.

    A source's share p of its whitened beam stays under 1 however strong it is. So p^2 gives way to
    the log-likelihood ratio, which equals it for a weak source and goes on rising for a strong one.
    """
    error = sampling(fit)
    share = np.minimum(np.sqrt(np.maximum(rises[0], 0)), 0.999)
    second = np.minimum(rises[0], 0) - 2 * (np.log1p(-share) + share)
    scales = (error.variances[:, None] * error.source_scales)[:, sources]
    return second / scales[0] + rises[1] / scales[1]


def standing(fit: Fit) -> np.ndarray:
    """Return the evidence for each source, the others staying put."""
    return support(fit, fit.rises(), slice(None))


def bar(parameters: int) -> float:
    """Return the evidence that this many more parameters need, for Gaussian errors."""
    return float(scipy.special.chdtri(parameters, CHANCE))


def sensor_bar(richer: Fit, simpler: Sensors) -> float:
    """Return the evidence that a fit's sensors need against simpler ones."""
    gaussian, added = bar(richer.sensors.free - simpler.free), richer.sensors.beyond(simpler)
    if not added.any() or not len(richer):
        return gaussian
    equations, error = Linearised(richer), sampling(richer)
    pulls = equations.pulls(error.applied, error.explained)
    held = np.append(np.ones(pulls.shape[1] - len(added), bool), ~added)
    products = pulls @ equations.solve(pulls.T)
    products -= pulls[:, held] @ equations.solve(pulls[:, held].T, among=held)
    products *= richer.problem.statistics.worth / error.inflation.min()
    return max(gaussian, block_limit(products, added.sum(), CHANCE))


def source_bar(fit: Fit) -> float:
    """Return the evidence that a source needs: it has three parameters, and its pick of beams."""
    beams = max(fit.problem.statistics.positions[-1] * fit.problem.edge / np.pi, 1)
    return float(scipy.special.chdtri(3, SOURCE_CHANCE / beams))
