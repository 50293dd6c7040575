"""Random streams, each a function of (seed, trial, role) and nothing else."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np

from foha_dist.compiled import exact_kernel


class Role(IntEnum):
    """What a stream is for. The numbers enter the seeds, so they never change."""

    SOURCES = 0
    NOISE = 1
    JITTER = 2
    POWERS = 3
    GAINS = 4
    PHASES = 5
    POSITIONS = 6
    DIRECTIONS = 7
    COMMON_SOURCE = 8
    CARRIER_PHASES = 9
    CARRIER_OFFSETS = 10
    FAILURES = 11
    DISTORTION = 12


def stream(seed: int, trial: int, role: Role) -> np.random.Generator:
    """Return the generator of one role in one trial."""
    sequence = np.random.SeedSequence(seed, spawn_key=(trial, int(role)))
    return np.random.Generator(np.random.SFC64(sequence))


@exact_kernel
def _fill(state: np.ndarray, out: np.ndarray) -> None:
    # The counter stays in memory. In a register, it gets the loop unrolled to half the speed.
    a, b, c = state[0], state[1], state[2]
    for t in range(len(out)):
        word = a + b + state[3]
        out[t] = word
        state[3] += np.uint64(1)
        a, b = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
        c = (c << np.uint64(24) | c >> np.uint64(40)) + word
    state[0], state[1], state[2] = a, b, c


def raw_words(rng: np.random.Generator, count: int) -> np.ndarray:
    """Return what `random_raw` would. Stepping SFC64 in a loop of our own is twice as fast."""
    generator = rng.bit_generator
    if count < 8192 or not isinstance(generator, np.random.SFC64):
        return generator.random_raw(count)
    state, words = generator.state, np.empty(count, np.uint64)
    _fill(state["state"]["state"], words)
    generator.state = state
    return words


Draw = Callable[[np.random.Generator, int, int], np.ndarray]
"""Takes a generator, rows and columns."""


class Draws:
    """One trial's streams, read in blocks. If `shared`, several scenes can read the same blocks.

    Scenes of different lengths have their whole blocks in common. The generator's state after each
    is kept, so that every scene's last, shorter block is what it would have drawn alone.
    """

    def __init__(self, seed: int, trial: int, shared: bool = False) -> None:
        self.seed, self.trial, self.shared = seed, trial, shared
        self._streams: dict[Any, Any] = {}
        self.latest_snapshots: tuple[object, np.ndarray] | None = None
        """If `shared`: the array and scene that were last simulated, and their snapshots."""

    def reader(
        self, role: Role, draw: Draw, rows: int, held: int = 1
    ) -> Callable[[int, int], np.ndarray]:
        """Return a function that gives columns `start` to `stop`, to be called in order.

        `held` is the oversampling, which decides where blocks begin.
        """
        if not self.shared:
            alone = stream(self.seed, self.trial, role)
            return lambda start, stop: draw(alone, rows, stop - start)
        if (key := (role, draw, rows, held)) not in self._streams:
            fresh = stream(self.seed, self.trial, role)
            self._streams[key] = fresh, {0: fresh.bit_generator.state}, {}
        rng, states, blocks = self._streams[key]

        def read(start: int, stop: int) -> np.ndarray:
            if (start, stop) not in blocks:
                rng.bit_generator.state = states[start]
                blocks[start, stop] = draw(rng, rows, stop - start)
                states[stop] = rng.bit_generator.state
            return blocks[start, stop]

        return read
