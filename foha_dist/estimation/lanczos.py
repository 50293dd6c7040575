"""Lanczos iteration on S = Re T - Im T J, the real form of a Hermitian Toeplitz T."""

from functools import lru_cache

import numpy as np
import scipy.linalg

from foha_dist.compiled import compiled
from foha_dist.estimation.toeplitz import Product, multiply, product_for

_TOLERANCE = 1e-6  # on the angle between the computed subspace and the true one


@compiled
def _extend(basis: np.ndarray, count: int, vector: np.ndarray) -> tuple[float, float]:
    """Orthonormalise `vector` against basis[:count] and store it as basis[count].

    Returns its component along basis[count - 1], and its length after orthogonalisation.
    """
    new, along_last = basis[count], 0.0
    for t in range(len(new)):
        new[t] = vector[t]
    # The two latest vectors carry nearly all of it; a full pass then removes what rounding left.
    for first in (max(count - 2, 0), 0):
        for k in range(first, count):
            row, overlap = basis[k], 0.0
            for t in range(len(new)):
                overlap += row[t] * new[t]
            for t in range(len(new)):
                new[t] -= overlap * row[t]
            if k == count - 1:
                along_last += overlap
    energy = 0.0
    for t in range(len(new)):
        energy += new[t] * new[t]
    scale = 1 / np.sqrt(energy) if energy > 0 else 0.0
    for t in range(len(new)):
        new[t] *= scale
    return along_last, np.sqrt(energy)


@compiled
def _advance(
    basis: np.ndarray, bands: np.ndarray, row: int, stop: int, product: Product, negligible: float
) -> int:
    """Multiply basis[row], basis[row + 1], ... up to `stop` or a breakdown; return the next row."""
    while row < stop:
        bands[0, row], bands[1, row] = _extend(basis, row + 1, multiply(product, basis[row]))
        row += 1
        if bands[1, row - 1] <= negligible:
            break
    return row


@lru_cache(maxsize=16)
def _start_vector(size: int, number: int) -> np.ndarray:
    """Return a generic vector: always the same one, so that results are repeatable."""
    return np.random.default_rng(number).standard_normal(size)


def _settled(values: np.ndarray, residuals: np.ndarray, order: np.ndarray, count: int) -> bool:
    """Whether the leading Ritz pairs have converged and neither end can still overtake them."""
    wanted, rest = order[:count], order[count:]
    rival = max(abs(values[end]) + residuals[end] for end in (rest.min(), rest.max()))
    gap, rounding = max(abs(values[wanted[-1]]) - rival, 0), 1e-13 * abs(values[order[0]])
    return bool(residuals[wanted].max() <= _TOLERANCE * gap + rounding)


class Lanczos:
    """Finds eigenpairs of the S that belongs to z[0..U]."""

    def __init__(self, z: np.ndarray) -> None:
        size, self._product = len(z), product_for(z)
        self.norm = float(
            np.sqrt(2 * np.arange(size, 0, -1) @ np.abs(z) ** 2 - size * abs(z[0]) ** 2)
        )
        """The Frobenius norm of S."""

    def leading(
        self, count: int, known: np.ndarray, max_steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the `count` Ritz pairs of largest magnitude orthogonal to the rows of `known`."""
        first, size = known.shape
        last, negligible = min(first + max_steps, size), 1e-12 * self.norm
        row, check = first, min(first + 2 * count + 18, last)
        basis, bands = np.empty((check + 1, size)), np.empty((2, last))
        basis[:first] = known
        _extend(basis, row, _start_vector(size, row))
        while True:
            row = _advance(basis, bands, row, check, self._product, negligible)
            if bands[1, row - 1] <= negligible and row < last:
                # An invariant subspace is exhausted: go on from a fresh direction.
                bands[1, row - 1] = 0
                _extend(basis, row, _start_vector(size, row))
            if row < check:
                continue
            values, vectors = scipy.linalg.eigh_tridiagonal(
                bands[0, first:row], bands[1, first : row - 1], check_finite=False
            )
            order = np.argsort(-np.abs(values))
            if row == last or _settled(
                values, np.abs(bands[1, row - 1] * vectors[-1]), order, count
            ):
                return values[order[:count]], vectors[:, order[:count]].T @ basis[first:row]
            check = min(row + max(12, (row - first) // 4), last)
            basis = np.concatenate([basis, np.empty((check - row, size))])
