"""Eigenpairs of a symmetric tridiagonal matrix.

At the sizes that Lanczos gives, the implicit QL iteration, compiled and rotating whole rows, takes
a fraction of the time of LAPACK's divide and conquer. That wins for larger matrices.
"""

import numpy as np
import scipy.linalg

from foha_dist.compiled import kernel

_LARGEST = 150
_MOST_SWEEPS = 60  # for one eigenvalue; two or three are usual


@kernel
def _rotate(first: np.ndarray, second: np.ndarray, cosine: float, sine: float) -> None:
    for t in range(len(first)):
        one, other = first[t], second[t]
        first[t], second[t] = cosine * one - sine * other, sine * one + cosine * other


@kernel
def _diagonalise(values: np.ndarray, beside: np.ndarray, rows: np.ndarray) -> bool:
    """Chase the off-diagonal `beside` to zero, and say whether it got there. Its norm is near 1."""
    size = len(values)
    for top in range(size):
        for sweep in range(_MOST_SWEEPS + 1):
            end = top
            while end < size - 1 and abs(beside[end]) > 1e-16:
                end += 1
            if end == top:
                break
            if sweep == _MOST_SWEEPS:
                return False
            half = (values[top + 1] - values[top]) / (2 * beside[top])
            root = np.sqrt(half * half + 1)
            pivot = (
                values[end] - values[top] + beside[top] / (half + (root if half >= 0 else -root))
            )
            cosine, sine, carried = 1.0, 1.0, 0.0
            for i in range(end - 1, top - 1, -1):
                bulge, kept = sine * beside[i], cosine * beside[i]
                beside[i + 1] = length = np.sqrt(bulge * bulge + pivot * pivot)
                if not length > 0:
                    return False
                sine, cosine = bulge / length, pivot / length
                lower = values[i + 1] - carried
                change = (values[i] - lower) * sine + 2 * cosine * kept
                carried, pivot = sine * change, cosine * change - kept
                values[i + 1] = lower + carried
                _rotate(rows[i], rows[i + 1], cosine, sine)
            values[top] -= carried
            beside[top], beside[end] = pivot, 0.0
    return True


@kernel
def _solve(diagonal: np.ndarray, beside: np.ndarray, norm: float, out: np.ndarray) -> bool:
    """Put the eigenvectors in `out`, which is zero and has two more rows; then the eigenvalues."""
    size = len(diagonal)
    values, rest = out[size], out[size + 1]
    for i in range(size):
        out[i, i], values[i] = 1, diagonal[i] / norm
    for i in range(size - 1):
        rest[i] = beside[i] / norm
    converged = _diagonalise(values, rest, out)
    for i in range(size):
        values[i] *= norm
    return converged


def eigenpairs(
    diagonal: np.ndarray, beside: np.ndarray, norm: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues, which `norm` bounds, in any order; and the eigenvectors as rows."""
    size = len(diagonal)
    if size <= _LARGEST and norm > 0:
        out = np.zeros((size + 2, size))
        if _solve(diagonal, beside, norm, out):
            return out[size], out[:size]
    values, columns = scipy.linalg.eigh_tridiagonal(diagonal, beside, check_finite=False)
    return values, np.ascontiguousarray(columns.T)
