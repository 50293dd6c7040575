"""Eigenpairs of a real symmetric tridiagonal matrix, by the implicit QL iteration.

At the sizes that lanczos.py gives, this iteration, compiled and rotating whole rows, takes a
fraction of the time of LAPACK's divide and conquer. LAPACK wins for larger matrices, and is also
used if the iteration fails.

Throughout, entry i of `off_diagonal` joins rows i and i + 1.
"""

import numpy as np
import scipy.linalg

from foha_dist.compiled import kernel

_MAX_QL_SIZE = 150  # empirical; larger matrices go to LAPACK
_MAX_SWEEPS = 60  # for one eigenvalue; two or three are usual
_NEGLIGIBLE = 1e-16  # an off-diagonal entry that is lost in rounding, in a matrix of norm 1


@kernel
def _rotate(first: np.ndarray, second: np.ndarray, cosine: float, sine: float) -> None:
    """Apply a plane rotation to two rows, in place."""
    for t in range(len(first)):
        one, other = first[t], second[t]
        first[t], second[t] = cosine * one - sine * other, sine * one + cosine * other


@kernel
def _diagonalise(diagonal: np.ndarray, off_diagonal: np.ndarray, vectors: np.ndarray) -> bool:
    """Rotate a matrix of norm near 1 until it is diagonal, and return whether that succeeded.

    `diagonal` becomes the eigenvalues. The rows of `vectors` get the same rotations, so the
    identity becomes the eigenvectors. `off_diagonal` needs one spare entry at its end.

    Eigenvalues are found from the top down. A sweep is one QL step on the rows `top` to `end`, the
    block that no negligible entry divides. Its first rotation, at the bottom, is that of the
    shifted matrix. This leaves a "bulge" outside the three diagonals, which each further rotation
    moves up a row until it is gone.
    """
    size = len(diagonal)
    for top in range(size):
        for sweep in range(_MAX_SWEEPS + 1):
            end = top
            while end < size - 1 and abs(off_diagonal[end]) > _NEGLIGIBLE:
                end += 1
            if end == top:
                break
            if sweep == _MAX_SWEEPS:
                return False

            # The pivot starts as diagonal[end] less Wilkinson's shift, which is the eigenvalue of
            # the block's top 2 x 2 corner that is nearer to diagonal[top].
            half_gap = (diagonal[top + 1] - diagonal[top]) / (2 * off_diagonal[top])
            root = np.sqrt(half_gap * half_gap + 1)
            pivot = (
                diagonal[end]
                - diagonal[top]
                + off_diagonal[top] / (half_gap + (root if half_gap >= 0 else -root))
            )

            # A rotation keeps the trace: what it adds to diagonal[i + 1], diagonal[i] must lose.
            # That amount is `transfer`, and it is subtracted in the next round.
            cosine = sine = 1.0
            transfer = 0.0
            for i in range(end - 1, top - 1, -1):
                bulge, in_band = sine * off_diagonal[i], cosine * off_diagonal[i]
                length = np.sqrt(bulge * bulge + pivot * pivot)
                off_diagonal[i + 1] = length
                if not length > 0:  # zero or NaN
                    return False
                sine, cosine = bulge / length, pivot / length
                lower = diagonal[i + 1] - transfer
                change = (diagonal[i] - lower) * sine + 2 * cosine * in_band
                transfer = sine * change
                pivot = cosine * change - in_band
                diagonal[i + 1] = lower + transfer
                _rotate(vectors[i], vectors[i + 1], cosine, sine)
            diagonal[top] -= transfer
            off_diagonal[top] = pivot
            off_diagonal[end] = 0.0
    return True


@kernel
def _solve_scaled(
    diagonal: np.ndarray, off_diagonal: np.ndarray, norm: float, out: np.ndarray
) -> bool:
    """Diagonalise a copy of the n x n matrix divided by `norm`, and return whether that succeeded.

    `out` is (n + 2) x n zeros. Its first n rows get the eigenvectors, the next gets the matrix's
    own eigenvalues, and the last is scratch space.
    """
    size = len(diagonal)
    values, scaled_off_diagonal = out[size], out[size + 1]
    for i in range(size):
        values[i] = diagonal[i] / norm
        out[i, i] = 1
    for i in range(size - 1):
        scaled_off_diagonal[i] = off_diagonal[i] / norm
    converged = _diagonalise(values, scaled_off_diagonal, out)
    for i in range(size):
        values[i] *= norm
    return converged


def eigenpairs(
    diagonal: np.ndarray, off_diagonal: np.ndarray, norm: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the n eigenvalues, in any order, and their unit eigenvectors as the rows of n x n.

    `diagonal` has n entries and `off_diagonal` n - 1. `norm` bounds the eigenvalues' magnitudes.
    """
    size = len(diagonal)
    if size <= _MAX_QL_SIZE and norm > 0:
        out = np.zeros((size + 2, size))
        if _solve_scaled(diagonal, off_diagonal, norm, out):
            return out[size], out[:size]
    values, columns = scipy.linalg.eigh_tridiagonal(diagonal, off_diagonal, check_finite=False)
    return values, np.ascontiguousarray(columns.T)
