"""Finding glitches: snapshots far larger than the rest, as from a click or a dropped sample.

A snapshot's energy is the sum of |x|^2 over the sensors. Heavy-tailed sources have snapshots of
large energy too, but no gap sets those off from the next largest. So the test looks for a gap. The
rule is our own, and its thresholds are empirical.
"""

import numpy as np

from foha_dist.estimation.moments.streamed import pieces

_MIN_GAP = 2.5  # the energy of the smallest glitch, over that of the largest ordinary snapshot
_MIN_OVER_MEDIAN = 8.0  # the energy of a glitch, over the median energy
_MAX_SHARE = 0.01  # of the snapshots; more than that are part of the signal
_MAX_COUNT = 100_000
_MEDIAN_SAMPLES = 512  # a median is taken from at least this many of each piece's snapshots, or all

# Only snapshots this far above their piece's median are ranked. That is half of the energy that
# lies one gap below the smallest possible glitch.
_RANKED_OVER_MEDIAN = _MIN_OVER_MEDIAN / _MIN_GAP / 2


def glitches(whitened: np.ndarray) -> np.ndarray:
    """Return the indices of the glitches among sensors x snapshots, in rising order.

    The snapshots must be whitened. They are ranked by falling energy, and the glitches are those
    down to the last one that is far above both the next and the median.
    """
    max_glitches = min(max(int(_MAX_SHARE * whitened.shape[1]), 1), _MAX_COUNT)
    max_ranked = max_glitches + 1
    energies, indices = np.zeros(0), np.zeros(0, int)  # of the largest snapshots so far, falling
    samples = []
    start = 0
    for piece in pieces(whitened):
        energy = (piece.real**2 + piece.imag**2).sum(axis=0)
        sample = energy[:: max(len(energy) // _MEDIAN_SAMPLES, 1)].copy()
        samples.append(sample)
        (large,) = np.nonzero(energy > _RANKED_OVER_MEDIAN * np.median(sample))
        energies, indices = np.append(energies, energy[large]), np.append(indices, start + large)
        kept = np.argsort(-energies)[:max_ranked]
        energies, indices = energies[kept], indices[kept]
        start += len(energy)

    # The last of a full ranking is there only for comparison, and cannot be a glitch itself.
    after_last = np.inf if len(energies) == max_ranked else 0
    next_energies = np.append(energies[1:], after_last)[: len(energies)]
    median = np.median(np.concatenate(samples))
    stands_apart = (energies > _MIN_GAP * next_energies) & (energies > _MIN_OVER_MEDIAN * median)
    glitch_count = np.flatnonzero(stands_apart).max(initial=-1) + 1
    return np.sort(indices[:glitch_count])


def glitch_note(count: int) -> str:
    """Return the note that tells the user how many glitches were left out."""
    noun = "snapshots" if count > 1 else "snapshot"
    return f"set aside {count} {noun} far larger than the rest, as a glitch"
