"""Levenberg-Marquardt on directions, carrier phases and sensors. Amplitudes are projected out."""

import numpy as np
from scipy.linalg import lapack

from foha_dist.estimation.fit.cost import Fit, along


def _tangents(fit: Fit, held: bool) -> np.ndarray:
    """Return how each atom turns: with its direction and phase, then with each sensor parameter."""
    problem, sensors = fit.problem, fit.sensors
    own = [problem.places * fit.steering] + ([] if fit.phases is None else [fit.steering])
    moves = sensors.matrix @ (1j * np.array(own))
    if sensors.moving and not held:
        moves = np.concatenate([moves, sensors.derivatives() @ fit.steering])
    tangents = problem.statistics.whitened(moves)
    return tangents - fit.atoms * (fit.atoms.conj() * tangents).sum(axis=1, keepdims=True)


class Linearised:
    """The normal equations at a fit, for directions, then phases if any, then the sensors.

    With `held`, the sensors are left out.
    """

    def __init__(self, fit: Fit, held: bool = False) -> None:
        self.fit, self._own = fit, 1 if fit.phases is None else 2
        data, weight, count = fit.problem.statistics, fit.problem.weight, len(fit)
        atoms, gram, overlap, kurtoses = fit.atoms, fit.gram, fit.overlap, fit.kurtoses
        powers, self._tangents = fit.powers[:count], _tangents(fit, held)

        turned = atoms.conj().T @ self._tangents
        slopes = 2 * (gram.conj() * turned).real  # of the overlaps
        paired = 2 * data.fourth_weight * kurtoses[:, None] * kurtoses
        shared = 2 * (weight * powers[:, None] * powers + paired * overlap)
        normal = self._products(turned, slopes, shared, paired)

        # What the amplitudes take up of each parameter's effect.
        with_noise = 2 * along(fit.noisy, self._tangents[:, None])
        second = self._by_parameter(np.concatenate([slopes, with_noise], axis=1) * powers)
        self._second = fit.second_root @ second
        self._fourth = fit.fourth_root @ self._by_parameter(2 * overlap * slopes * kurtoses)
        normal -= weight * self._second.T @ self._second
        self.normal = normal - data.fourth_weight * self._fourth.T @ self._fourth

        noise = np.einsum("m,mij->ij", fit.powers[count:], fit.noisy)
        self.gradient = self._pull(
            data.second[:, None] * atoms - noise - (atoms * powers) @ gram,
            self._contracted(fit.applied) - (atoms * kurtoses) @ (gram * overlap),
        )

    def _by_parameter(self, each: np.ndarray) -> np.ndarray:
        """Turn tangents x ... x atoms into ... x parameters: a sensor's moves every atom."""
        if len(each) == 1:
            return each[0]
        return np.concatenate([*each[: self._own], each[self._own :].sum(axis=-1).T], axis=-1)

    def _products(
        self, turned: np.ndarray, slopes: np.ndarray, shared: np.ndarray, paired: np.ndarray
    ) -> np.ndarray:
        """Return J^T J with the amplitudes held."""
        tangents, own, weighted = self._tangents, self._own, shared * self.fit.gram.conj()
        count = len(shared)
        normal = np.empty((own * count + len(tangents) - own,) * 2)
        for a in range(own):
            rows = normal[a * count : (a + 1) * count]
            for b in range(own):
                block = weighted * (tangents[a].conj().T @ tangents[b])
                block = (block + shared * turned[a].T * turned[b]).real
                rows[:, b * count : (b + 1) * count] = block + paired * slopes[a].T * slopes[b]
        if len(tangents) > own:
            first = own * count
            normal[:, first:] = 0
            for left, right in (
                (tangents.conj(), tangents[own:] @ weighted.T),
                (turned, np.ascontiguousarray((shared * turned[own:]).swapaxes(1, 2))),
                (slopes, (paired * slopes[own:]).swapaxes(1, 2)),
            ):
                cross = np.einsum("aij,sij->ajs", left[:own], right).real
                normal[:first, first:] += cross.reshape(first, -1)
                flat = left[own:].reshape(len(right), -1)
                normal[first:, first:] += (flat @ right.reshape(len(right), -1).T).real
            normal[first:, :first] = normal[:first, first:].T
        return normal

    def _contracted(self, applied: np.ndarray) -> np.ndarray:
        """Take cumulants that were applied to each b, and apply them to its w once more."""
        data = self.fit.problem.statistics
        matrices = (applied * (1 / data.pair_roots)).take(data.pairs.index, -2)
        return np.einsum("...abi,bi->...ai", matrices, self.fit.atoms.conj())

    def _pull(self, second: np.ndarray, fourth: np.ndarray) -> np.ndarray:
        """Return J^T r, from residuals that were contracted with each atom to one index."""
        fit = self.fit
        pull = 2 * fit.problem.weight * fit.powers[: len(fit)] * second
        pull = pull + 4 * fit.problem.statistics.fourth_weight * fit.kurtoses * fourth
        tangents = self._tangents if pull.ndim == 2 else self._tangents[:, None]
        return self._by_parameter(along(tangents, pull))

    def pulls(
        self, applied: tuple[np.ndarray, np.ndarray], explained: list[np.ndarray]
    ) -> np.ndarray:
        """Return blocks x parameters: the gradient that each block's error gives."""
        problem = self.fit.problem
        pulls = self._pull(applied[0], self._contracted(applied[1]))
        pulls = pulls - problem.weight * explained[0] @ self._second
        return pulls - problem.statistics.fourth_weight * explained[1] @ self._fourth

    def solve(
        self, right: np.ndarray, damping: float = 1e-9, among: np.ndarray | None = None
    ) -> np.ndarray:
        """Solve the damped equations, or those of some parameters with the rest held."""
        damped = self.normal.copy() if among is None else self.normal[np.ix_(among, among)]
        size = np.abs(damped.diagonal())
        damped.flat[:: len(size) + 1] += damping * (size + 1e-9 * size.max() + 1e-30)
        *_, solution, singular = lapack.dgesv(damped, right)
        return np.zeros_like(right) if singular else solution


def _moved(fit: Fit, step: np.ndarray) -> Fit:
    problem, count, phases = fit.problem, len(fit), fit.phases
    farthest = 1 / problem.statistics.positions[-1]  # keeps a weak source within its own lobe
    omega = fit.omega + step[:count].clip(-farthest, farthest)
    if problem.edge < np.pi:
        omega = omega.clip(-problem.edge, problem.edge)
    if phases is not None:
        phases, count = phases + step[count : 2 * count].clip(-0.5, 0.5), 2 * count
    return Fit(problem, omega, fit.sensors.moved(step[count:]), phases)


def descend(fit: Fit, steps: int, tolerance: float, *, held: bool = False) -> Fit:
    """Improve a fit until a step promises less than `tolerance`, in units of chi-squared."""
    damping = 1e-4
    for _ in range(steps if len(fit) else 0):
        equations = Linearised(fit, held)
        while True:
            step = equations.solve(equations.gradient, damping)
            promise = abs(step @ equations.gradient) * fit.problem.statistics.worth
            if not promise > tolerance or damping > 1e4:
                return fit
            if (moved := _moved(fit, step)).cost < fit.cost:
                break
            damping = max(10 * damping, 0.03)
        fit, damping = moved, max(damping / 10, 1e-8)
    return fit
