"""Levenberg-Marquardt on the directions and the coupling, with the amplitudes projected out."""

import numpy as np

from foha_dist.estimation.fit.cost import Fit

_LARGEST_COUPLING = 0.8


def _tangents(fit: Fit) -> np.ndarray:
    """Return how each atom turns: first with its own direction, then with each coupling part."""
    problem = fit.problem
    tangents = (fit.mixing @ (1j * problem.places * fit.steering))[None]
    if len(fit.coefficients):
        coupled = problem.statistics.whitening @ (problem.gap_masks @ fit.steering)
        tangents = np.concatenate([tangents, coupled, 1j * coupled])
    return tangents - fit.atoms * (fit.atoms.conj() * tangents).sum(axis=1, keepdims=True)


def _by_parameter(each: np.ndarray) -> np.ndarray:
    """Turn tangents x ... x atoms into ... x parameters: a coupling part moves every atom."""
    return np.concatenate([each[0], each[1:].sum(axis=-1).T], axis=-1) if len(each) > 1 else each[0]


def normal_equations(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return J^T J and J^T r, for the directions and then the coupling's two parts."""
    data, weight = fit.problem.statistics, fit.problem.weight
    atoms, gram, overlap = fit.atoms, fit.gram, fit.overlap
    powers, noise, kurtoses = fit.powers[:-1], fit.powers[-1], fit.kurtoses
    tangents = _tangents(fit)

    # The residuals, contracted with each atom until one index is left.
    second = (data.second - noise * data.noise)[:, None] * atoms - (atoms * powers) @ gram
    matrices = (fit.applied / np.sqrt(data.pairs.counts)[:, None])[data.pairs.index]
    fourth = (matrices * atoms.conj()).sum(axis=1) - (atoms * kurtoses) @ (gram * overlap)
    pull = 2 * weight * powers * second + kurtoses * fourth
    gradient = _by_parameter((tangents.conj() * pull).real.sum(axis=1))

    turned = atoms.conj().T @ tangents
    slopes = 2 * (gram.conj() * turned).real  # of the overlaps
    paired = np.outer(kurtoses, kurtoses / 2)
    shared = 2 * (weight * np.outer(powers, powers) + paired * overlap)
    direct = gram.conj() * (tangents[0].conj().T @ tangents[0]) + turned[0].T * turned[0]
    normal = shared * direct.real + paired * slopes[0].T * slopes[0]
    if (parts := len(tangents) - 1) > 0:
        spread = tangents[1:] @ (shared * gram.conj()).T
        # Atom by atom, each tangent against each coupling part.
        cross = (tangents.conj().transpose(2, 0, 1) @ spread.transpose(2, 1, 0)).real
        cross += (turned.transpose(2, 0, 1) @ (shared * turned[1:]).transpose(1, 2, 0)).real
        cross += slopes.transpose(2, 0, 1) @ (paired * slopes[1:]).transpose(1, 2, 0)
        normal = np.block([[normal, cross[:, 0]], [cross[:, 0].T, cross[:, -parts:].sum(axis=0)]])

    with_noise = 2 * ((data.noise[:, None] * atoms.conj()) * tangents).real.sum(
        axis=1, keepdims=True
    )
    absorbed = fit.second_root @ _by_parameter(
        np.concatenate([slopes, with_noise], axis=1) * powers
    )
    normal -= weight * absorbed.T @ absorbed
    absorbed = fit.fourth_root @ _by_parameter(overlap * slopes * kurtoses)
    return normal - absorbed.T @ absorbed, gradient


def _moved(fit: Fit, step: np.ndarray) -> Fit:
    problem, count, gaps = fit.problem, len(fit.omega), len(fit.coefficients)
    farthest = 1 / problem.statistics.positions[-1]  # keeps a weak source within its own lobe
    omega = fit.omega + np.clip(step[:count], -farthest, farthest)
    if problem.edge < np.pi:
        omega = np.clip(omega, -problem.edge, problem.edge)
    coefficients = fit.coefficients + step[count : count + gaps] + 1j * step[count + gaps :]
    coefficients /= np.maximum(np.abs(coefficients) / _LARGEST_COUPLING, 1)
    return Fit(problem, omega, coefficients)


def descend(fit: Fit, steps: int, tolerance: float) -> Fit:
    """Improve a fit until a step promises less than `tolerance` / snapshots.

    A parameter's standard error is worth about 1 / snapshots of cost.
    """
    damping = 1e-4
    for _ in range(steps):
        normal, gradient = normal_equations(fit)
        scale = np.diag(np.abs(normal.diagonal()) + 1e-9 * np.abs(normal.diagonal()).max() + 1e-30)
        while True:
            step = np.linalg.solve(normal + damping * scale, gradient)
            if (
                not abs(step @ gradient) * fit.problem.statistics.snapshots > tolerance
                or damping > 1e4
            ):
                return fit
            if (moved := _moved(fit, step)).cost < fit.cost:
                break
            damping = max(10 * damping, 0.03)
        fit, damping = moved, max(damping / 10, 1e-8)
    return fit
