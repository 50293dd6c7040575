"""Random streams, each a function of (seed, trial, role) and nothing else."""

from enum import IntEnum

import numpy as np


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
