"""The sources' waveforms in one trial: symbols, their correlation, oversampling and carriers.

Source i at snapshot t is

    s_i[t] = (sqrt(1 - r) b_i[t // m] + sqrt(r) c[t // m]) exp(j 2 pi f_i t),

where b_i are its own symbols, c are symbols common to all sources, r is `source_correlation`,
m is `oversampling`, and f_i is its carrier offset in cycles a snapshot. Arrays here are
parts x sources x time, with parts as in sources.py.
"""

import math
from collections.abc import Iterator

import numpy as np

from foha_dist.signals.scene import Scene
from foha_dist.signals.sources import SIGNALS, Waveform
from foha_dist.signals.streams import BlockReader, Draws, Role, stream

BLOCK_SNAPSHOTS = 2048
"""The snapshots made at a time, which keeps the work in cache. Every random draw depends on it."""


def _symbol_reader(
    scene: Scene, draws: Draws, role: Role, rows: int, signal: Waveform | None
) -> BlockReader:
    """Return a reader of `rows` sequences of symbols. A plugin's `signal` makes all at once."""
    if signal is None:
        return draws.reader(role, SIGNALS[scene.signal], rows, scene.oversampling)
    rng = stream(draws.seed, draws.trial, role)
    symbols = signal(rng, rows, math.ceil(scene.snapshots / scene.oversampling))
    return lambda start, stop: symbols[..., start:stop]


def _modulated(parts: np.ndarray, carriers: np.ndarray) -> np.ndarray:
    """Multiply by complex carriers, sources x time. The result always has two parts."""
    waveforms = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]
    modulated = waveforms * carriers
    return np.array([modulated.real, modulated.imag])


def waveform_blocks(
    scene: Scene, draws: Draws, signal: Waveform | None = None
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the number of each block's first snapshot, and its parts x sources x time float32."""
    sources = len(scene.angles_deg)
    oversampling = scene.oversampling
    correlation = scene.source_correlation
    read_own = _symbol_reader(scene, draws, Role.SOURCES, sources, signal)
    if correlation:
        read_common = _symbol_reader(scene, draws, Role.COMMON_SOURCE, 1, signal)
    if scene.carrier_offset:
        rng = stream(draws.seed, draws.trial, Role.CARRIER_OFFSETS)
        offsets = rng.uniform(-scene.carrier_offset, scene.carrier_offset, (sources, 1))
        times = np.arange(min(BLOCK_SNAPSHOTS, scene.snapshots))
        first_carriers = np.exp(2j * np.pi * offsets * times).astype(np.complex64)

    drawn = 0  # symbols of each source so far
    symbols = np.zeros(0)  # the last of those, as far back as the current block needs
    for start in range(0, scene.snapshots, BLOCK_SNAPSHOTS):
        stop = min(start + BLOCK_SNAPSHOTS, scene.snapshots)
        needed = math.ceil(stop / oversampling)
        if needed > drawn:
            new = read_own(drawn, needed)
            if correlation:
                new = (1 - correlation) ** 0.5 * new + correlation**0.5 * read_common(drawn, needed)
            if start % oversampling:  # a symbol that the last block began goes on into this one
                new = np.concatenate([symbols[..., -1:], new], axis=-1)
            symbols = new
            drawn = needed

        block = symbols
        if oversampling > 1:
            first_symbol = drawn - symbols.shape[-1]
            block = symbols[..., np.arange(start, stop) // oversampling - first_symbol]
        if scene.carrier_offset:
            # A block's carriers are those of the first block, turned by their phase at `start`.
            at_start = np.exp(2j * np.pi * offsets * start).astype(np.complex64)
            block = _modulated(block, first_carriers[:, : stop - start] * at_start)
        yield start, block
