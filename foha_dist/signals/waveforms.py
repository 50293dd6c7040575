"""The sources' waveforms in one trial: symbols, their correlation, oversampling and carriers."""

from collections.abc import Callable, Iterator

import numpy as np

from foha_dist.signals.scene import Scene
from foha_dist.signals.sources import SIGNALS, Waveform
from foha_dist.signals.streams import Draws, Role, stream

# Snapshots made at a time. It keeps the work in cache, and it is part of the random streams.
BLOCK = 2048


def _supply(
    scene: Scene, draws: Draws, role: Role, rows: int, signal: Waveform | None
) -> Callable[[int, int], np.ndarray]:
    """Return a function that gives symbols `start` to `stop`, to be called in order."""
    if signal is None:
        return draws.reader(role, SIGNALS[scene.signal], rows, scene.oversampling)
    rng = stream(draws.seed, draws.trial, role)
    whole = signal(rng, rows, -(-scene.snapshots // scene.oversampling))
    return lambda start, stop: whole[..., start:stop]


def _rotated(parts: np.ndarray, turn: np.ndarray) -> np.ndarray:
    turned = (parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]) * turn
    return np.array([turned.real, turned.imag])


def waveform_blocks(
    scene: Scene, draws: Draws, signal: Waveform | None = None
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each block's first snapshot, and its parts x sources x snapshots float32."""
    sources, held, share = len(scene.angles_deg), scene.oversampling, scene.source_correlation
    own = _supply(scene, draws, Role.SOURCES, sources, signal)
    if share:
        common = _supply(scene, draws, Role.COMMON_SOURCE, 1, signal)
    if largest := scene.carrier_offset:
        offsets = stream(draws.seed, draws.trial, Role.CARRIER_OFFSETS).uniform(
            -largest, largest, (sources, 1)
        )
        times = np.arange(min(BLOCK, scene.snapshots))
        turn = np.exp(2j * np.pi * offsets * times).astype(np.complex64)
    drawn, symbols = 0, np.zeros(0)
    for start in range(0, scene.snapshots, BLOCK):
        stop = min(start + BLOCK, scene.snapshots)
        if (needed := -(-stop // held)) > drawn:
            new = own(drawn, needed)
            if share:
                new = (1 - share) ** 0.5 * new + share**0.5 * common(drawn, needed)
            # A symbol that the last block began goes on into this one.
            symbols = np.concatenate([symbols[..., -1:], new], axis=-1) if start % held else new
            drawn = needed
        block = symbols
        if held > 1:
            block = symbols[..., np.arange(start, stop) // held - drawn + symbols.shape[-1]]
        if largest:
            reached = np.exp(2j * np.pi * offsets * start).astype(np.complex64)
            block = _rotated(block, turn[:, : stop - start] * reached)
        yield start, block
