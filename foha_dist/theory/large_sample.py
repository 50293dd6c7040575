"""Errors in theory, for scenes that meet their assumptions: root mean squares, in degrees."""

import numpy as np

from foha_dist.arrays.coarray import Positions, difference_reach, difference_weights
from foha_dist.arrays.manifold import steering
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.signals.scene import Scene

_HARMLESS = {"sources_known", "signal", "spacing", "powers_db", "carrier_phase", "carrier_offset"}


def _powers(scene: Scene) -> np.ndarray:
    return 10 ** (np.array(scene.powers_db or [0.0] * len(scene.angles_deg)) / 10)


def _in_degrees(variances: np.ndarray, scene: Scene) -> float | None:
    """Convert variances of the phase steps. At endfire no finite figure holds."""
    if max(map(abs, scene.angles_deg)) >= 90:
        return None
    slopes = 2 * np.pi * scene.spacing * np.cos(np.radians(scene.angles_deg))
    return float(np.degrees(np.sqrt(np.mean(variances / slopes**2))))


def bound_deg(positions: Positions, scene: Scene) -> float | None:
    """Return the Cramer-Rao bound for known waveforms, of unknown amplitude and phase."""
    if scene.departures() - _HARMLESS - {"oversampling"}:
        return None
    spread = len(positions) * np.var(positions)
    return _in_degrees(scene.noise_power / (2 * scene.snapshots * _powers(scene) * spread), scene)


def theory_deg(positions: Positions, scene: Scene) -> float | None:
    """Return Wang and Nehorai's large-sample error of co-array MUSIC, for Gaussian sources.

    Their paper is in IEEE Transactions on Signal Processing 65(4), 2017. We have not opened it; the
    result is checked against the value in the tests of doatools.py.
    """
    reach, powers = difference_reach(positions), _powers(scene)
    if scene.departures() - _HARMLESS or scene.signal != "gaussian" or len(powers) > reach:
        return None
    places = np.arange(reach + 1)
    virtual = steering(places, scene.angles_deg, scene.spacing)
    if np.linalg.cond(virtual) > 1e7:
        return None
    inverse, slopes = np.linalg.pinv(virtual), 1j * places[:, None] * virtual
    outside = (slopes - virtual @ (inverse @ slopes)).T
    atoms = SensorArray(positions=positions, spacing=scene.spacing).steering(scene.angles_deg)
    covariance = (atoms * powers) @ atoms.conj().T + scene.noise_power * np.eye(len(atoms))
    lags = np.subtract.outer(positions, positions)
    shares = (np.abs(lags) <= reach) / difference_weights(positions)[np.abs(lags)]
    variances = []
    for row, slope, power in zip(inverse, outside, powers, strict=True):
        # The first-order error is tr(H dR), with H the Hermitian part of this.
        effect = (np.convolve(row, slope[::-1])[np.clip(lags, -reach, reach) + reach] * shares).T
        product = (effect + effect.conj().T) / 2 @ covariance
        variances.append(
            (product * product.T).sum().real / (power * np.vdot(slope, slope).real) ** 2
        )
    return _in_degrees(np.array(variances) / scene.snapshots, scene)
