"""The same criterion with the directions free, minimised by damped scoring steps."""

from functools import cached_property

import numpy as np

from foha_dist.arrays.manifold import phase_steering
from foha_dist.estimation.solvers.sparse.criterion import LEAST_NOISE, Criterion


class Sources:
    """Phase steps with their powers, and the noise."""

    def __init__(
        self, criterion: Criterion, omega: np.ndarray, powers: np.ndarray, noise: np.ndarray
    ) -> None:
        self.criterion, self.omega, self.powers, self.noise = criterion, omega, powers, noise
        array = criterion.array
        places = (np.array(array.positions) - array.positions[-1] / 2)[:, None]
        atoms = phase_steering(places, omega)
        self._vectors = np.concatenate([atoms, 1j * places * atoms * powers], axis=1)
        if array.coupling is not None:
            self._vectors = array.coupling @ self._vectors
        self.atoms = self._vectors[:, : len(omega)]
        model = (self.atoms * powers) @ self.atoms.conj().T + noise * np.eye(len(places))
        self.judged = criterion.judge(model)

    @cached_property
    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """The curvature and the downhill gradient: phase steps, then powers, then noise."""
        criterion, judged, count = self.criterion, self.judged, len(self.omega)
        identity = np.eye(len(self.atoms))
        # Each derivative of S is x y^H + y x^H, for a column x of `left` and y of `right`.
        left = np.concatenate([self._vectors[:, count:], self.atoms / 2, identity / 2], axis=1)
        right = np.concatenate([self.atoms, self.atoms, identity], axis=1)
        both, size = np.concatenate([left, right], axis=1), left.shape[1]
        first = both.conj().T @ judged.inverse @ both
        second = first if criterion.weight is None else 2 * both.conj().T @ judged.reward @ both
        terms = (first * np.roll(second, (size, size), (0, 1)).conj()).real
        curvature = terms.reshape(2, size, 2, size).sum(axis=(0, 2))
        downhill = 2 * (right.conj() * ((judged.reward - judged.penalty) @ left)).real.sum(axis=0)

        def joined(each: np.ndarray) -> np.ndarray:
            noise = criterion.by_noise(each[..., 2 * count :])
            return np.concatenate([each[..., : 2 * count], noise], axis=-1)

        return joined(joined(curvature).T), joined(downhill)

    def _moved(self, step: np.ndarray) -> "Sources":
        array, count = self.criterion.array, len(self.omega)
        farthest, edge = 1.5 / array.positions[-1], 2 * np.pi * array.spacing
        omega = self.omega + np.clip(step[:count], -farthest, farthest)
        powers = np.maximum(self.powers + step[count : 2 * count], 0.1 * self.powers)
        noise = np.maximum(self.noise + step[2 * count :], 0.03 * self.noise)
        omega = np.clip(omega, -edge, edge) if edge < np.pi else omega
        return Sources(self.criterion, omega, powers, np.maximum(noise, LEAST_NOISE))

    def refined(self, steps: int, tolerance: float) -> "Sources":
        """Descend until a step gains less than `tolerance`."""
        now, damping = self, 1e-3
        for _ in range(steps):
            curvature, downhill = now.normal_equations
            # A power that is pressed against zero stays out of the step.
            scale, count = (np.abs(curvature.diagonal()) + 1e-300) ** -0.5, len(now.omega)
            levels = np.append(now.powers, now.noise) / scale[count:]
            scale[count:] *= (levels > 1e-3) | (downhill[count:] > 0)
            scale[:count] *= levels[:count] > 1e-3
            scaled = curvature * scale * scale[:, None]
            while True:
                step = scale * np.linalg.solve(
                    scaled + damping * np.eye(len(scale)), scale * downhill
                )
                if not step @ downhill > tolerance or damping > 1e3:
                    return now
                if (moved := now._moved(step)).judged.cost < now.judged.cost:
                    break
                damping = max(10 * damping, 1e-4)
            now, damping = moved, max(damping / 10, 1e-12)
        return now

    def with_one_at(self, omega: float) -> "Sources":
        """Add a source, with about the best power that it can have while the others stay."""
        probe = Sources(self.criterion, np.array([omega]), np.ones(1), self.noise).atoms[:, 0]
        inverse, reward, penalty = (np.vdot(probe, each @ probe).real for each in self.judged[1:])
        ratio = max(reward / penalty, 1.01) ** (1 if self.criterion.weight is None else 0.5)
        powers = np.append(self.powers, (ratio - 1) / inverse)
        return Sources(self.criterion, np.append(self.omega, omega), powers, self.noise)

    def without_least(self) -> "Sources":
        """Drop the source that would be missed least, and give its power to a close neighbour."""
        count = len(self.omega)
        curvature = self.normal_equations[0][count:, count:]
        scale = (np.abs(curvature.diagonal()) + 1e-300) ** -0.5
        spread = np.linalg.inv(curvature * scale * scale[:, None] + 1e-9 * np.eye(len(scale)))
        least = int(np.argmin((self.powers / scale[:count]) ** 2 / spread.diagonal()[:count]))
        omega, powers = np.delete(self.omega, least), np.delete(self.powers, least)
        gaps = np.angle(np.exp(1j * (self.omega[least] - omega)))
        if abs(gaps[near := np.abs(gaps).argmin()]) * self.criterion.array.positions[-1] < 1.5:
            powers[near] += self.powers[least]
            omega[near] += gaps[near] * self.powers[least] / powers[near]
        return Sources(self.criterion, omega, powers, self.noise)
