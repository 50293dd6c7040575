"""Finding the sines of plane waves that minimise a band's cost, and testing the result.

The model is that of band.py. In each frequency bin, R is the N x N sample covariance from K frames,
and its model is S = A P A^H + s I. A holds the steering vectors of D < N waves with the sines
u = sin(theta), P is the waves' D x D covariance, and s is the noise power. A bin's "cost" is
2 K log det S at the best P and s, which is -2 log-likelihood but for a constant. Each bin is scaled
to a trace of 1 before the sensors' gains are applied, so powers are shares of the bin's power.

A bin spans many frequencies, so a share of a wave's power, its "smear", lies off its steering
vector. `band.smear` is that share for a wave from endfire. It is also the "loading": the amount
that has been added to the diagonal of R, so that smear is not taken for further waves.

The search and the tests are our own. Their margins and limits are chosen, not derived.
"""

from functools import cached_property

import numpy as np
import scipy.special

from foha_dist.recordings.wideband.band import (
    CORRELATED_BINS,
    MIN_SMEAR,
    Band,
    adjoint,
    exceeds_chance,
    traces,
)

_SOURCE_CHANCE = 1e-6  # that noise passes for a source, or for unequal gains
_HINT_CHANCE = 1e-2  # that noise hints at a source
_FAINT_POWER = 0.02  # as a share of a bin's power
_MIN_RANDOM_SHARE = 0.3  # of the noise is taken to be random, however much of it is the loading

_MAX_NEWTON_STEPS = 20
_STEP_SHARES = (1, 0.3, 0.1, 0.02)  # of a Newton step are tried in turn, until the cost drops
_SETTLED_COST = 0.01
_SETTLED_SINE = 1e-5
_DIFFERENCE_BEAMS = 1e-3  # the step of a finite difference, in beam widths
_MIN_CURVATURE = 1e-9

_GAIN_STEPS = 3
_MIN_INVERSE_GAIN = 0.1

_MAX_SEARCHED_BINS = 64
_MAX_SEARCHED_ROWS = 1024  # bins times sensors


class PlaneWaveFit:
    """D plane waves with given sines, and the best that they can do in each bin of a band.

    `costs` and `noise_powers` have an entry for each bin. `frequencies_hz` is bins x D: the mean
    frequency of each wave within each bin, at which it is steered. That depends on the sines,
    because it is measured in a beam that passes the wave and nulls the others.
    """

    def __init__(self, band: Band, sines: np.ndarray) -> None:
        self.band = band
        self.sines = sines
        self.count = len(sines)
        self.frequencies_hz = band.source_frequencies_hz(sines)
        self.costs, self.noise_powers = band.costs_and_noise(sines, self.frequencies_hz)

    @property
    def misfits(self) -> np.ndarray:
        """Each bin's cost less that of the model S = R, which is 2 K (log det S - log det R)."""
        return self.costs - 2 * self.band.frames * np.linalg.slogdet(self.band.loaded)[1]

    @property
    def _smear_over_noise(self) -> np.ndarray:
        """For each bin, the most that these waves can smear, over the noise power.

        A wave's smear is about u^2 times that at endfire. The largest is taken, with a margin of
        half as much again, and 0.05 of the smear at endfire so that broadside has a margin too.
        """
        share_of_endfire = min(1.5 * np.max(self.sines**2, initial=0) + 0.05, 1)
        return (share_of_endfire * self.band.smear + MIN_SMEAR) / self.noise_powers

    def _costs_at(self, sines: np.ndarray) -> np.ndarray:
        """Return each bin's cost at nearby sines, without measuring `frequencies_hz` again."""
        return self.band.costs_and_noise(sines, self.frequencies_hz)[0]

    def _derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient of each bin's cost, D x bins, and the Hessian of their sum, D x D.

        Both are with respect to the sines, by finite differences.
        """
        step = _DIFFERENCE_BEAMS * self.band.beam_width
        moves = step * np.eye(self.count)

        def rise(move: np.ndarray) -> np.ndarray:
            return self._costs_at(self.sines + move) - self.costs

        up = np.array([rise(move) for move in moves])
        down = np.array([rise(-move) for move in moves])
        hessian = np.diag((up + down).sum(axis=1))
        for i, j in zip(*np.triu_indices(self.count, 1), strict=True):
            hessian[i, j] = hessian[j, i] = (rise(moves[i] + moves[j]) - up[i] - up[j]).sum()
        return (up - down) / (2 * step), hessian / step**2

    def _newton_step(self) -> np.ndarray:
        """Return -H^-1 g, shortened so that no sine moves by over a quarter of a beam.

        H is given the magnitudes of its eigenvalues, so that the step always leads downhill.
        """
        gradients, hessian = self._derivatives()
        values, vectors = np.linalg.eigh(hessian)
        step = -vectors @ (gradients.sum(axis=1) @ vectors / (np.abs(values) + _MIN_CURVATURE))
        longest = self.band.beam_width / 4
        return step * min(1, longest / (np.abs(step).max() + 1e-300))

    def refined(self) -> "PlaneWaveFit":
        """Return the fit after Newton's steps toward a local minimum of the total cost. D >= 1."""
        fit = self
        for _ in range(_MAX_NEWTON_STEPS):
            step = fit._newton_step()
            for share in _STEP_SHARES:
                sines = np.clip(fit.sines + share * step, -1, 1)
                drop = (fit.costs - fit._costs_at(sines)).sum()
                if drop > 0:
                    fit = PlaneWaveFit(fit.band, sines)
                    break
            if drop < _SETTLED_COST or np.abs(step).max() < _SETTLED_SINE:
                break
        return fit

    def sine_errors(self) -> np.ndarray:
        """Return the standard error of each sine.

        With H the Hessian of the total cost, the likelihood gives the variances diag(2 H^-1). With
        g_b the gradient in bin b, the scatter among the bins gives sum_b (H^-1 g_b)^2, which is the
        sandwich estimate. The larger is taken, and multiplied by `CORRELATED_BINS`.
        """
        gradients, hessian = self._derivatives()
        values, vectors = np.linalg.eigh(hessian)
        inverse = (vectors / np.maximum(values, _MIN_CURVATURE)) @ vectors.T
        scatter = ((inverse @ gradients) ** 2).sum(axis=1)
        return np.sqrt(CORRELATED_BINS * np.maximum(2 * inverse.diagonal(), scatter))

    def best_added_sine(self) -> float:
        """Return the sine on the grid at which one more wave promises to lower the cost most.

        The present waves are projected out of R, which leaves m = N - D dimensions, and out of each
        candidate's steering vector. If that vector then holds the share q >= 1 / m of the power
        that is left, the bin's cost drops by 2 K (-log q - (m - 1) log(1 - q)) and a constant. To
        save time, this is summed only over the bins whose remainder is least like white noise.
        """
        band = self.band
        dimensions = band.sensors - self.count
        basis = band.basis(self.sines, self.frequencies_hz)
        basis_adjoint = adjoint(basis)
        remainders = band.loaded - basis @ (basis_adjoint @ band.loaded)
        remainders -= (remainders @ basis) @ basis_adjoint
        remainders /= traces(remainders)[:, None, None]
        # Of all matrices with one trace, white noise has the least norm.
        least_white_first = np.argsort(-np.linalg.norm(remainders, axis=(1, 2)))
        searched = min(_MAX_SEARCHED_BINS, _MAX_SEARCHED_ROWS // band.sensors)
        drops = np.zeros(len(band.sine_grid))
        for n in least_white_first[:searched]:
            # N x grid. A candidate has no frequency of its own yet, so it gets the bin's mean.
            candidates = band.steering(band.sine_grid, band.frequencies_hz[n, None, None])[0]
            candidates -= basis[n] @ (basis_adjoint[n] @ candidates)
            powers = (candidates.conj() * (remainders[n] @ candidates)).real.sum(axis=0)
            # These fall from N to 0 at a present wave, where the 1e-6 prevents 0 / 0.
            squared_norms = (np.abs(candidates) ** 2).sum(axis=0) + 1e-6
            shares = (powers / squared_norms).clip(1 / dimensions, 1 - 1e-9)
            drops -= np.log(shares) + (dimensions - 1) * np.log(1 - shares)
        return band.sine_grid[drops.argmax()]

    @cached_property
    def with_one_more(self) -> "PlaneWaveFit":
        """The fit after adding a wave, and then searching anew for each of the others."""
        band = self.band
        fit = PlaneWaveFit(band, np.append(self.sines, self.best_added_sine())).refined()
        for wave in range(self.count):
            others = PlaneWaveFit(band, np.delete(fit.sines, wave))
            sine = others.best_added_sine()
            # From any closer, the descent would only return to the same minimum.
            if abs(sine - fit.sines[wave]) > band.beam_width / 8:
                rival = PlaneWaveFit(band, np.insert(others.sines, wave, sine)).refined()
                fit = min(fit, rival, key=lambda each: each.costs.sum())
        return fit

    @cached_property
    def without_each(self) -> list["PlaneWaveFit"]:
        """For each wave, the fit of the others where they stand."""
        return [PlaneWaveFit(self.band, np.delete(self.sines, wave)) for wave in range(self.count)]

    def best_gains(self) -> np.ndarray:
        """Return the sensors' real gains, relative to the band's, that fit best with each S held.

        With v the inverse gains and V = diag(v), they minimise the mean over the bins of
        tr(S^-1 V R V) - 2 log det V. That is v^T F v - 2 sum(log v), where F is the mean of
        Re(S^-1 * conj(R)), multiplied entry by entry. A few Newton steps approach that minimum.
        """
        band = self.band
        basis = band.basis(self.sines, self.frequencies_hz)
        levels, rotations = np.linalg.eigh(adjoint(basis) @ band.loaded @ basis)
        vectors = basis @ rotations
        # S has the eigenvalue max(l, s) on each of these vectors e, and s on all others. So
        # S^-1 = (I - sum(max(1 - s / l, 0) e e^H)) / s.
        noise = self.noise_powers[:, None]
        weighted = vectors * np.maximum(1 - noise / levels, 0)[:, None]
        inverses = (np.eye(band.sensors) - weighted @ adjoint(vectors)) / noise[..., None]
        form = (inverses * band.loaded.conj()).real.mean(axis=0)
        inverse_gains = np.ones(band.sensors)
        for _ in range(_GAIN_STEPS):
            gradient = form @ inverse_gains - 1 / inverse_gains
            hessian = form + np.diag(inverse_gains**-2)
            inverse_gains -= np.linalg.solve(hessian, gradient)
            inverse_gains = np.maximum(inverse_gains, _MIN_INVERSE_GAIN)
        return 1 / inverse_gains

    @property
    def faint(self) -> np.ndarray:
        """Marks each wave that is significant in some bins, but has little of the power in any.

        Without a wave, its power goes to the noise, which then has N - D + 1 dimensions.

        Removing a wave takes 2 D - 1 real parameters from P. The threshold has 2 D degrees of
        freedom, so it is a little stricter than that count alone would make it.
        """
        noise_dimensions = self.band.sensors - self.count + 1
        threshold = scipy.special.chdtri(2 * self.count, _SOURCE_CHANCE)
        marks = np.zeros(self.count, bool)
        for wave, others in enumerate(self.without_each):
            significant = others.costs - self.costs > threshold
            if significant.any():
                powers = noise_dimensions * (others.noise_powers - self.noise_powers)
                marks[wave] = powers[significant].max() < _FAINT_POWER
        return marks

    def _drops_from_one_more(self) -> np.ndarray:
        """Return what one more wave takes off each bin's cost, beyond what the smear could.

        The most that a wave could gain by fitting smear alone is subtracted, down to 0.
        """
        drops = self.costs - self.with_one_more.costs
        return self.band.beyond_smear(drops, self._smear_over_noise)

    def needs_more(self) -> bool:
        """Whether one more wave is significant. It adds 2 D + 1 real parameters to each bin's P.

        It is if the sum of the bins' drops in cost, or the largest, passes its chi-squared limit.
        """
        return exceeds_chance(self._drops_from_one_more(), 2 * self.count + 1, _SOURCE_CHANCE)

    def hints_at_more(self) -> bool:
        """Whether one more wave passes a far more lenient test.

        The part of the noise that is only the loading does not vary from frame to frame. If the
        share r of s is random, the errors of R / s are r times those that chi-squared assumes. A
        drop from noise is quadratic in those errors, so the drops are divided by r^2.
        """
        random_share = np.maximum(1 - self.band.smear / self.noise_powers, _MIN_RANDOM_SHARE)
        drops = self._drops_from_one_more() / random_share**2
        return exceeds_chance(drops, 2 * self.count + 1, _HINT_CHANCE)

    def gains_are_significant(self, with_equal_gains: "PlaneWaveFit") -> bool:
        """Whether this fit beats that one by more than N - 1 needless gains would make it."""
        limit = CORRELATED_BINS * scipy.special.chdtri(self.band.sensors - 1, _SOURCE_CHANCE)
        return bool(with_equal_gains.misfits.sum() - self.misfits.sum() > limit)

    def explains_band(self) -> bool:
        """Whether white noise and smear can account for all that these waves leave.

        They can if the misfits, less the smear's part, pass no chi-squared limit: neither that of
        their sum nor that of a single bin.
        """
        return self.band.allows(self.misfits, self._smear_over_noise)
