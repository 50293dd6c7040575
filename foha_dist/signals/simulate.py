"""One trial's snapshots: x = G C A s + v, as docs/conventions.md defines it.

For N sensors and D sources, s holds the D waveforms, A is the N x D steering matrix, C is the
N x N coupling, the diagonal G holds the sensors' gain and phase errors, and v is the noise.
"""

from functools import lru_cache

import numpy as np

from foha_dist.arrays.coarray import Positions
from foha_dist.arrays.manifold import steering
from foha_dist.compiled import exact_kernel
from foha_dist.signals.noise import gaussian_from_polar, polar_draws
from foha_dist.signals.scene import Scene, noise_correlation_matrix, without_length
from foha_dist.signals.sources import Waveform
from foha_dist.signals.streams import Draws, Role, stream
from foha_dist.signals.waveforms import BLOCK_SNAPSHOTS, waveform_blocks

# A scene that sets no optional field but these has the same manifold in every trial.
_FIXED_MANIFOLD_FIELDS = {"signal", "spacing", "coupling", "coupling_known", "powers_db"}


@exact_kernel
def _store_with_noise(
    received: np.ndarray, draws: np.ndarray, power: np.float32, out: np.ndarray, start: int
) -> None:
    """Write a block plus white noise of this power into `out`, from snapshot `start` on.

    `received` is 2 x N x width, the real and imaginary parts, and `draws` is 3 x N x width polar
    draws (see noise.py). `out` is N x 2K for K snapshots, with the two parts interleaved.
    """
    for n in range(len(out)):
        row = out[n, 2 * start :]
        real, imag = received[0, n], received[1, n]
        log_uniform, cosine, sine = draws[0, n], draws[1, n], draws[2, n]
        for t in range(len(real)):
            radius = np.sqrt(log_uniform[t] * -power)
            row[2 * t], row[2 * t + 1] = real[t] + cosine[t] * radius, imag[t] + sine[t] * radius


def _random_angles_deg(
    rng: np.random.Generator, sources: int, span_deg: tuple[float, float], min_separation_deg: float
) -> np.ndarray:
    """Draw rising angles, uniformly among all those in the span that keep the separation.

    The least gaps are taken out of the span, the angles are drawn freely in what is left, and the
    gaps are put back between them.
    """
    low, high = span_deg
    gaps_below = min_separation_deg * np.arange(sources)
    free_span = max(high - low - gaps_below.max(initial=0), 0)
    return low + gaps_below + np.sort(free_span * rng.random(sources))


def true_manifold(
    positions: Positions, scene: Scene, seed: int, trial: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the trial's angles in degrees, and G C A, sensors x sources, in the same order.

    A is that of the sensors' true positions, and each of its columns includes the source's
    amplitude and carrier phase. So the waveforms that it multiplies have unit power.
    """
    sources = len(scene.angles_deg)

    def normal_per_sensor(role: Role, deviation: float) -> np.ndarray:
        return stream(seed, trial, role).normal(0, deviation, len(positions))

    def uniform_per_source(role: Role, bound: float) -> np.ndarray:
        return stream(seed, trial, role).uniform(-bound, bound, sources)

    if scene.random_span_deg:
        rng = stream(seed, trial, Role.DIRECTIONS)
        angles_deg = _random_angles_deg(
            rng, sources, scene.random_span_deg, scene.min_separation_deg
        )
    else:
        angles_deg = np.array(scene.angles_deg, float)
    if scene.jitter_deg:
        angles_deg += uniform_per_source(Role.JITTER, scene.jitter_deg)
    true_positions = np.array(positions, float)
    if scene.position_error_wavelengths:
        errors_wavelengths = normal_per_sensor(Role.POSITIONS, scene.position_error_wavelengths)
        true_positions += errors_wavelengths / scene.spacing

    manifold = steering(true_positions, angles_deg, scene.spacing)
    if scene.carrier_phase == "random":
        manifold *= np.exp(1j * uniform_per_source(Role.CARRIER_PHASES, np.pi))
    if scene.powers_db:
        manifold *= 10 ** (np.array(scene.powers_db) / 20)
    if scene.power_spread_db:
        manifold *= 10 ** (uniform_per_source(Role.POWERS, scene.power_spread_db / 2) / 20)

    if scene.coupling:
        manifold = scene.coupling.matrix(positions) @ manifold
    if scene.gain_error_db:
        gains_db = normal_per_sensor(Role.GAINS, scene.gain_error_db)
        manifold *= 10 ** (gains_db[:, None] / 20)
    if scene.phase_error_deg:
        phases_deg = normal_per_sensor(Role.PHASES, scene.phase_error_deg)
        manifold *= np.exp(1j * np.radians(phases_deg))[:, None]
    return angles_deg, manifold


def _real_manifold(
    positions: Positions, scene: Scene, seed: int = 0, trial: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Return the angles, and the true manifold M as [[Re M, -Im M], [Im M, Re M]] in float32.

    That matrix takes [Re s; Im s] to [Re Ms; Im Ms]. Real-valued sources need only its left half.
    """
    angles_deg, manifold = true_manifold(positions, scene, seed, trial)
    sensors, sources = manifold.shape
    matrix = np.empty((2 * sensors, 2 * sources), np.float32)
    matrix[:sensors, :sources] = matrix[sensors:, sources:] = manifold.real
    matrix[sensors:, :sources] = manifold.imag
    matrix[:sensors, sources:] = -manifold.imag
    return angles_deg, matrix


_fixed_real_manifold = lru_cache(maxsize=64)(_real_manifold)


@lru_cache(maxsize=64)
def _has_fixed_manifold(scene: Scene) -> bool:
    """Whether the manifold is surely the same in every trial."""
    return scene.departures() <= _FIXED_MANIFOLD_FIELDS


def _reuse_latest(draws: Draws, positions: Positions, scene: Scene, snapshots: np.ndarray) -> int:
    """Copy the whole blocks that the last simulation has in common, and return their length.

    `snapshots` then takes that simulation's place in `draws`. Only the latest is kept, so scenes
    that differ in length alone should be simulated one after another.
    """
    key = positions, without_length(scene)
    reused = 0
    if draws.latest_snapshots:
        latest_key, latest = draws.latest_snapshots
        if latest_key == key:
            reused = min(latest.shape[1], scene.snapshots) // BLOCK_SNAPSHOTS * BLOCK_SNAPSHOTS
            snapshots[:, :reused] = latest[:, :reused]
    draws.latest_snapshots = key, snapshots
    return reused


def simulate(
    positions: Positions, scene: Scene, seed: int, trial: int, signal: Waveform | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted true angles in degrees, and complex64 sensors x snapshots.

    `signal` is a plugin's waveform, to use in place of a built-in one. It makes all of a trial's
    symbols in one call.
    """
    return simulate_from(Draws(seed, trial), positions, scene, signal)


def simulate_from(
    draws: Draws, positions: Positions, scene: Scene, signal: Waveform | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Do what `simulate` does, from draws that other scenes may share. Sharing changes no bit."""
    if _has_fixed_manifold(scene):
        angles_deg, manifold = _fixed_real_manifold(positions, scene)
    else:
        angles_deg, manifold = _real_manifold(positions, scene, draws.seed, draws.trial)
    sensors, sources = len(positions), len(angles_deg)
    colouring = None  # L, such that L L^H is the noise's correlation matrix
    if scene.noise_correlation:
        correlation = noise_correlation_matrix(positions, scene.noise_correlation)
        colouring = np.linalg.cholesky(correlation).astype(np.float32)

    read_noise = draws.reader(Role.NOISE, polar_draws, sensors)
    snapshots = np.empty((sensors, scene.snapshots), np.complex64)
    reused = 0
    if draws.shared and signal is None:
        reused = _reuse_latest(draws, positions, scene, snapshots)
    for start, block in waveform_blocks(scene, draws, signal):
        if start < reused:
            continue
        parts, _, width = block.shape
        waveforms = block.reshape(parts * sources, width)
        noise_draws = read_noise(start, start + width)
        received = (manifold[:, : len(waveforms)] @ waveforms).reshape(2, sensors, width)
        if colouring is None:
            power = np.float32(scene.noise_power)
            _store_with_noise(received, noise_draws, power, snapshots.view(np.float32), start)
        else:
            received += colouring @ gaussian_from_polar(noise_draws, scene.noise_power)
            destination = snapshots[:, start : start + width]
            destination.real, destination.imag = received
    return np.sort(angles_deg), snapshots
