"""One trial's snapshots: x = G C A s + v."""

import numpy as np

from foha_dist.arrays.coarray import Positions
from foha_dist.compiled import compiled
from foha_dist.signals.manifold import steering
from foha_dist.signals.noise import circular_gaussian, noise_correlation_matrix
from foha_dist.signals.scene import Scene
from foha_dist.signals.sources import Waveform
from foha_dist.signals.streams import Role, stream
from foha_dist.signals.waveforms import waveform_blocks


@compiled
def _store_sum(first: np.ndarray, second: np.ndarray, out: np.ndarray, start: int) -> None:
    """Add two blocks of real and imaginary parts, interleaving them from snapshot `start` on."""
    for n in range(len(out)):
        row, a, b, c, d = out[n, 2 * start :], first[0, n], first[1, n], second[0, n], second[1, n]
        for t in range(len(a)):
            row[2 * t], row[2 * t + 1] = a[t] + c[t], b[t] + d[t]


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


def simulate(
    positions: Positions, scene: Scene, seed: int, trial: int, signal: Waveform | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted true angles in degrees, and complex64 sensors x snapshots.

    `signal` is a plugin's, which makes all of a trial's symbols in one call.
    """
    angles, manifold = true_manifold(positions, scene, seed, trial)
    sensors, sources = manifold.shape
    # The complex product as a real one; real-valued sources need only the left half.
    mixing = np.empty((2 * sensors, 2 * sources), np.float32)
    mixing[:sensors, :sources] = mixing[sensors:, sources:] = manifold.real
    mixing[sensors:, :sources], mixing[:sensors, sources:] = manifold.imag, -manifold.imag
    colouring = None
    if scene.noise_correlation:
        covariance = noise_correlation_matrix(positions, scene.noise_correlation)
        colouring = np.linalg.cholesky(covariance).astype(np.float32)

    noise_rng = stream(seed, trial, Role.NOISE)
    snapshots = np.empty((sensors, scene.snapshots), np.complex64)
    for start, block in waveform_blocks(scene, seed, trial, signal):
        waveforms = block.reshape(len(block) * sources, width := block.shape[-1])
        noise = circular_gaussian(noise_rng, sensors, width, scene.noise_power)
        if colouring is not None:
            noise = colouring @ noise
        received = (mixing[:, : len(waveforms)] @ waveforms).reshape(noise.shape)
        _store_sum(received, noise, snapshots.view(np.float32), start)
    return np.sort(angles), snapshots
