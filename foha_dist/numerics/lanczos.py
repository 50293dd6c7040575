"""Lanczos iteration on S = Re T - Im T J, the real form of a Hermitian Toeplitz T."""

from functools import lru_cache

import numpy as np

from foha_dist.compiled import kernel
from foha_dist.numerics.toeplitz import Product, multiply, product_for
from foha_dist.numerics.tridiagonal import eigenpairs

_TOLERANCE = 1e-6  # on the angle between the computed subspace and the true one
_DRIFT = 1e-12  # from orthogonality, as measured; the true drift can be a hundred times more


@kernel
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for t in range(len(first)):
        total += first[t] * second[t]
    return total


@kernel
def _add(total: np.ndarray, factor: float, vector: np.ndarray) -> None:
    for t in range(len(total)):
        total[t] += factor * vector[t]


@kernel
def _project_out(vector: np.ndarray, basis: np.ndarray, start: int, stop: int) -> float:
    """Take basis[start:stop] out of `vector`, and return its component along the last of them."""
    overlap = 0.0
    for k in range(start, stop):
        overlap = _dot(basis[k], vector)
        _add(vector, -overlap, basis[k])
    return overlap


@kernel
def _store(basis: np.ndarray, row: int, vector: np.ndarray) -> float:
    """Put `vector` into the basis at unit length, and return the length that it had."""
    length, new = np.sqrt(_dot(vector, vector)), basis[row]
    scale = 1 / length if length > 0 else 0.0
    for t in range(len(new)):
        new[t] = scale * vector[t]
    return length


@kernel
def _advance(
    basis: np.ndarray,
    bands: np.ndarray,
    row: int,
    stop: int,
    product: Product,
    negligible: float,
    work: np.ndarray,
) -> int:
    """Multiply basis[row], basis[row + 1], ... up to `stop` or a breakdown; return the next row.

    A new vector is orthogonal to all but the latest two, except for rounding, which grows. Its
    product with a generic blend of the basis measures that drift cheaply. Only when it is too
    large is the whole basis taken out, of this vector and the next.
    """
    blend, vector, due = work[0], work[1], False
    for k in range(row):
        _add(blend, np.cos(k * k), basis[k])
    while row < stop:
        _add(blend, np.cos(row * row), basis[row])
        multiply(product, basis[row], vector)
        bands[0, row] = _project_out(vector, basis, max(row - 1, 0), row + 1)
        if due or _dot(blend, vector) ** 2 > _DRIFT**2 * _dot(vector, vector):
            bands[0, row] += _project_out(vector, basis, 0, row + 1)
            due = not due
        bands[1, row] = _store(basis, row + 1, vector)
        row += 1
        if bands[1, row - 1] <= negligible:
            break
    return row


@lru_cache(maxsize=16)
def _start_vector(size: int, number: int) -> np.ndarray:
    """Return a generic vector: always the same one, so that results are repeatable."""
    return np.random.default_rng(number).standard_normal(size)


@kernel
def _begin(basis: np.ndarray, row: int, generic: np.ndarray) -> None:
    """Make basis[row] the direction of `generic` that is orthogonal to the rows before it."""
    vector = basis[row]
    for t in range(len(vector)):
        vector[t] = generic[t]
    _project_out(vector, basis, 0, row)
    _store(basis, row, vector)


@kernel
def _rank(
    values: np.ndarray, vectors: np.ndarray, beyond: float, count: int, order: np.ndarray
) -> bool:
    """Order Ritz pairs by falling magnitude, and say whether the first `count` are settled.

    They are if they have converged, and neither end of the rest can still overtake them. A pair's
    residual is its vector's last entry times `beyond`, the next entry off the diagonal.
    """
    for k in range(len(values)):
        own, ahead = abs(values[k]), 0
        for j in range(len(values)):
            ahead += (abs(values[j]) > own) | ((abs(values[j]) == own) & (j < k))
        order[ahead] = k
    if count >= len(values):
        return False
    worst, rival, low, high = 0.0, 0.0, order[count], order[count]
    for k in order[:count]:
        worst = max(worst, abs(beyond * vectors[k, -1]))
    for k in order[count:]:
        low, high = k if values[k] < values[low] else low, k if values[k] > values[high] else high
    for k in (low, high):
        rival = max(rival, abs(values[k]) + abs(beyond * vectors[k, -1]))
    gap, rounding = max(abs(values[order[count - 1]]) - rival, 0.0), 1e-13 * abs(values[order[0]])
    return worst <= _TOLERANCE * gap + rounding


@kernel
def _frobenius(z: np.ndarray) -> float:
    total = 0.0
    for lag in range(len(z)):
        total += (len(z) - lag) * (2 if lag else 1) * (z[lag].real ** 2 + z[lag].imag ** 2)
    return np.sqrt(total)


class Lanczos:
    """Finds eigenpairs of the S that belongs to z[0..U]."""

    def __init__(self, z: np.ndarray) -> None:
        self._product = product_for(z := np.ascontiguousarray(z, complex))
        self.norm = _frobenius(z)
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
        _begin(basis, row, _start_vector(size, row))
        while True:
            row = _advance(basis, bands, row, check, self._product, negligible, np.zeros((2, size)))
            if bands[1, row - 1] <= negligible and row < last:
                # An invariant subspace is exhausted: go on from a fresh direction.
                bands[1, row - 1] = 0
                _begin(basis, row, _start_vector(size, row))
            if row < check:
                continue
            values, vectors = eigenpairs(bands[0, first:row], bands[1, first : row - 1], self.norm)
            order = np.zeros(len(values), np.int64)
            if _rank(values, vectors, bands[1, row - 1], count, order) or row == last:
                wanted = order[:count]
                return values.take(wanted), vectors.take(wanted, 0).dot(basis[first:row])
            check = min(row + max(12, (row - first) // 4), last)
            basis = np.concatenate([basis, np.empty((check - row, size))])
