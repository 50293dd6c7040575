"""The roots of a real trigonometric polynomial, such as root-MUSIC's, by Aberth's iteration.

The polynomial is f(omega) = Re sum_l c[l] exp(-j omega l), for l = 0..U. With z = exp(j omega),
p(z) = z^U f is an ordinary polynomial of degree 2U, whose roots come in pairs z and 1 / conj(z).
Aberth's iteration is Newton's, with each estimate z_i repelled by all the others:

    z_i <- z_i - p(z_i) / (p'(z_i) - p(z_i) s_i),   s_i = sum over the other z of 1 / (z_i - z).

Only the U roots inside the unit circle are iterated, and their mirror images stand for the rest.
That takes U^2 operations a sweep, where the eigenvalues of the companion matrix take some 100 U^3.
"""

import numpy as np

from foha_dist.compiled import compiled

_MAX_SWEEPS = 150  # empirical; after that the companion matrix is used
_ROUNDING = 4e-16  # about twice the precision of float64
_ZERO_RADIUS = 1e-9  # a root this near the origin is moved no further
_TINY = 1e-300  # added to a squared distance, so that a root's term for itself is 0 with no branch
_START_OFFSET = 0.37  # of the angle between the starting points; empirical


@compiled
def _iterate_aberth(polynomial: np.ndarray, roots: np.ndarray, tolerance: float) -> bool:
    """Move `roots` in place until p vanishes at each, and return whether they all got there.

    `polynomial` has the coefficients of p, from the highest power down. It vanishes at z if |p(z)|
    is at most `tolerance` times the sum of the sizes of its terms.
    """
    moving = np.ones(len(roots), np.bool_)
    for _ in range(_MAX_SWEEPS):
        moved = 0
        for i in range(len(roots)):
            if not moving[i]:
                continue
            z = roots[i]
            radius = abs(z)

            # Horner's rule, for p(z), p'(z) and the sizes of the terms together.
            value = derivative = complex(0)
            term_sizes = 0.0
            for coefficient in polynomial:
                derivative = derivative * z + value
                value = value * z + coefficient
                term_sizes = term_sizes * radius + abs(coefficient.real) + abs(coefficient.imag)
            if abs(value) <= tolerance * term_sizes or radius < _ZERO_RADIUS:
                moving[i] = False
                continue

            # Root j adds 1 / gap, and its mirror image adds conj(z_j) / mirror_gap.
            repulsion = complex(0)
            for j in range(len(roots)):
                gap = z - roots[j]
                mirror_gap = z * roots[j].conjugate() - 1
                repulsion += gap.conjugate() / (gap.real**2 + gap.imag**2 + _TINY)
                repulsion += (roots[j] * mirror_gap).conjugate() / (
                    mirror_gap.real**2 + mirror_gap.imag**2 + _TINY
                )
            divisor = derivative - value * repulsion
            if not abs(divisor) > 0:  # zero or NaN
                return False
            z -= value / divisor
            roots[i] = z if abs(z) <= 1 else 1 / z.conjugate()
            moved += 1
        if not moved:
            return True
    return False


def _inner_roots_by_companion_matrix(polynomial: np.ndarray) -> np.ndarray:
    """Return one root of each pair, by NumPy's slower method.

    Rounding can split a double root along the circle, which breaks the pairs. So every root is
    mirrored into the circle, and then, from the outermost in, averaged with its nearest neighbour.
    """
    roots = np.roots(polynomial)
    unpaired = list(np.where(np.abs(roots) > 1, roots / np.abs(roots) ** 2, roots))
    inner = []
    while unpaired:
        root = unpaired.pop(int(np.argmax(np.abs(unpaired))))
        if unpaired:
            partner = unpaired.pop(int(np.argmin(np.abs(np.array(unpaired) - root))))
            root = (root + partner) / 2
        inner.append(root)
    return np.array(inner, complex)


def inner_roots(coefficients: np.ndarray) -> np.ndarray:
    """Return the root z with |z| <= 1 of each pair, in any order. `coefficients` is c[0..U].

    A root is accepted once p is as small there as rounding allows. So a double root, which f has
    where it touches zero, is found to only about half the digits.
    """
    count = len(coefficients) - 1
    halves = coefficients[1:] / 2
    polynomial = np.concatenate([halves[::-1].conj(), coefficients[:1].real, halves])
    start_radius = 1 - 1 / (count + 1)
    roots = start_radius * np.exp(2j * np.pi * (np.arange(count) + _START_OFFSET) / count)
    # The rounding errors of Horner's steps add up roughly as the square root of their number.
    if _iterate_aberth(polynomial, roots, _ROUNDING * count**0.5 + _ROUNDING):
        return roots
    return _inner_roots_by_companion_matrix(polynomial)
