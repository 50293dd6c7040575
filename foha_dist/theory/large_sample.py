"""The bound for known waveforms, and the large-sample error of co-array MUSIC.

Both start from the variance of each source's phase step omega = 2 pi spacing sin(theta). There are
N sensors at the positions p, D sources and K snapshots.
"""

import numpy as np

from foha_dist.arrays.coarray import Positions, difference_reach, difference_weights
from foha_dist.arrays.manifold import steering
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.signals.scene import Scene

# The optional fields that a scene may set, and still meet the assumptions of both results.
_SUPPORTED_FIELDS = {
    "sources_known",
    "signal",
    "spacing",
    "powers_db",
    "carrier_phase",
    "carrier_offset",
}
_MAX_CONDITION = 1e7  # of the virtual steering matrix; beyond it, sources count as coinciding


def _source_powers(scene: Scene) -> np.ndarray:
    return 10 ** (np.array(scene.powers_db or [0.0] * len(scene.angles_deg)) / 10)


def _rms_error_deg(phase_step_variances: np.ndarray, scene: Scene) -> float | None:
    """Return the root mean square error of the angles, or None if a source is at endfire.

    To first order, var(theta) = var(omega) / (2 pi spacing cos(theta))^2.
    """
    if max(map(abs, scene.angles_deg)) >= 90:
        return None
    slopes = 2 * np.pi * scene.spacing * np.cos(np.radians(scene.angles_deg))
    return float(np.degrees(np.sqrt(np.mean(phase_step_variances / slopes**2))))


def bound_deg(positions: Positions, scene: Scene) -> float | None:
    """Return the Cramer-Rao bound for known waveforms, of unknown amplitude and phase.

    For each source, var(omega) = noise_power / (2 K power sum_n (p_n - mean p)^2).
    """
    if scene.departures() - _SUPPORTED_FIELDS - {"oversampling"}:
        return None
    spread = len(positions) * np.var(positions)
    variances = scene.noise_power / (2 * scene.snapshots * _source_powers(scene) * spread)
    return _rms_error_deg(variances, scene)


def theory_deg(positions: Positions, scene: Scene) -> float | None:
    """Return Wang and Nehorai's large-sample error of co-array MUSIC, for Gaussian sources.

    Let the differences of the positions run unbroken to L, and V be the (L + 1) x D steering
    matrix of a uniform array at 0..L. For one source, u is its row of the pseudo-inverse of V, and
    d is the part of its column's derivative by omega that lies outside the span of V. An error dR
    in the covariance R moves its omega by tr(H dR) / (power |d|^2), up to sign and to first order.
    Here H is the Hermitian part of the N x N matrix G,

        G[n, m] = c[p_m - p_n] / w[p_m - p_n],   c[l] = sum_k u[k] d[k - l],

    where w[l] counts the sensor pairs with the difference l, and G is 0 beyond L. So

        var(omega) = tr(H R H R) / (K (power |d|^2)^2).

    Their paper is in IEEE Transactions on Signal Processing 65(4), 2017. We have not opened it; the
    result is checked against the value in the tests of doatools.py.
    """
    reach = difference_reach(positions)
    powers = _source_powers(scene)
    if scene.departures() - _SUPPORTED_FIELDS or scene.signal != "gaussian" or len(powers) > reach:
        return None
    virtual_positions = np.arange(reach + 1)
    virtual = steering(virtual_positions, scene.angles_deg, scene.spacing)
    if np.linalg.cond(virtual) > _MAX_CONDITION:
        return None
    pseudo_inverse = np.linalg.pinv(virtual)
    slopes = 1j * virtual_positions[:, None] * virtual
    slopes_outside = (slopes - virtual @ (pseudo_inverse @ slopes)).T

    vectors = SensorArray(positions=positions, spacing=scene.spacing).steering(scene.angles_deg)
    covariance = (vectors * powers) @ vectors.conj().T + scene.noise_power * np.eye(len(vectors))
    lags = np.subtract.outer(positions, positions)
    inverse_weights = (np.abs(lags) <= reach) / difference_weights(positions)[np.abs(lags)]
    lag_indices = np.clip(lags, -reach, reach) + reach

    variances = []
    for u, d, power in zip(pseudo_inverse, slopes_outside, powers, strict=True):
        c = np.convolve(u, d[::-1])  # at the lags -L..L
        g = (c[lag_indices] * inverse_weights).T
        h_times_r = (g + g.conj().T) / 2 @ covariance
        trace = (h_times_r * h_times_r.T).sum().real
        variances.append(trace / (power * np.vdot(d, d).real) ** 2)
    return _rms_error_deg(np.array(variances) / scene.snapshots, scene)
