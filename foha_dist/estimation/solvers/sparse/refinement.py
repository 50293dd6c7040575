"""The second stage of `sbl` and `spice`: a descent on D sources whose directions are free.

criterion.py defines the model covariance S, the cost, and the parts G+ and G- of its gradient. The
parameters are each source's phase step omega = 2 pi spacing sin(theta), then each source's power p,
then the noise powers. They move together by scoring steps with Levenberg-Marquardt damping.

This descent differs on purpose from those of estimation/fit/ and recordings/wideband/. The cost in
fit/ is a sum of squares whose model is linear in the amplitudes, so they are projected out. In
wideband/, each bin's powers and noise have a closed form, so only the directions move, by Newton's
method on finite differences. Here the powers enter through S^-1 and have no closed form. They must
be parameters of the descent, which therefore has to keep them positive.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from foha_dist.arrays.manifold import phase_steering
from foha_dist.estimation.solvers.sparse.criterion import MIN_NOISE_POWER, TINY, Criterion

# All of these are empirical. First, the limits on one step.
_MAX_PHASE_CHANGE_RAD = 1.5  # across the aperture
_MIN_POWER_SHARE = 0.1  # of its value before the step
_MIN_NOISE_SHARE = 0.03
# The damping is added to a curvature that has been scaled to a unit diagonal.
_FIRST_DAMPING = 1e-3
_DAMPING_FACTOR = 10
_MIN_DAMPING = 1e-12
_MIN_DAMPING_AFTER_FAILURE = 1e-4
_MAX_DAMPING = 1e3
# A power counts as zero if its product with the root of its own curvature is at most this.
_NEGLIGIBLE_POWER = 1e-3
# Adding and dropping sources.
_MIN_GRADIENT_RATIO = 1.01  # above 1, so that a new source always gets some power
_MERGING_PHASE_RAD = 1.5  # across the aperture: sources that differ by less are close
_RIDGE = 1e-9  # keeps the scaled curvature invertible when two sources coincide


class ScoringEquations(NamedTuple):
    """An undamped step d in the parameters solves curvature @ d = downhill."""

    curvature: np.ndarray
    downhill: np.ndarray
    """Minus the gradient of the cost."""


def _unit_diagonal_scale(curvature: np.ndarray) -> np.ndarray:
    """Return the vector s for which s[i] curvature[i, k] s[k] has a unit diagonal."""
    return (np.abs(curvature.diagonal()) + TINY) ** -0.5


class Sources:
    """One set of parameters, with the criterion's value there. Methods return a new set.

    `omega` and `powers` have an entry for each of D sources. `noise` has one power for `sbl`, and
    one for each of the N sensors for `spice`.
    """

    def __init__(
        self, criterion: Criterion, omega: np.ndarray, powers: np.ndarray, noise: np.ndarray
    ) -> None:
        self.criterion = criterion
        self.omega = omega
        self.powers = powers
        self.noise = noise
        array = criterion.array
        centred_positions = (np.array(array.positions) - array.positions[-1] / 2)[:, None]
        steering = phase_steering(centred_positions, omega)
        vectors = np.concatenate([steering, 1j * centred_positions * steering * powers], axis=1)
        if array.coupling is not None:
            vectors = array.coupling @ vectors
        self.atoms = vectors[:, : len(omega)]
        """N x D: each source's steering vector a, after any coupling."""
        self._weighted_slopes = vectors[:, len(omega) :]  # N x D: p da/domega
        signal = (self.atoms * powers) @ self.atoms.conj().T
        self.value = criterion.evaluate(signal + noise * np.eye(len(array.positions)))

    @cached_property
    def normal_equations(self) -> ScoringEquations:
        """The equations of a scoring step. With S_i the derivative of S by parameter i,

            downhill[i] = tr((G- - G+) S_i)
            curvature[i, k] = Re tr(S^-1 S_i Y S_k).

        For `sbl`, Y = S^-1, and the curvature is the Fisher information of one snapshot. For
        `spice`, Y = 2 G-, and it is the Hessian without the term in the second derivatives of S.
        """
        value = self.value
        identity = np.eye(len(self.atoms))
        # Each S_i is x y^H + y x^H, where x is column i of `left` and y is column i of `right`.
        # Each sensor has its own noise power here, until `_share_noise` joins those of `sbl`.
        left = np.concatenate([self._weighted_slopes, self.atoms / 2, identity / 2], axis=1)
        right = np.concatenate([self.atoms, self.atoms, identity], axis=1)
        size = left.shape[1]

        # So each trace is a sum of four terms (u^H S^-1 v) conj(u'^H Y v'). Here u is the x or the
        # y of parameter i and u' is the other, and v and v' are the same for parameter k.
        both = np.concatenate([left, right], axis=1)
        inverse_products = both.conj().T @ value.inverse @ both
        if self.criterion.is_likelihood:
            y_products = inverse_products
        else:
            y_products = 2 * both.conj().T @ value.gradient_minus @ both
        # Rolling by `size` puts each x in the place of its y, and each y in the place of its x.
        terms = (inverse_products * np.roll(y_products, (size, size), axis=(0, 1)).conj()).real
        curvature = terms.reshape(2, size, 2, size).sum(axis=(0, 2))

        negative_gradient = value.gradient_minus - value.gradient_plus
        downhill = 2 * (right.conj() * (negative_gradient @ left)).real.sum(axis=0)
        return ScoringEquations(
            curvature=self._share_noise(self._share_noise(curvature).T),
            downhill=self._share_noise(downhill),
        )

    def _share_noise(self, derivatives: np.ndarray) -> np.ndarray:
        """On the last axis, turn the entries for the N sensors' noise into those of the model's."""
        first_noise = 2 * len(self.omega)
        by_noise = self.criterion.per_noise_power(derivatives[..., first_noise:])
        return np.concatenate([derivatives[..., :first_noise], by_noise], axis=-1)

    def _after_step(self, step: np.ndarray) -> "Sources":
        """Take a step, limited so that directions stay near and real, and powers stay positive."""
        array = self.criterion.array
        count = len(self.omega)
        max_change = _MAX_PHASE_CHANGE_RAD / array.positions[-1]
        omega = self.omega + np.clip(step[:count], -max_change, max_change)
        endfire = 2 * np.pi * array.spacing
        if endfire < np.pi:  # otherwise every omega is a real direction
            omega = np.clip(omega, -endfire, endfire)
        powers = np.maximum(self.powers + step[count : 2 * count], _MIN_POWER_SHARE * self.powers)
        noise = np.maximum(self.noise + step[2 * count :], _MIN_NOISE_SHARE * self.noise)
        return Sources(self.criterion, omega, powers, np.maximum(noise, MIN_NOISE_POWER))

    def _step_scale(self) -> np.ndarray:
        """Return the scale that gives the curvature a unit diagonal, but 0 for a held parameter.

        A power of a source or of the noise is held if it is negligible and the gradient would lower
        it. A source's direction is held whenever its power is negligible.
        """
        curvature, downhill = self.normal_equations
        count = len(self.omega)
        scale = _unit_diagonal_scale(curvature)
        matters = np.append(self.powers, self.noise) / scale[count:] > _NEGLIGIBLE_POWER
        is_free = np.concatenate([matters[:count], matters | (downhill[count:] > 0)])
        return scale * is_free

    def refined(self, steps: int, tolerance: float) -> "Sources":
        """Descend for at most `steps` steps, or until one would lower the cost by too little.

        That is when the decrease that the gradient predicts is at most `tolerance`. A step that
        fails to lower the cost is tried again with more damping.
        """
        current = self
        damping = _FIRST_DAMPING
        for _ in range(steps):
            curvature, downhill = current.normal_equations
            scale = current._step_scale()
            scaled_curvature = curvature * scale * scale[:, None]
            while True:
                damped = scaled_curvature + damping * np.eye(len(scale))
                step = scale * np.linalg.solve(damped, scale * downhill)
                predicted_decrease = step @ downhill
                # Written with `not`, so that NaN ends the descent too.
                if not predicted_decrease > tolerance or damping > _MAX_DAMPING:
                    return current
                candidate = current._after_step(step)
                if candidate.value.cost < current.value.cost:
                    break
                damping = max(_DAMPING_FACTOR * damping, _MIN_DAMPING_AFTER_FAILURE)
            current = candidate
            damping = max(damping / _DAMPING_FACTOR, _MIN_DAMPING)
        return current

    def with_source_at(self, omega: float) -> "Sources":
        """Add a source, with the power that minimises the cost while all else is held.

        With r = a^H G- a / a^H G+ a, that power is (r - 1) / (a^H S^-1 a) for `sbl`, and
        (sqrt(r) - 1) / (a^H S^-1 a) for `spice`.
        """
        alone = Sources(self.criterion, np.array([omega]), np.ones(1), self.noise)
        steering = alone.atoms[:, 0]

        def quadratic_form(matrix: np.ndarray) -> float:
            return np.vdot(steering, matrix @ steering).real

        value = self.value
        ratio = quadratic_form(value.gradient_minus) / quadratic_form(value.gradient_plus)
        ratio = max(ratio, _MIN_GRADIENT_RATIO)
        if not self.criterion.is_likelihood:
            ratio = ratio**0.5
        powers = np.append(self.powers, (ratio - 1) / quadratic_form(value.inverse))
        return Sources(self.criterion, np.append(self.omega, omega), powers, self.noise)

    def _least_significant(self) -> int:
        """Return the index of the source whose loss would raise the cost least.

        Let H be the curvature in the powers and the noise. To second order, setting p[i] to 0 and
        fitting the other powers again raises the cost by p[i]^2 / (2 H^-1[i, i]).
        """
        count = len(self.omega)
        curvature = self.normal_equations.curvature[count:, count:]
        scale = _unit_diagonal_scale(curvature)
        inverse = np.linalg.inv(curvature * scale * scale[:, None] + _RIDGE * np.eye(len(scale)))
        return int(np.argmin((self.powers / scale[:count]) ** 2 / inverse.diagonal()[:count]))

    def without_least_significant(self) -> "Sources":
        """Drop the source that matters least.

        If its nearest neighbour is close, the two merge: the neighbour gets both powers, and moves
        to the mean of their phase steps, weighted by power.
        """
        dropped = self._least_significant()
        omega = np.delete(self.omega, dropped)
        powers = np.delete(self.powers, dropped)
        offsets = np.angle(np.exp(1j * (self.omega[dropped] - omega)))  # wrapped into -pi to pi
        nearest = np.abs(offsets).argmin()
        aperture = self.criterion.array.positions[-1]
        if abs(offsets[nearest]) * aperture < _MERGING_PHASE_RAD:
            powers[nearest] += self.powers[dropped]
            omega[nearest] += offsets[nearest] * self.powers[dropped] / powers[nearest]
        return Sources(self.criterion, omega, powers, self.noise)
