"""Soft symbols by expectation propagation, for z = H s + white noise, all real.

Each entry of s is a "stream", whose prior is uniform on a few levels. That prior is replaced by a
Gaussian "stand-in" of mean m and variance v, which starts with the levels' mean energy and no mean.
With S = H diag(v) H^T + noise I, a round does this for every stream, whose column of H is h:

1. Find what z says of the symbol under the other streams' stand-ins. With q = h^T S^-1 h, it is a
   Gaussian observation, m + h^T S^-1 (z - H m) / q, of precision (inverse variance) q / (1 - v q).
2. Combine that observation with the true levels, for the symbol's posterior mean and variance.
3. Move the stand-in toward the Gaussian that would give the same mean and variance.

Step 3 damps only the precision. The stand-in's mean is then set so that, with the observation, it
gives the posterior mean in full. The usual damping would also blend precision times mean with its
old value. The rounds are fixed in number, with no test of convergence, and the posteriors are
approximate. The constants are chosen, not derived.

Every snapshot has its own S to factor. So the innermost loops run across a group of snapshots, the
"lanes", where they can be vectorised. The lanes are the last axis of each array.
"""

import numpy as np

from foha_dist.compiled import compiled

_LANES = 64
_ROUNDS = 5
_NEW_SHARE = 0.6
"""How much of a stand-in's precision comes from the latest round. The rest damps the iteration."""
_LEAST_VARIANCE = 1e-3
"""A floor under the posterior variance in step 3, so that a wrong decision can still be undone.

It is a fraction of the levels' mean energy. The variance that is returned has no such floor.
"""
_LEAST_EXPONENT = -20
"""A level whose log-likelihood is this far under the best one's is given no weight."""
_LEAST_DIVISOR = 1e-12
"""A floor under 1 - v q, which is positive but for rounding."""


@compiled
def _subtract_product(total: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    for t in range(_LANES):
        total[t] -= first[t] * second[t]


@compiled
def _factor(mixing: np.ndarray, variances: np.ndarray, noise: float, root: np.ndarray) -> None:
    """Put in `root` each lane's lower Cholesky factor L of S, with its diagonal inverted."""
    for i in range(len(mixing)):
        for j in range(i + 1):
            entry = root[i, j]
            entry[:] = noise if i == j else 0.0
            for s in range(len(variances)):
                factor = mixing[i, s] * mixing[j, s]
                variance = variances[s]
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
def _forward_substitute(root: np.ndarray, column: np.ndarray) -> None:
    """Replace `column`, dimensions x lanes, by L^-1 `column`."""
    for i in range(len(root)):
        entry = column[i]
        pivot = root[i, i]
        for k in range(i):
            _subtract_product(entry, root[i, k], column[k])
        for t in range(_LANES):
            entry[t] *= pivot[t]


@compiled
def _posterior(levels: np.ndarray, observed: float, precision: float) -> tuple[float, float]:
    """Return the mean and variance of a symbol that was observed through Gaussian noise.

    A level's weight is exp(-precision (observed - level)^2 / 2), over that of the nearest level.
    """
    nearest = np.inf
    for level in levels:
        nearest = min(nearest, (observed - level) ** 2)
    total = first_moment = second_moment = 0.0
    for level in levels:
        exponent = precision / 2 * (nearest - (observed - level) ** 2)
        if exponent >= 0:
            weight = 1.0
        elif exponent > _LEAST_EXPONENT:
            weight = np.exp(exponent)
        else:
            weight = 0.0
        total = total + weight
        first_moment = first_moment + weight * level
        second_moment = second_moment + weight * level**2
    return first_moment / total, max(second_moment / total - (first_moment / total) ** 2, 0.0)


@compiled
def _propagate(
    mixing: np.ndarray, z: np.ndarray, noise: float, levels: np.ndarray, out: np.ndarray
) -> None:
    """Run the rounds on z, dimensions x lanes. `out` is 3 x streams x lanes: see `soft_symbols`."""
    size, streams = mixing.shape
    energy = (levels**2).mean()
    means = np.zeros((streams, _LANES))
    variances = np.full((streams, _LANES), energy)
    root = np.empty((size, size, _LANES))
    column = np.empty((size, _LANES))
    for _ in range(_ROUNDS):
        _factor(mixing, variances, noise, root)
        residual = z - mixing @ means
        _forward_substitute(root, residual)
        for s in range(streams):
            for i in range(size):
                column[i] = mixing[i, s]
            _forward_substitute(root, column)
            minus_q = np.zeros(_LANES)
            minus_match = np.zeros(_LANES)  # -h^T S^-1 (z - H m)
            for i in range(size):
                _subtract_product(minus_q, column[i], column[i])
                _subtract_product(minus_match, column[i], residual[i])
            for t in range(_LANES):
                precision = -minus_q[t] / max(1 + variances[s, t] * minus_q[t], _LEAST_DIVISOR)
                observed = means[s, t] + minus_match[t] / minus_q[t]
                mean, variance = _posterior(levels, observed, precision)
                out[0, s, t] = mean
                out[1, s, t] = variance
                out[2, s, t] = precision * ((observed - mean) ** 2 + variance)
                # Precisions add, so this is the stand-in's. If it is not positive, the old stays.
                wanted = 1 / max(variance, _LEAST_VARIANCE * energy) - precision
                if wanted > 0:
                    damped = _NEW_SHARE * wanted + (1 - _NEW_SHARE) / variances[s, t]
                    # This m solves (damped m + precision observed) / (damped + precision) = mean.
                    means[s, t] = (mean * (damped + precision) - observed * precision) / damped
                    variances[s, t] = 1 / damped


def soft_symbols(mixing: np.ndarray, z: np.ndarray, noise: float, levels: np.ndarray) -> np.ndarray:
    """Return 3 x streams x snapshots: each symbol's posterior mean, variance and "surprise".

    `mixing` is H, dimensions x streams. `z` is dimensions x snapshots, and `noise` is the variance
    of the noise in each of its entries. `levels` holds the values that a symbol can take.

    Nothing is checked. `noise` must be positive, so that S can be factored, and no column of H may
    be zero, since q is a divisor. The levels should have zero mean, and must not all be zero.

    The surprise is the posterior mean of precision (observed - symbol)^2. That is the squared
    distance from the alphabet in units of the observation's variance, 1 / precision, which holds
    the other streams' interference as well as `noise`. It averages about 1 if the levels are right.
    """
    dimensions, streams = mixing.shape
    if streams < dimensions:  # dimensions that no stream reaches say nothing
        basis, mixing = np.linalg.qr(mixing)
        z = basis.T @ z
    mixing = np.ascontiguousarray(mixing)
    count = z.shape[1]
    groups = np.pad(z, [(0, 0), (0, -count % _LANES)]).reshape(len(z), -1, _LANES)
    out = np.empty((groups.shape[1], 3, streams, _LANES))
    for group, result in zip(groups.swapaxes(0, 1), out, strict=True):
        _propagate(mixing, np.ascontiguousarray(group, float), noise, levels, result)
    return np.moveaxis(out, 0, 2).reshape(3, streams, -1)[..., :count]
