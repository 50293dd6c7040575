"""The roots of a null spectrum, by Aberth's iteration.

They come in pairs z and 1 / conj(z), so only those inside the unit circle are iterated. That takes
U^2 operations a sweep, where the eigenvalues of the companion matrix take some 100 U^3.
"""

import numpy as np

from foha_dist.compiled import compiled

_MOST_SWEEPS = 150


@compiled
def _settle(powers: np.ndarray, roots: np.ndarray, rounding: float) -> bool:
    """Move the roots until the polynomial vanishes at each, and say whether they got there."""
    moving = np.ones(len(roots), np.bool_)
    for _ in range(_MOST_SWEEPS):
        left = 0
        for i in range(len(roots)):
            if not moving[i]:
                continue
            z, value, slope, size = roots[i], complex(0), complex(0), 0.0
            radius = abs(z)
            for each in powers:
                slope = slope * z + value
                value = value * z + each
                size = size * radius + abs(each.real) + abs(each.imag)
            if abs(value) <= rounding * size or radius < 1e-9:
                moving[i] = False
                continue
            repulsion = complex(0)
            for j in range(len(roots)):
                gap, mirrored = z - roots[j], z * roots[j].conjugate() - 1
                repulsion += gap.conjugate() / (gap.real**2 + gap.imag**2 + 1e-300)
                repulsion += (roots[j] * mirrored).conjugate() / (
                    mirrored.real**2 + mirrored.imag**2 + 1e-300
                )
            divisor = slope - value * repulsion
            if not abs(divisor) > 0:
                return False
            z -= value / divisor
            roots[i] = z if abs(z) <= 1 else 1 / z.conjugate()
            left += 1
        if not left:
            return True
    return False


def inner_roots(coefficients: np.ndarray) -> np.ndarray:
    """Return z = exp(j omega) at one root of each pair, for a polynomial as in spectrum.py."""
    count = len(coefficients) - 1
    half = coefficients[1:] / 2
    powers = np.concatenate([half[::-1].conj(), coefficients[:1].real, half])
    roots = (1 - 1 / (count + 1)) * np.exp(2j * np.pi * (np.arange(count) + 0.37) / count)
    if _settle(powers, roots, 4e-16 * count**0.5 + 4e-16):
        return roots
    # Rounding can split a double root along the circle, which breaks the pairs. Pair them anew.
    every = np.roots(powers)
    rest, kept = list(np.where(np.abs(every) > 1, every / np.abs(every) ** 2, every)), []
    while rest:
        kept.append(rest.pop(int(np.argmax(np.abs(rest)))))
        if rest:
            kept[-1] = (kept[-1] + rest.pop(int(np.argmin(np.abs(np.array(rest) - kept[-1]))))) / 2
    return np.array(kept, complex)
