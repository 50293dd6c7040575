"""One trial's snapshots: x = G C A s + v."""

from functools import lru_cache

import numpy as np

from foha_dist.arrays.coarray import Positions
from foha_dist.arrays.manifold import steering
from foha_dist.compiled import exact_kernel
from foha_dist.signals.noise import polar_draws, with_power
from foha_dist.signals.scene import Scene, noise_correlation_matrix, without_length
from foha_dist.signals.sources import Waveform
from foha_dist.signals.streams import Draws, Role, stream
from foha_dist.signals.waveforms import BLOCK, waveform_blocks


@exact_kernel
def _store_sum(
    received: np.ndarray, draws: np.ndarray, power: np.float32, out: np.ndarray, start: int
) -> None:
    """Add the noise of polar draws, and interleave the parts from snapshot `start` on."""
    for n in range(len(out)):
        row, real, imag = out[n, 2 * start :], received[0, n], received[1, n]
        level, cosine, sine = draws[0, n], draws[1, n], draws[2, n]
        for t in range(len(real)):
            radius = np.sqrt(level[t] * -power)
            row[2 * t], row[2 * t + 1] = real[t] + cosine[t] * radius, imag[t] + sine[t] * radius


def true_manifold(
    positions: Positions, scene: Scene, seed: int, trial: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the trial's angles, and the sensors x sources matrix with every imperfection."""

    def normal(role: Role, deviation: float) -> np.ndarray:
        return stream(seed, trial, role).normal(0, deviation, len(positions))

    def uniform(role: Role, bound: float) -> np.ndarray:
        return stream(seed, trial, role).uniform(-bound, bound, len(scene.angles_deg))

    angles, places = np.array(scene.angles_deg, float), np.array(positions, float)
    if scene.random_span_deg:
        # Taking the least gaps out, and putting them back, is uniform over the allowed scenes.
        (low, high), gaps = scene.random_span_deg, scene.min_separation_deg * np.arange(len(angles))
        room = max(high - low - gaps.max(initial=0), 0)
        angles = low + gaps + np.sort(room * stream(seed, trial, Role.DIRECTIONS).random(len(gaps)))
    if scene.jitter_deg:
        angles += uniform(Role.JITTER, scene.jitter_deg)
    if scene.position_error_wavelengths:
        places += normal(Role.POSITIONS, scene.position_error_wavelengths) / scene.spacing
    manifold = steering(places, angles, scene.spacing)
    if scene.carrier_phase == "random":
        manifold *= np.exp(1j * uniform(Role.CARRIER_PHASES, np.pi))
    if scene.powers_db:
        manifold *= 10 ** (np.array(scene.powers_db) / 20)
    if scene.power_spread_db:
        manifold *= 10 ** (uniform(Role.POWERS, scene.power_spread_db / 2) / 20)
    if scene.coupling:
        manifold = scene.coupling.matrix(positions) @ manifold
    if scene.gain_error_db:
        manifold *= 10 ** (normal(Role.GAINS, scene.gain_error_db)[:, None] / 20)
    if scene.phase_error_deg:
        manifold *= np.exp(1j * np.radians(normal(Role.PHASES, scene.phase_error_deg)))[:, None]
    return angles, manifold


def _mixing(
    positions: Positions, scene: Scene, seed: int = 0, trial: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Return the angles, and the manifold as a real matrix. Real sources need its left half."""
    angles, manifold = true_manifold(positions, scene, seed, trial)
    sensors, sources = manifold.shape
    mixing = np.empty((2 * sensors, 2 * sources), np.float32)
    mixing[:sensors, :sources] = mixing[sensors:, sources:] = manifold.real
    mixing[sensors:, :sources], mixing[:sensors, sources:] = manifold.imag, -manifold.imag
    return angles, mixing


_fixed_mixing = lru_cache(maxsize=64)(_mixing)


@lru_cache(maxsize=64)
def _is_fixed(scene: Scene) -> bool:
    """Whether the manifold is surely the same in every trial."""
    return scene.departures() <= {"signal", "spacing", "coupling", "coupling_known", "powers_db"}


def simulate(
    positions: Positions, scene: Scene, seed: int, trial: int, signal: Waveform | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted true angles in degrees, and complex64 sensors x snapshots.

    `signal` is a plugin's, which makes all of a trial's symbols in one call.
    """
    return simulate_from(Draws(seed, trial), positions, scene, signal)


def simulate_from(
    draws: Draws, positions: Positions, scene: Scene, signal: Waveform | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The same from draws that other scenes may share. Sharing changes no bit."""
    if _is_fixed(scene):
        angles, mixing = _fixed_mixing(positions, scene)
    else:
        angles, mixing = _mixing(positions, scene, draws.seed, draws.trial)
    sensors, sources = len(positions), len(angles)
    colouring = None
    if scene.noise_correlation:
        covariance = noise_correlation_matrix(positions, scene.noise_correlation)
        colouring = np.linalg.cholesky(covariance).astype(np.float32)

    noise_at, known = draws.reader(Role.NOISE, polar_draws, sensors), 0
    snapshots = np.empty((sensors, scene.snapshots), np.complex64)
    if draws.shared and signal is None:
        # Only the latest is kept, so scenes that differ in length alone should come together.
        key = positions, without_length(scene)
        if draws.latest_snapshots and draws.latest_snapshots[0] == key:
            earlier = draws.latest_snapshots[1]
            known = min(earlier.shape[1], scene.snapshots) // BLOCK * BLOCK
            snapshots[:, :known] = earlier[:, :known]
        draws.latest_snapshots = key, snapshots
    for start, block in waveform_blocks(scene, draws, signal):
        if start < known:
            continue
        waveforms = block.reshape(len(block) * sources, width := block.shape[-1])
        noise = noise_at(start, start + width)
        received = (mixing[:, : len(waveforms)] @ waveforms).reshape(2, sensors, width)
        if colouring is None:
            power = np.float32(scene.noise_power)
            _store_sum(received, noise, power, snapshots.view(np.float32), start)
        else:
            received += colouring @ with_power(noise, scene.noise_power)
            part = snapshots[:, start : start + width]
            part.real, part.imag = received
    return np.sort(angles), snapshots
