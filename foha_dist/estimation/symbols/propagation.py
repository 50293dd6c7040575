"""Soft symbols by expectation propagation, for z = H s + white noise, all real.

Each symbol's alphabet is stood in for by a Gaussian, which is refined in rounds until it gives the
same mean and variance as the alphabet would. Every snapshot has its own matrix to factor, so the
innermost loops run across a group of snapshots, where they can be vectorised.
"""

import numpy as np

from foha_dist.compiled import compiled

_LANES = 64
_ROUNDS = 5
_DAMPING = 0.6
_LEAST_VARIANCE = 1e-3  # of a symbol's energy, so that a wrong decision can still be undone


@compiled
def _subtract_product(total: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    for t in range(_LANES):
        total[t] -= first[t] * second[t]


@compiled
def _factor(mixing: np.ndarray, variances: np.ndarray, noise: float, root: np.ndarray) -> None:
    """Put in `root` the Cholesky factor of H diag(v) H^T + noise I, with its diagonal inverted."""
    for i in range(len(mixing)):
        for j in range(i + 1):
            entry = root[i, j]
            entry[:] = noise if i == j else 0.0
            for s in range(len(variances)):
                factor, variance = mixing[i, s] * mixing[j, s], variances[s]
                for t in range(_LANES):
                    entry[t] += factor * variance[t]
            for k in range(j):
                _subtract_product(entry, root[i, k], root[j, k])
            pivot = root[j, j]
            if i == j:
                for t in range(_LANES):
                    entry[t] = 1 / np.sqrt(entry[t])
            else:
                for t in range(_LANES):
                    entry[t] *= pivot[t]


@compiled
def _forward(root: np.ndarray, column: np.ndarray) -> None:
    for i in range(len(root)):
        entry, pivot = column[i], root[i, i]
        for k in range(i):
            _subtract_product(entry, root[i, k], column[k])
        for t in range(_LANES):
            entry[t] *= pivot[t]


@compiled
def _posterior(levels: np.ndarray, seen: float, precision: float) -> tuple[float, float]:
    """Return the mean and variance of a symbol that was seen through Gaussian noise."""
    nearest = np.inf
    for level in levels:
        nearest = min(nearest, (seen - level) ** 2)
    total = mean = square = 0.0
    for level in levels:
        exponent = precision / 2 * (nearest - (seen - level) ** 2)
        weight = 1.0 if exponent >= 0 else np.exp(exponent) if exponent > -20 else 0.0
        total, mean, square = total + weight, mean + weight * level, square + weight * level**2
    return mean / total, max(square / total - (mean / total) ** 2, 0.0)


@compiled
def _group(
    mixing: np.ndarray, z: np.ndarray, noise: float, levels: np.ndarray, out: np.ndarray
) -> None:
    size, streams = mixing.shape
    energy = (levels**2).mean()
    means, variances = np.zeros((streams, _LANES)), np.full((streams, _LANES), energy)
    root, column = np.empty((size, size, _LANES)), np.empty((size, _LANES))
    for _ in range(_ROUNDS):
        _factor(mixing, variances, noise, root)
        residual = z - mixing @ means
        _forward(root, residual)
        for s in range(streams):
            for i in range(size):
                column[i] = mixing[i, s]
            _forward(root, column)
            reach, pull = np.zeros(_LANES), np.zeros(_LANES)
            for i in range(size):
                _subtract_product(reach, column[i], column[i])
                _subtract_product(pull, column[i], residual[i])
            for t in range(_LANES):
                # What the snapshot says of this symbol, without the symbol's own stand-in.
                precision = -reach[t] / max(1 + variances[s, t] * reach[t], 1e-12)
                seen = means[s, t] + pull[t] / reach[t]
                mean, variance = _posterior(levels, seen, precision)
                out[0, s, t], out[1, s, t] = mean, variance
                out[2, s, t] = precision * ((seen - mean) ** 2 + variance)
                wanted = 1 / max(variance, _LEAST_VARIANCE * energy) - precision
                if wanted > 0:
                    own = _DAMPING * wanted + (1 - _DAMPING) / variances[s, t]
                    means[s, t] = (mean * (own + precision) - seen * precision) / own
                    variances[s, t] = 1 / own


def soft_symbols(mixing: np.ndarray, z: np.ndarray, noise: float, levels: np.ndarray) -> np.ndarray:
    """Return 3 x streams x snapshots: each symbol's mean, its variance, and its surprise.

    The surprise is its squared distance from the alphabet in units of the noise that it was seen
    through, and so is 1 on average if the alphabet is right.
    """
    if mixing.shape[1] < len(mixing):  # dimensions that no stream reaches say nothing
        basis, mixing = np.linalg.qr(mixing)
        z = basis.T @ z
    count, mixing = z.shape[1], np.ascontiguousarray(mixing)
    groups = np.pad(z, [(0, 0), (0, -count % _LANES)]).reshape(len(z), -1, _LANES)
    out = np.empty((groups.shape[1], 3, mixing.shape[1], _LANES))
    for group, result in zip(groups.swapaxes(0, 1), out, strict=True):
        _group(mixing, np.ascontiguousarray(group, float), noise, levels, result)
    return np.moveaxis(out, 0, 2).reshape(3, mixing.shape[1], -1)[..., :count]
