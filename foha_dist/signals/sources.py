"""Source waveforms: independent, white, of zero mean and unit power.

Each function returns parts x sources x snapshots float32. Real-valued waveforms have one part;
complex ones have two, the real and the imaginary.
"""

from collections.abc import Callable

import numpy as np

from foha_dist.signals.noise import circular_gaussian

Waveform = Callable[[np.random.Generator, int, int], np.ndarray]


def _constellation(symbols: np.ndarray) -> Waveform:
    """Draw evenly from 2, 4, 8 or 16 symbols, several to a random byte."""
    symbols = symbols / np.sqrt(np.mean(np.abs(symbols) ** 2))
    bits = len(symbols).bit_length() - 1
    per_byte = 8 // bits
    by_byte = symbols[(np.arange(256)[:, None] >> (bits * np.arange(per_byte))) % len(symbols)]
    parts = [by_byte.real, by_byte.imag] if np.iscomplexobj(symbols) else [by_byte]
    # One item of raw bytes for each random byte, so that a look-up is a single copy.
    tables = [
        np.ascontiguousarray(part, np.float32).view(f"V{4 * per_byte}")[:, 0] for part in parts
    ]

    def draw(rng: np.random.Generator, sources: int, snapshots: int) -> np.ndarray:
        count = sources * snapshots
        codes = rng.bit_generator.random_raw(-(-count // (8 * per_byte))).view(np.uint8)
        values = np.empty((len(tables), len(codes)), tables[0].dtype)
        for table, part in zip(tables, values, strict=True):
            table.take(codes, out=part, mode="clip")
        return values.view(np.float32)[:, :count].reshape(len(tables), sources, snapshots)

    return draw


def _uniform(rng: np.random.Generator, sources: int, snapshots: int) -> np.ndarray:
    return (rng.random((1, sources, snapshots), np.float32) - 0.5) * 12**0.5


def _laplace(rng: np.random.Generator, sources: int, snapshots: int) -> np.ndarray:
    pair = rng.standard_exponential((2, sources, snapshots), np.float32)
    return (pair[:1] - pair[1:]) * 0.5**0.5


def _exponential(rng: np.random.Generator, sources: int, snapshots: int) -> np.ndarray:
    return rng.standard_exponential((1, sources, snapshots), np.float32) - 1


_LEVELS = np.array([-3, -1, 1, 3])

SIGNALS: dict[str, Waveform] = {
    "bpsk": _constellation(np.array([-1.0, 1.0])),
    "qpsk": _constellation(np.exp(0.25j * np.pi * np.arange(1, 8, 2))),
    "8psk": _constellation(np.exp(0.25j * np.pi * np.arange(8))),
    "16qam": _constellation(np.add.outer(_LEVELS, 1j * _LEVELS).ravel()),
    "uniform": _uniform,
    "laplace": _laplace,
    "exponential": _exponential,
    "gaussian": circular_gaussian,
}
