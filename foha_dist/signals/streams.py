"""Random streams, each a function of (seed, trial, role) and nothing else."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from foha_dist.compiled import exact_kernel

_MIN_WORDS_FOR_KERNEL = 8192  # empirical; the kernel must first copy the state out, and then back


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
def _step_sfc64(state: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the next words of NumPy's SFC64, and advance its state (a, b, c, counter).

    The shifts by 11 and 3 bits and the rotation by 24 are part of that generator's definition.
    """
    # The counter stays in memory. In a register, it gets the loop unrolled to half the speed.
    a, b, c = state[0], state[1], state[2]
    for t in range(len(out)):
        word = a + b + state[3]
        out[t] = word
        state[3] += np.uint64(1)
        a = b ^ (b >> np.uint64(11))
        b = c + (c << np.uint64(3))
        c = (c << np.uint64(24) | c >> np.uint64(64 - 24)) + word
    state[0], state[1], state[2] = a, b, c


def raw_words(rng: np.random.Generator, count: int) -> np.ndarray:
    """Return `count` random uint64, the same as the bit generator's `random_raw` would.

    Stepping SFC64 in a loop of our own is twice as fast.
    """
    generator = rng.bit_generator
    if count < _MIN_WORDS_FOR_KERNEL or not isinstance(generator, np.random.SFC64):
        return generator.random_raw(count)
    state = generator.state
    words = np.empty(count, np.uint64)
    _step_sfc64(state["state"]["state"], words)
    generator.state = state
    return words


Sampler = Callable[[np.random.Generator, int, int], np.ndarray]
"""Takes a generator, rows and columns, and returns random numbers with those last two axes."""

BlockReader = Callable[[int, int], np.ndarray]
"""Takes `start` and `stop`, and returns those columns. A block starts at 0 or where one stopped."""


class _SharedStream:
    """A stream that remembers its blocks, so that several scenes can read them.

    Scenes of different lengths have their whole blocks in common. The generator's state after each
    is kept, so that every scene's last, shorter block is what it would have drawn alone.
    """

    def __init__(self, rng: np.random.Generator, sampler: Sampler, rows: int) -> None:
        self._rng = rng
        self._sampler = sampler
        self._rows = rows
        self._state_at_column = {0: rng.bit_generator.state}
        self._blocks: dict[tuple[int, int], np.ndarray] = {}

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return columns `start` to `stop`, drawing them only the first time."""
        if (start, stop) not in self._blocks:
            generator = self._rng.bit_generator
            generator.state = self._state_at_column[start]
            self._blocks[start, stop] = self._sampler(self._rng, self._rows, stop - start)
            self._state_at_column[stop] = generator.state
        return self._blocks[start, stop]


class Draws:
    """One trial's streams, read in blocks. If `shared`, several scenes can read the same blocks."""

    def __init__(self, seed: int, trial: int, shared: bool = False) -> None:
        self.seed = seed
        self.trial = trial
        self.shared = shared
        self._streams: dict[tuple[Role, Sampler, int, int], _SharedStream] = {}
        self.latest_snapshots: tuple[object, np.ndarray] | None = None
        """If `shared`: the array and scene that were last simulated, and their snapshots."""

    def reader(self, role: Role, sampler: Sampler, rows: int, oversampling: int = 1) -> BlockReader:
        """Return a reader of what `sampler` draws from the stream of `role`.

        The oversampling decides where blocks of symbols begin, so scenes that differ in it do not
        share them.
        """
        if not self.shared:
            rng = stream(self.seed, self.trial, role)
            return lambda start, stop: sampler(rng, rows, stop - start)
        key = (role, sampler, rows, oversampling)
        if key not in self._streams:
            self._streams[key] = _SharedStream(stream(self.seed, self.trial, role), sampler, rows)
        return self._streams[key].read
