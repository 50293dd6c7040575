"""The Cramer-Rao bound for uncorrelated circular Gaussian sources.

With N sensors and D sources, a snapshot has the covariance

    R = sum_i power_i (C a_i) (C a_i)^H + noise_power Q,

where a_i is the steering vector of source i, C is the coupling and Q is the noise's correlation
matrix. The 2D + 1 unknowns are the angles, the source powers and the noise power. For K snapshots,
their Fisher information is

    F[m, n] = K tr(R^-1 dR_m R^-1 dR_n),

where dR_m is the derivative of R by unknown m. The bounds on the variances are the diagonal of
F^-1. docs/baselines.md says how to read the result.
"""

import numpy as np

from foha_dist.arrays.coarray import Positions
from foha_dist.arrays.manifold import steering
from foha_dist.signals.scene import Scene, noise_correlation_matrix

# A scene that sets any of these fields does not follow the model above.
_UNSUPPORTED_FIELDS = {
    "random_span_deg",
    "source_correlation",
    "oversampling",
    "failed_sensors",
    "distortion",
}
_MIN_SINGULAR_RATIO = 1e-9  # smallest over largest; below it, the unknowns cannot be told apart


def _responses_in_white_noise(positions: Positions, scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """Return B, such that R = B B^H + I once the noise is whitened, and B's slopes. Both are N x D.

    Column i of B is L^-1 C a_i sqrt(power_i), where L L^H is the noise's covariance. Its slope is
    its derivative by its angle in radians. The slopes take the array's centre as the origin, which
    does not change the derivative of R.
    """
    angles_deg = np.array(scene.angles_deg)
    offsets = np.array(positions) - np.mean(positions)
    vectors = steering(positions, angles_deg, scene.spacing)
    cosines = np.cos(np.radians(angles_deg))
    slopes = 2j * np.pi * scene.spacing * np.outer(offsets, cosines) * vectors

    amplitudes = 10 ** (np.array(scene.powers_db or 0.0) / 20)
    coupling = scene.coupling.matrix(positions) if scene.coupling else np.eye(len(positions))
    noise = scene.noise_power * noise_correlation_matrix(positions, scene.noise_correlation)
    transform = np.linalg.solve(np.linalg.cholesky(noise), coupling)
    return transform @ vectors * amplitudes, transform @ slopes * amplitudes


def _whitened_derivatives(responses: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return W dR_m W^H for each unknown, (2D + 1) x N x N, where W R W^H = I.

    The angles come first, then the source powers, then the noise power. The derivatives by powers
    are by their logarithms, which leaves the bound on the angles the same.
    """
    # The eigenpairs of R = I + B B^H come from the SVD of B, which is exact at any SNR.
    eigenvectors, singular_values, _ = np.linalg.svd(responses)
    eigenvalues = np.ones(len(responses))
    eigenvalues[: len(singular_values)] += singular_values**2
    whitening = (eigenvectors / np.sqrt(eigenvalues)).conj().T
    response_rows = (whitening @ responses).T
    slope_rows = (whitening @ slopes).T

    half_by_angle = slope_rows[:, :, None] * response_rows[:, None].conj()
    by_angle = half_by_angle + half_by_angle.conj().transpose(0, 2, 1)
    by_power = response_rows[:, :, None] * response_rows[:, None].conj()
    by_noise = np.diag(1 / eigenvalues)[None]
    return np.concatenate([by_angle, by_power, by_noise])


def _inverse_information_diagonal(derivatives: np.ndarray) -> np.ndarray | None:
    """Return the diagonal of F^-1 for one snapshot, or None if F is singular.

    F = J J^T, where row m of J holds whitened derivative m. Inverting by the SVD of J, with its
    rows scaled to unit length, avoids squaring its condition number.
    """
    # Real plus imaginary part keeps the inner products of Hermitian matrices.
    jacobian = (derivatives.real + derivatives.imag).reshape(len(derivatives), -1)
    lengths = np.linalg.norm(jacobian, axis=1)
    if not lengths.all():
        return None
    vectors, singular_values, _ = np.linalg.svd(jacobian / lengths[:, None], full_matrices=False)
    if singular_values[-1] < _MIN_SINGULAR_RATIO * singular_values[0]:
        return None
    return ((vectors / singular_values) ** 2).sum(axis=1) / lengths**2


def crb_deg(positions: Positions, scene: Scene) -> float | None:
    """Return the root of the mean bound on the angles in degrees, or None where there is none.

    Coupling and noise correlation count as known. Whatever is drawn anew in each trial is left
    out: this is the bound of the nominal scene.
    """
    if scene.departures() & _UNSUPPORTED_FIELDS:
        return None
    sensors, sources = len(positions), len(scene.angles_deg)
    # Without coupling, R holds at most N(N - 1) + 1 distinct real numbers, for 2D + 1 unknowns.
    too_many_sources = 2 * sources > sensors * (sensors - 1)
    if too_many_sources or np.abs(scene.angles_deg).max() >= 90:
        return None
    responses, slopes = _responses_in_white_noise(positions, scene)
    one_snapshot = _inverse_information_diagonal(_whitened_derivatives(responses, slopes))
    if one_snapshot is None:
        return None
    angle_variances = one_snapshot[:sources] / scene.snapshots
    return float(np.degrees(np.sqrt(angle_variances.mean())))
