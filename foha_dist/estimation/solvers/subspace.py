"""The signal subspace of a virtual array.

Spatial smoothing gives T^2 / (U + 1) with T = toeplitz(z[0..U]), so the subspace is spanned by
the eigenvectors of T that are largest in magnitude. T is unitarily similar to the real symmetric
S = Re T - Im T J, where J reverses columns: S v = e v means T (v + jJv) = e (v + jJv).
"""

from functools import lru_cache

import numpy as np

from foha_dist.numerics.lanczos import Lanczos

_DENSE_SIZE = 48  # up to this size, or for a large share of the eigenvectors, LAPACK is faster
_PROBE_STEPS = 6


def _leading_by_lanczos(z: np.ndarray, count: int) -> np.ndarray:
    size, lanczos = len(z), Lanczos(z)
    values, vectors = lanczos.leading(count, np.empty((0, size)), size)
    # One start vector sees only one copy of a repeated eigenvalue. Unless the energy left over is
    # too small to hide another, probe the rest of the space and take in what it holds.
    for _ in range(count):
        if lanczos.norm**2 - values @ values < values[-1] ** 2:
            break
        probe, _ = lanczos.leading(1, vectors, _PROBE_STEPS)
        if abs(probe[0]) <= abs(values[-1]) + 1e-9 * lanczos.norm:
            break
        more_values, more_vectors = lanczos.leading(count, vectors, size)
        values, vectors = np.append(values, more_values), np.vstack([vectors, more_vectors])
        keep = np.argsort(-np.abs(values))[:count]
        values, vectors = values[keep], vectors[keep]
    return vectors


@lru_cache(maxsize=16)
def _places(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return, for each entry of S, the lag of its real part, and the lag and sign of the other."""
    rows, columns = np.indices((size, size))
    across = rows + columns - size + 1
    return np.abs(rows - columns), np.abs(across), np.sign(across).astype(float)


def real_subspace(z: np.ndarray, sources: int) -> np.ndarray:
    """Return sources x (U + 1): the leading eigenvectors of S, as rows."""
    if len(z) > max(_DENSE_SIZE, 4 * sources):
        return _leading_by_lanczos(z, sources)
    along, across, signs = _places(len(z)) if len(z) <= 256 else _places.__wrapped__(len(z))
    values, columns = np.linalg.eigh(z.real.take(along) - z.imag.take(across) * signs)
    return columns.T[np.argsort(-np.abs(values))[:sources]]


def signal_subspace(z: np.ndarray, sources: int) -> np.ndarray:
    """Return sources x (U + 1): orthonormal rows that span the signal subspace of z[0..U]."""
    vectors = real_subspace(z, sources)
    return (vectors + 1j * vectors[:, ::-1]) * 0.5**0.5
