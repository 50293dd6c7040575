"""Lanczos iteration on S = Re T - Im T J, for a Hermitian Toeplitz T that is never formed.

S v is the real part of T (v + jJv), a convolution. At the sizes that matter, calling a library's
FFT from Python costs several times the transform itself, so the whole step is compiled, with a
constant-geometry radix-2 FFT. A convolution needs no reordering of its bit-reversed output.
"""

from functools import lru_cache

import numpy as np
import scipy.linalg

from foha_dist.compiled import aligned_zeros, compiled

Row = np.ndarray

_TOLERANCE = 1e-6  # on the angle between the computed subspace and the true one


@lru_cache(maxsize=4)
def _twiddles(length: int) -> np.ndarray:
    """Return stages x 2 x length/2: the real and imaginary parts of each stage's factors."""
    twiddles = aligned_zeros((length.bit_length() - 1, 2, length // 2), np.float64)
    for stage, parts in enumerate(twiddles):
        phase = (np.arange(length // 2) >> stage << stage) * (-2 * np.pi / length)
        parts[:] = np.cos(phase), np.sin(phase)
    return twiddles


# A stage is a function of its own and takes separate rows. Written inside the loop over stages,
# or given whole arrays, it compiles to code that takes three times as long.
@compiled
def _forward_stage(a: Row, b: Row, real: Row, imag: Row, cosine: Row, sine: Row) -> None:
    c, d = a[len(cosine) :], b[len(cosine) :]
    for i in range(len(cosine)):
        p, q, r, s, u, v = a[i], b[i], c[i], d[i], cosine[i], sine[i]
        real[2 * i], real[2 * i + 1] = p + r, (p - r) * u - (q - s) * v
        imag[2 * i], imag[2 * i + 1] = q + s, (p - r) * v + (q - s) * u


@compiled
def _backward_stage(a: Row, b: Row, real: Row, imag: Row, cosine: Row, sine: Row) -> None:
    c, d = a[len(cosine) :], b[len(cosine) :]
    for i in range(len(cosine)):
        p, q, x, y = real[2 * i], imag[2 * i], real[2 * i + 1], imag[2 * i + 1]
        r, s = x * cosine[i] + y * sine[i], y * cosine[i] - x * sine[i]
        a[i], b[i], c[i], d[i] = p + r, q + s, p - r, q - s


@compiled
def _forward(work: np.ndarray, twiddles: np.ndarray) -> None:
    """Transform work[0] into work[stages % 2]; each holds a real and an imaginary row."""
    for k in range(len(twiddles)):
        x, y = k % 2, 1 - k % 2
        _forward_stage(
            work[x, 0], work[x, 1], work[y, 0], work[y, 1], twiddles[k, 0], twiddles[k, 1]
        )


@compiled
def _backward(work: np.ndarray, twiddles: np.ndarray) -> None:
    """Undo `_forward`, but for a factor of the length."""
    for k in range(len(twiddles) - 1, -1, -1):
        x, y = k % 2, 1 - k % 2
        _backward_stage(
            work[x, 0], work[x, 1], work[y, 0], work[y, 1], twiddles[k, 0], twiddles[k, 1]
        )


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
    basis: np.ndarray,
    bands: np.ndarray,
    row: int,
    stop: int,
    response: np.ndarray,
    twiddles: np.ndarray,
    work: np.ndarray,
    negligible: float,
) -> int:
    """Multiply basis[row], basis[row + 1], ... up to `stop` or a breakdown; return the next row."""
    size, real, imag, spectrum = basis.shape[1], work[0, 0], work[0, 1], work[len(twiddles) % 2]
    while row < stop:
        for t in range(size, len(real)):
            real[t] = imag[t] = 0
        for t in range(size):
            real[t] = imag[size - 1 - t] = basis[row, t]
        _forward(work, twiddles)
        for part in range(2):
            values = spectrum[part]
            for k in range(len(response)):
                values[k] *= response[k]
        _backward(work, twiddles)
        bands[0, row], bands[1, row] = _extend(basis, row + 1, real)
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
        size, length = len(z), 1 << (2 * len(z) - 2).bit_length()
        self.norm = float(
            np.sqrt(2 * np.arange(size, 0, -1) @ np.abs(z) ** 2 - size * abs(z[0]) ** 2)
        )
        """The Frobenius norm of S."""
        self._twiddles = _twiddles(length)
        # Padding keeps the four rows from competing for the same cache sets.
        self._work = aligned_zeros((2, 2, length + 72), np.float64)
        self._work[0, :, :size] = z.real, z.imag
        self._work[0, :, length - size + 1 : length] = z.real[:0:-1], -z.imag[:0:-1]
        _forward(self._work, self._twiddles)
        self._response = self._work[len(self._twiddles) % 2, 0, :length] / length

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
            row = _advance(
                basis, bands, row, check, self._response, self._twiddles, self._work, negligible
            )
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
