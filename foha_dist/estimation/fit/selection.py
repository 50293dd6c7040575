"""Adding sources where they would lower the cost most, and dropping those that lower it least.

This is for the complex fit only, and the sensors are held. Their positions are whole numbers that
rise from 0, so the last is the aperture. A steering vector a(omega) is exp(+j omega positions).

As in cost.py, y is a whitened snapshot, and its covariance Ry and its cumulants Cy are the two
"orders". Each is modelled as a sum of "terms" times "amplitudes". A source's terms are w w^H and
b b^H, where the "atom" w is its whitened unit steering vector and b is w (x) w. The noise's terms
are Q_m. F^T F is the inverse of the Gram matrix of an order's terms. There are K snapshots.
"""

from functools import lru_cache

import numpy as np

from foha_dist.arrays.coarray import Positions
from foha_dist.estimation.fit.cost import MomentFit
from foha_dist.estimation.fit.descent import descend
from foha_dist.estimation.fit.whitening import WhitenedMoments
from foha_dist.estimation.moments.cumulants import lag_sums
from foha_dist.estimation.solvers.spectrum import on_grid

_FEWEST_POINTS = 512
_POINTS_PER_UNIT_APERTURE = 12
_CHUNK_POINTS = 4096
_LEAST_NEW_PART = 0.02
"""A floor under 1 - ||F g||^2 in `_refitted_correlation`, which is 0 at an existing source."""
_SOURCES_PER_EXTRA_CANDIDATE = 8
"""`grow` adds one source at a time, and one more for every so many that the fit has."""
_EXCHANGED_AT_ONCE = 3
_MOST_EXCHANGES = 12
_WORTH_EXCHANGING = 0.1
"""An exchange is tried if a candidate's drop in cost is this much of the weakest source's."""


def _beam_cumulants(moments: WhitenedMoments, mixing: np.ndarray) -> np.ndarray:
    """Return the fourth-order cumulant of the beam (`mixing` a(omega))^H y, as a polynomial.

    The result is c[0..2 aperture], and the cumulant is Re sum_l c[l] exp(-j omega l).
    """
    cumulants = moments.cumulants_of(mixing.conj().T)
    coefficients = lag_sums(cumulants, moments.pairs, 2 * moments.positions[-1])
    coefficients[1:] *= 2  # for the negative lags
    return coefficients


@lru_cache(maxsize=2)
def _grid_steering(positions: Positions) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid of omega round the whole circle, and its N x points steering vectors.

    The number of points is a power of two, and each entry is looked up among the roots of unity.
    """
    wanted = _POINTS_PER_UNIT_APERTURE * positions[-1]
    points = max(_FEWEST_POINTS, 1 << (wanted - 1).bit_length())
    omega = 2 * np.pi * np.fft.fftfreq(points)
    exponents = np.outer(positions, np.arange(points)) & (points - 1)  # modulo `points`
    return omega, np.exp(1j * omega)[exponents]


def _refitted_correlation(
    with_data: np.ndarray, with_terms: np.ndarray, amplitudes: np.ndarray, root: np.ndarray
) -> np.ndarray:
    """Return (t - amplitudes^T g) / sqrt(1 - ||F g||^2) for each candidate term of one order.

    t is the candidate's inner product with the data, and g, a column of `with_terms`, holds those
    with the fit's terms. The square of the result is how far the residual would fall if the term
    were added and all amplitudes solved again. Its sign is that of the new amplitude. It is only an
    estimate near an existing source, or if the set of powers that are held at zero would change.
    """
    projections = root.astype(np.float32) @ with_terms
    new_part = np.maximum(1 - np.einsum("ij,ij->j", projections, projections), _LEAST_NEW_PART)
    return (with_data - amplitudes.astype(np.float32) @ with_terms) / np.sqrt(new_part)


class CandidateGrid:
    """Directions at which a source might be added, for the moments and sensors of one fit.

    For each direction it holds the atom w, and b^H Cy b, w^H Ry w and each w^H Q_m w. They are not
    updated when a later fit moves the sensors, since a descent follows every choice from the grid.
    """

    def __init__(self, fit: MomentFit) -> None:
        moments = fit.moments
        self.omega, steering = _grid_steering(moments.positions)
        mixing = moments.whitening @ fit.sensors.matrix
        responses = mixing @ steering
        energies = responses.real**2 + responses.imag**2
        squared_norms = energies.sum(axis=0)
        self._atoms = responses.astype(np.complex64)
        self._atoms *= (squared_norms**-0.5).astype(np.float32)

        beam_cumulants = on_grid(_beam_cumulants(moments, mixing), len(self.omega))
        self._with_cumulants = beam_cumulants / squared_norms**2
        self._with_covariance = moments.covariance_diagonal @ energies / squared_norms
        if fit.sensors.uneven_noise:
            noise = np.abs(moments.whitening.conj().T @ responses) ** 2
        else:
            noise = moments.row_scales[None] ** 2 @ energies
        self._with_noise = (noise / squared_norms / fit.noise.norms[:, None]).astype(np.float32)

    def _cost_drops(self, fit: MomentFit, part: slice) -> np.ndarray:
        """Return how far the cost would fall with a source at each direction of `part`."""
        products = fit.atoms.conj().T.astype(np.complex64) @ self._atoms[:, part]
        overlap = products.real**2 + products.imag**2
        fourth = _refitted_correlation(
            self._with_cumulants[part], overlap**2, fit.kurtoses, fit.fourth_root
        )
        drops = fourth**2 * fit.moments.fourth_weight
        if fit.objective.second_weight:
            with_terms = np.concatenate([overlap, self._with_noise[:, part]])
            second = _refitted_correlation(
                self._with_covariance[part], with_terms, fit.powers, fit.second_root
            )
            # A power cannot be negative.
            drops += fit.objective.second_weight * np.maximum(second, 0) ** 2
        return drops

    def best(self, fit: MomentFit, count: int) -> tuple[np.ndarray, float]:
        """Return the omega of the `count` highest peaks of the drop in cost, and the top drop."""
        starts = range(0, len(self.omega), _CHUNK_POINTS)
        parts = [slice(start, start + _CHUNK_POINTS) for start in starts]
        drops = np.concatenate([self._cost_drops(fit, part) for part in parts])
        drops[np.abs(self.omega) > fit.objective.endfire_omega] = -1  # not real directions
        peaks = np.flatnonzero(
            (drops >= np.roll(drops, 1)) & (drops >= np.roll(drops, -1)) & (drops >= 0)
        )
        chosen = peaks[np.argsort(-drops[peaks])[:count]]
        return self.omega[chosen], float(drops[chosen[0]])


def grow(fit: MomentFit, grid: CandidateGrid, count: int) -> MomentFit:
    """Add the best candidates, a few at a time, until there are `count` sources."""
    while fit.source_count < count:
        at_once = 1 + fit.source_count // _SOURCES_PER_EXTRA_CANDIDATE
        candidates, _ = grid.best(fit, min(at_once, count - fit.source_count))
        fit = descend(fit.with_sources_added(candidates), steps=2, tolerance=3, hold_sensors=True)
    return fit


def prune(fit: MomentFit, count: int) -> MomentFit:
    """Drop the source whose loss raises the cost least, until `count` remain."""
    while fit.source_count > count:
        weakest = int(fit.cost_rises().argmin())
        fit = descend(fit.without_source(weakest), steps=1, tolerance=30, hold_sensors=True)
    return descend(fit, steps=8, tolerance=1, hold_sensors=True)


def exchange(fit: MomentFit, grid: CandidateGrid) -> MomentFit:
    """Add a few sources and prune as many, for as long as that lowers the cost by 1 / K or more.

    That is one unit of chi-squared. If no exchange does, the result is `fit` itself.
    """
    if not fit.source_count:
        return fit
    least_drop = 1 / fit.moments.snapshot_count
    for _ in range(_MOST_EXCHANGES):
        candidates, drop = grid.best(fit, _EXCHANGED_AT_ONCE)
        if drop < _WORTH_EXCHANGING * fit.cost_rises().min():
            break
        grown = descend(fit.with_sources_added(candidates), steps=4, tolerance=3, hold_sensors=True)
        rival = prune(grown, fit.source_count)
        if rival.cost > fit.cost - least_drop:
            break
        fit = rival
    return fit
