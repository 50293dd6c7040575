"""The Cramer-Rao bound for uncorrelated circular Gaussian sources."""

import numpy as np

from foha_dist.arrays.coarray import Positions
from foha_dist.arrays.manifold import steering
from foha_dist.signals.scene import Scene, noise_correlation_matrix

_NOT_COVERED = {
    "random_span_deg",
    "source_correlation",
    "oversampling",
    "failed_sensors",
    "distortion",
}


def crb_deg(positions: Positions, scene: Scene) -> float | None:
    """Return the root of the mean bound on the angles, or None where it does not exist.

    The unknowns are the angles, the source powers and the noise power, with Fisher information
    K tr(R^-1 dR_i R^-1 dR_j). Coupling and noise correlation count as known. Whatever is drawn
    anew in each trial is left out: this is the bound of the nominal scene.
    """
    if scene.departures() & _NOT_COVERED:
        return None
    angles, places = np.array(scene.angles_deg), np.array(positions)
    if 2 * len(angles) > len(places) * (len(places) - 1) or np.abs(angles).max() >= 90:
        return None
    atoms = steering(places, angles, scene.spacing)
    slopes = (
        2j
        * np.pi
        * scene.spacing
        * np.outer(places - places.mean(), np.cos(np.radians(angles)))
        * atoms
    )
    amplitudes = 10 ** (np.array(scene.powers_db or 0.0) / 20)
    mixing = scene.coupling.matrix(positions) if scene.coupling else np.eye(len(places))
    noise = scene.noise_power * noise_correlation_matrix(positions, scene.noise_correlation)
    mixing = np.linalg.solve(np.linalg.cholesky(noise), mixing)
    atoms, slopes = mixing @ atoms * amplitudes, mixing @ slopes * amplitudes

    # With white unit noise R = I + A A^H; its root comes from the SVD, which is exact at any SNR.
    left, singular, _ = np.linalg.svd(atoms)
    power = np.ones(len(places))
    power[: len(singular)] += singular**2
    whitening = (left / np.sqrt(power)).conj().T
    atoms, slopes = (whitening @ atoms).T, (whitening @ slopes).T
    by_angle = slopes[:, :, None] * atoms[:, None].conj()
    derivatives = np.concatenate(
        [
            by_angle + by_angle.conj().transpose(0, 2, 1),
            atoms[:, :, None] * atoms[:, None].conj(),
            np.diag(1 / power)[None],
        ]
    )
    # Real plus imaginary part keeps the inner products of Hermitian matrices.
    jacobian = (derivatives.real + derivatives.imag).reshape(len(derivatives), -1)
    lengths = np.linalg.norm(jacobian, axis=1)
    if not lengths.all():
        return None
    vectors, singular, _ = np.linalg.svd(jacobian / lengths[:, None], full_matrices=False)
    if singular[-1] < 1e-9 * singular[0]:
        return None
    variances = ((vectors / singular) ** 2).sum(axis=1) / lengths**2 / scene.snapshots
    return float(np.degrees(np.sqrt(variances[: len(angles)].mean())))
