"""Spatially smoothed MUSIC on a virtual signal of either order, by its peaks or by its roots."""

import numpy as np

from foha_dist.arrays.manifold import to_degrees
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.solvers.spectrum import deepest_minima, null_polynomial, reciprocal
from foha_dist.estimation.solvers.subspace import real_subspace
from foha_dist.numerics.roots import inner_roots


def virtual_music(z: np.ndarray, sources: int, spacing: float) -> Estimate:
    """Run MUSIC on the mean outer product of the windows of a virtual signal z[0..U].

    On cumulants, this is the estimator of Wang and Xiao (arXiv:2508.19522). On the covariance it is
    the one that doatools.py has, and credits to Pal and Vaidyanathan (2010).
    """
    polynomial = null_polynomial(real_subspace(z, sources))
    minima = deepest_minima(polynomial, sources, spacing)
    return Estimate(
        angles_deg=to_degrees(minima, spacing), spectrum=reciprocal(polynomial, spacing)
    )


def virtual_root_music(z: np.ndarray, sources: int, spacing: float) -> Estimate:
    """Take the roots of the same null spectrum that lie nearest the unit circle.

    This is root-MUSIC as doatools.py has it, which credits Barabell (1983).
    """
    polynomial = null_polynomial(real_subspace(z, sources))
    roots = inner_roots(polynomial)
    # Noise can push a source at endfire a little beyond it.
    roots = roots[np.abs(np.angle(roots)) <= 2 * np.pi * spacing + np.pi / len(z)]
    nearest = np.angle(roots[np.argsort(-np.abs(roots))[:sources]])
    return Estimate(
        angles_deg=to_degrees(nearest, spacing), spectrum=reciprocal(polynomial, spacing)
    )
