"""Lanczos iteration for the eigenpairs of largest magnitude of S = Re T - Im T J.

T is the Hermitian Toeplitz matrix whose first column is z[0..U], and J reverses a vector. S is real
and symmetric, and has the eigenvalues of T; toeplitz.py multiplies by it. The iteration builds
orthonormal vectors q_k, the rows of `basis`, by

    beta_k q_(k+1) = S q_k - alpha_k q_k - beta_(k-1) q_(k-1).

In that basis S is tridiagonal, with alpha on the diagonal and beta beside it. They are rows 0 and 1
of `bands`. An eigenpair (e, y) of that small matrix gives the "Ritz pair" (e, sum_k y[k] q_k),
which approximates an eigenpair of S. Its residual has the length |beta y[-1]|, for the latest beta.
"""

from functools import lru_cache

import numpy as np

from foha_dist.compiled import kernel
from foha_dist.numerics.toeplitz import ToeplitzProduct, multiply, product_for
from foha_dist.numerics.tridiagonal import eigenpairs

_ANGLE_TOLERANCE = 1e-6  # on the estimated angle from the true subspace, in radians
_RESIDUAL_FLOOR = 1e-13  # of the largest eigenvalue; a smaller residual counts as rounding
_MAX_DRIFT = 1e-12  # from orthogonality, as measured; the true drift can be a hundred times more
_BREAKDOWN = 1e-12  # of the norm of S; a smaller beta counts as 0

# Convergence is first tested after two steps for each pair wanted, and `_EXTRA_STEPS` more. Later
# tests wait for a quarter more steps, or for `_MIN_STEPS_BETWEEN_TESTS`. All this is empirical.
_EXTRA_STEPS = 18
_MIN_STEPS_BETWEEN_TESTS = 12


@kernel
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for t in range(len(first)):
        total += first[t] * second[t]
    return total


@kernel
def _add_multiple(total: np.ndarray, factor: float, vector: np.ndarray) -> None:
    for t in range(len(total)):
        total[t] += factor * vector[t]


@kernel
def _project_out(vector: np.ndarray, basis: np.ndarray, start: int, stop: int) -> float:
    """Make `vector` orthogonal to basis[start:stop], and return its component along the last."""
    component = 0.0
    for k in range(start, stop):
        component = _dot(basis[k], vector)
        _add_multiple(vector, -component, basis[k])
    return component


@kernel
def _store_normalised(basis: np.ndarray, row: int, vector: np.ndarray) -> float:
    """Put `vector` into basis[row] at unit length, and return the length that it had."""
    length = np.sqrt(_dot(vector, vector))
    stored = basis[row]
    scale = 1 / length if length > 0 else 0.0
    for t in range(len(stored)):
        stored[t] = scale * vector[t]
    return length


@kernel
def _extend_basis(
    basis: np.ndarray,
    bands: np.ndarray,
    row: int,
    stop: int,
    product: ToeplitzProduct,
    negligible: float,
    work: np.ndarray,
) -> int:
    """Take the steps k = `row` to `stop` - 1 of the recurrence, and return the next k.

    It stops early at a breakdown, which is a beta of `negligible` or less. `work` is 2 x (U + 1)
    zeros.

    The recurrence keeps a new vector orthogonal to all the older ones, except for rounding, which
    grows. One product measures that drift cheaply: that with the probe sum_k cos(k^2) q_k, whose
    weights are arbitrary. Only when the drift is too large is the whole basis projected out, of
    this vector and of the next. That debt is not carried between calls: if it arises in a call's
    last step, the next vector gets a full projection only if its own drift is too large.
    """
    probe, vector = work[0], work[1]
    owes_second_pass = False
    for k in range(row):
        _add_multiple(probe, np.cos(k * k), basis[k])
    while row < stop:
        _add_multiple(probe, np.cos(row * row), basis[row])
        multiply(product, basis[row], vector)
        bands[0, row] = _project_out(vector, basis, max(row - 1, 0), row + 1)
        if owes_second_pass or _dot(probe, vector) ** 2 > _MAX_DRIFT**2 * _dot(vector, vector):
            bands[0, row] += _project_out(vector, basis, 0, row + 1)
            owes_second_pass = not owes_second_pass
        bands[1, row] = _store_normalised(basis, row + 1, vector)
        row += 1
        if bands[1, row - 1] <= negligible:
            break
    return row


@lru_cache(maxsize=16)
def _start_vector(size: int, seed: int) -> np.ndarray:
    """Return a random vector, always the same one for a seed, so that results are repeatable."""
    return np.random.default_rng(seed).standard_normal(size)


@kernel
def _start_at(basis: np.ndarray, row: int, start_vector: np.ndarray) -> None:
    """Make basis[row] the unit vector along the part of `start_vector` outside basis[:row]."""
    vector = basis[row]
    for t in range(len(vector)):
        vector[t] = start_vector[t]
    _project_out(vector, basis, 0, row)
    _store_normalised(basis, row, vector)


@kernel
def _order_by_magnitude(values: np.ndarray, order: np.ndarray) -> None:
    """Fill `order` with the indices of `values` by falling magnitude. Ties keep their order."""
    for k in range(len(values)):
        magnitude = abs(values[k])
        rank = 0
        for j in range(len(values)):
            # Counting with | and & needs no branch.
            rank += (abs(values[j]) > magnitude) | ((abs(values[j]) == magnitude) & (j < k))
        order[rank] = k


@kernel
def _has_converged(
    values: np.ndarray, vectors: np.ndarray, beta: float, count: int, order: np.ndarray
) -> bool:
    """Whether the Ritz pairs order[:count] have small residuals beside their gap to the others.

    `values` and the rows of `vectors` are the tridiagonal matrix's eigenpairs. The angle to the
    true subspace is about the largest residual over the gap to the unwanted eigenvalues. The gap
    is measured to the lowest and the highest of those, each enlarged by its own residual.

    This is an estimate. It cannot see an eigenvector that the basis has missed, such as a second
    one of a repeated eigenvalue. And residuals as small as rounding pass with no gap at all.
    """
    if count >= len(values):
        return False
    largest_residual = 0.0
    for k in order[:count]:
        largest_residual = max(largest_residual, abs(beta * vectors[k, -1]))

    lowest = highest = order[count]
    for k in order[count:]:
        if values[k] < values[lowest]:
            lowest = k
        if values[k] > values[highest]:
            highest = k
    largest_unwanted = 0.0
    for k in (lowest, highest):
        largest_unwanted = max(largest_unwanted, abs(values[k]) + abs(beta * vectors[k, -1]))

    gap = max(abs(values[order[count - 1]]) - largest_unwanted, 0.0)
    rounding = _RESIDUAL_FLOOR * abs(values[order[0]])
    return largest_residual <= _ANGLE_TOLERANCE * gap + rounding


@kernel
def _frobenius_norm(z: np.ndarray) -> float:
    """Return the norm of T, and so of S. Each of the lags l and -l fills U + 1 - l entries."""
    total = 0.0
    for lag in range(len(z)):
        total += (len(z) - lag) * (2 if lag else 1) * (z[lag].real ** 2 + z[lag].imag ** 2)
    return np.sqrt(total)


class Lanczos:
    """Finds eigenpairs of the S that belongs to z[0..U]."""

    def __init__(self, z: np.ndarray) -> None:
        z = np.ascontiguousarray(z, complex)
        self._product = product_for(z)
        self.norm = _frobenius_norm(z)
        """The Frobenius norm of S. It bounds the eigenvalues, and is the scale for what is tiny."""

    def leading(
        self, count: int, known: np.ndarray, max_steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the `count` Ritz values of largest magnitude, falling, and their vectors as rows.

        The rows of `known` are at most U orthonormal eigenvectors found earlier, of U + 1 entries
        each. The search starts orthogonal to them, and stays so only as far as they are exact. They
        are the first rows of the basis, so `_extend_basis` measures and removes drift toward them.

        After `max_steps` >= 1 steps it returns what it has, whether or not that has converged. Each
        step adds one Ritz pair, so there are fewer than `count` if `max_steps` is less than that,
        or if `known` leaves fewer dimensions.
        """
        first, size = known.shape
        last = min(first + max_steps, size)
        negligible = _BREAKDOWN * self.norm
        next_test = min(first + 2 * count + _EXTRA_STEPS, last)
        basis = np.empty((next_test + 1, size))
        basis[:first] = known
        bands = np.empty((2, last))
        alpha, beta = bands[0], bands[1]

        row = first
        _start_at(basis, row, _start_vector(size, row))
        while True:
            work = np.zeros((2, size))
            row = _extend_basis(basis, bands, row, next_test, self._product, negligible, work)
            if beta[row - 1] <= negligible and row < last:
                # An invariant subspace is exhausted: go on from a fresh direction.
                beta[row - 1] = 0
                _start_at(basis, row, _start_vector(size, row))
            if row < next_test:
                continue

            # The solver divides by the norm, so that its own tolerance can be a constant.
            values, vectors = eigenpairs(alpha[first:row], beta[first : row - 1], self.norm)
            order = np.zeros(len(values), np.int64)
            _order_by_magnitude(values, order)
            if _has_converged(values, vectors, beta[row - 1], count, order) or row == last:
                wanted = order[:count]
                return values.take(wanted), vectors.take(wanted, axis=0).dot(basis[first:row])

            next_test = min(row + max(_MIN_STEPS_BETWEEN_TESTS, (row - first) // 4), last)
            basis = np.concatenate([basis, np.empty((next_test - row, size))])
