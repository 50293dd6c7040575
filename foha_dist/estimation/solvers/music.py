"""Spatially smoothed MUSIC on a virtual signal, by the peaks of its spectrum or by its roots.

The virtual signal z[0..U] holds the mean covariance, or the mean fourth-order cumulant, at each
lag, and z[-l] = conj(z[l]). For D uncorrelated sources, and apart from noise,

    z[l] = sum over the sources of w exp(j omega l),        omega = 2 pi spacing sin(theta),

where w is a source's power or cumulant, and `spacing` is the unit of the lags in wavelengths. So z
is like one snapshot of a uniform array, and up to U sources can be found in it. subspace.py finds
their signal subspace. spectrum.py turns that into the null spectrum f(omega), the share of a
steering vector's energy that lies outside the subspace, which is 0 at a source if z is exact.
"""

import numpy as np

from foha_dist.arrays.manifold import to_degrees
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.solvers.spectrum import deepest_minima, null_polynomial, pseudo_spectrum
from foha_dist.estimation.solvers.subspace import real_subspace
from foha_dist.numerics.roots import inner_roots


def virtual_music(z: np.ndarray, sources: int, spacing: float) -> Estimate:
    """Return the directions of the D lowest minima of the null spectrum, or of all if fewer.

    This equals MUSIC on the mean outer product of the U + 1 windows of length U + 1 in z[-U..U].
    On cumulants, it is the estimator of Wang and Xiao (arXiv:2508.19522). On the covariance it is
    the one that doatools.py has, and credits to Pal and Vaidyanathan (2010).
    """
    polynomial = null_polynomial(real_subspace(z, sources))
    omega = deepest_minima(polynomial, sources, spacing)
    spectrum = pseudo_spectrum(polynomial, spacing)
    return Estimate(angles_deg=to_degrees(omega, spacing), spectrum=spectrum)


def virtual_root_music(z: np.ndarray, sources: int, spacing: float) -> Estimate:
    """Return the directions of the D roots of the null spectrum nearest the unit circle.

    The null spectrum is taken as a polynomial in exp(j omega), so a root's angle is its omega.
    This is root-MUSIC as doatools.py has it, which credits Barabell (1983).
    """
    polynomial = null_polynomial(real_subspace(z, sources))
    roots = inner_roots(polynomial)
    # Noise can push a source at endfire a little beyond it, so pi / (U + 1) more is allowed.
    max_omega = 2 * np.pi * spacing + np.pi / len(z)
    roots = roots[np.abs(np.angle(roots)) <= max_omega]
    nearest = roots[np.argsort(-np.abs(roots))[:sources]]
    spectrum = pseudo_spectrum(polynomial, spacing)
    return Estimate(angles_deg=to_degrees(np.angle(nearest), spacing), spectrum=spectrum)
