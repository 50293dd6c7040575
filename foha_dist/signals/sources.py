"""Source waveforms: independent, white, of zero mean and unit power.

Each function returns parts x sources x snapshots float32. Real-valued waveforms have one part;
complex ones have two, the real and the imaginary.
"""

import math
from collections.abc import Callable

import numpy as np

from foha_dist.signals.noise import circular_gaussian

Waveform = Callable[[np.random.Generator, int, int], np.ndarray]
"""Takes a generator, the number of sources and the number of snapshots."""


def _constellation(symbols: np.ndarray) -> Waveform:
    """Return a waveform that draws evenly from 2, 4, 8 or 16 symbols, scaled to unit power.

    One random byte chooses several symbols, from its lowest bits up, through a table of 256 rows.
    """
    symbols = symbols / np.sqrt(np.mean(np.abs(symbols) ** 2))
    bits_per_symbol = len(symbols).bit_length() - 1
    symbols_per_byte = 8 // bits_per_symbol
    shifts = bits_per_symbol * np.arange(symbols_per_byte)
    by_byte = symbols[(np.arange(256)[:, None] >> shifts) % len(symbols)]
    parts = [by_byte.real, by_byte.imag] if np.iscomplexobj(symbols) else [by_byte]
    # A table's row is viewed as one opaque item, so that a look-up is a single copy.
    row_type = np.dtype((np.void, symbols_per_byte * np.dtype(np.float32).itemsize))
    tables = [np.ascontiguousarray(part, np.float32).view(row_type)[:, 0] for part in parts]
    symbols_per_word = 8 * symbols_per_byte  # the generator gives words of 8 bytes

    def draw(rng: np.random.Generator, sources: int, snapshots: int) -> np.ndarray:
        count = sources * snapshots
        words = rng.bit_generator.random_raw(math.ceil(count / symbols_per_word))
        random_bytes = words.view(np.uint8)
        values = np.empty((len(tables), len(random_bytes)), row_type)
        for table, part in zip(tables, values, strict=True):
            table.take(random_bytes, out=part, mode="clip")  # the default mode would buffer `out`
        return values.view(np.float32)[:, :count].reshape(len(tables), sources, snapshots)

    return draw


def _uniform(rng: np.random.Generator, sources: int, snapshots: int) -> np.ndarray:
    """A uniform variable of width 1 has the variance 1/12."""
    return (rng.random((1, sources, snapshots), np.float32) - 0.5) * 12**0.5


def _laplace(rng: np.random.Generator, sources: int, snapshots: int) -> np.ndarray:
    """The difference of two standard exponential variables is Laplace, with variance 2."""
    pair = rng.standard_exponential((2, sources, snapshots), np.float32)
    return (pair[:1] - pair[1:]) * 0.5**0.5


def _exponential(rng: np.random.Generator, sources: int, snapshots: int) -> np.ndarray:
    return rng.standard_exponential((1, sources, snapshots), np.float32) - 1


_QAM_LEVELS = np.array([-3, -1, 1, 3])

SIGNALS: dict[str, Waveform] = {
    "bpsk": _constellation(np.array([-1.0, 1.0])),
    "qpsk": _constellation(np.exp(0.25j * np.pi * np.arange(1, 8, 2))),
    "8psk": _constellation(np.exp(0.25j * np.pi * np.arange(8))),
    "16qam": _constellation(np.add.outer(_QAM_LEVELS, 1j * _QAM_LEVELS).ravel()),
    "uniform": _uniform,
    "laplace": _laplace,
    "exponential": _exponential,
    "gaussian": circular_gaussian,
}
