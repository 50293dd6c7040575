"""The signal subspace of a virtual signal z[0..U], the mean covariance or cumulant at each lag.

Let T be the Hermitian Toeplitz matrix whose first column is z. Spatial smoothing of z gives the
matrix T^2 / (U + 1), so the signal subspace of D sources is spanned by the D eigenvectors of T
whose eigenvalues are largest in magnitude. These are called leading. An eigenvalue can be negative,
since a cumulant can be.

The work is done in real arithmetic. T is unitarily similar to its real form, the symmetric matrix

    S = Re T - (Im T) J,

where J is the identity with its columns reversed. If S v = e v, then T (v + jJv) = e (v + jJv).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from foha_dist.numerics.lanczos import Lanczos

# LAPACK's dense solver is faster than Lanczos iteration for a small matrix, or when a large share
# of the eigenvectors is wanted.
_MAX_DENSE_SIZE = 48
_MAX_DENSE_SIZE_PER_SOURCE = 4
_MAX_CACHED_SIZE = 256  # a layout takes 24 bytes for each entry of S

# The search for an eigenvalue that Lanczos iteration has missed. Both values are empirical.
_CHECK_STEPS = 6
_TIE_TOLERANCE = 1e-9  # relative to the Frobenius norm of S


def _leading_by_lanczos(z: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` leading eigenvectors of S as rows, without forming S.

    One start vector sees only one copy of a repeated eigenvalue. So a few more steps are taken in
    the space orthogonal to the vectors found. If they show a larger eigenvalue than the least one
    kept, that space is solved in full, and the leading vectors of both sets are kept.
    """
    size = len(z)
    lanczos = Lanczos(z)
    values, vectors = lanczos.leading(count, np.empty((0, size)), size)
    for _ in range(count):
        # The squares of all the eigenvalues add up to the squared Frobenius norm.
        remaining_energy = lanczos.norm**2 - values @ values
        if remaining_energy < values[-1] ** 2:
            break
        largest_remaining, _ = lanczos.leading(1, vectors, _CHECK_STEPS)
        if abs(largest_remaining[0]) <= abs(values[-1]) + _TIE_TOLERANCE * lanczos.norm:
            break
        more_values, more_vectors = lanczos.leading(count, vectors, size)
        values = np.append(values, more_values)
        vectors = np.vstack([vectors, more_vectors])
        keep = np.argsort(-np.abs(values))[:count]
        values, vectors = values[keep], vectors[keep]
    return vectors


class _RealFormLayout(NamedTuple):
    """The source of each entry: S[i, k] = Re z[|i - k|] - sign(h) Im z[|h|], h = i + k - U."""

    real_lags: np.ndarray
    imag_lags: np.ndarray
    imag_signs: np.ndarray


def _layout(size: int) -> _RealFormLayout:
    """Return the layout of an S that is size x size."""
    rows, columns = np.indices((size, size))
    antidiagonals = rows + columns - size + 1
    return _RealFormLayout(
        real_lags=np.abs(rows - columns),
        imag_lags=np.abs(antidiagonals),
        imag_signs=np.sign(antidiagonals).astype(float),
    )


_cached_layout = lru_cache(maxsize=16)(_layout)


def _real_form(z: np.ndarray) -> np.ndarray:
    """Return S, (U + 1) x (U + 1)."""
    layout = _cached_layout(len(z)) if len(z) <= _MAX_CACHED_SIZE else _layout(len(z))
    return z.real.take(layout.real_lags) - z.imag.take(layout.imag_lags) * layout.imag_signs


def real_subspace(z: np.ndarray, sources: int) -> np.ndarray:
    """Return D x (U + 1): the leading eigenvectors v of S, as orthonormal rows."""
    if len(z) > max(_MAX_DENSE_SIZE, _MAX_DENSE_SIZE_PER_SOURCE * sources):
        return _leading_by_lanczos(z, sources)
    values, columns = np.linalg.eigh(_real_form(z))
    return columns.T[np.argsort(-np.abs(values))[:sources]]


def signal_subspace(z: np.ndarray, sources: int) -> np.ndarray:
    """Return D x (U + 1): T's leading eigenvectors (v + jJv) / sqrt(2), as orthonormal rows."""
    vectors = real_subspace(z, sources)
    return (vectors + 1j * vectors[:, ::-1]) * 0.5**0.5
