"""Whether echoes could have moved the directions that won a vote.

An echo shifts each frequency's direction by a different amount, which averages out only over many
frequencies that agree. A strong early echo, or sensors that differ in phase, shift them all alike.
No average shows that, but what the directions leave unexplained says how large it could be.
"""

import numpy as np

from foha_dist.estimation.estimate import listed
from foha_dist.numerics.peaks import highest_peaks
from foha_dist.recordings.check import TOLERANCE_DEG, errors_in_degrees, vagueness
from foha_dist.recordings.wideband.votes import Bins, Votes

_FEWEST_FREQUENCIES, _PARTS, _RESAMPLES = 5, 8, 200
_LOBE = 2  # bins over which a Hann window spreads one frequency
_ONE_SIGMA = 0.68
_MOST_SWAY_DEG = 10.0  # In simulated rooms, the median error is a sixth of the sway.


def _scatter_deg(
    rows: np.ndarray, labels: np.ndarray, grid: np.ndarray, sines: np.ndarray
) -> np.ndarray:
    """Return bootstrap standard errors. Near frequencies err alike, so they are drawn together."""
    count = min(labels.max() + 1, _PARTS)
    part = labels * count // (labels.max() + 1)
    parts = np.array([rows[part == n].sum(axis=0) for n in range(count)])
    moves = []
    for times in np.random.default_rng(0).multinomial(count, np.ones(count) / count, _RESAMPLES):
        others = np.arcsin(grid[highest_peaks(times @ parts, len(sines), circular=False)])
        moves.append(np.abs(others[:, None] - np.arcsin(sines)).min(axis=0, initial=np.pi))
    return np.degrees(np.quantile(moves, _ONE_SIGMA, axis=0))


def sway_deg(bins: Bins, sines: np.ndarray) -> np.ndarray:
    """Return how far each direction would move if what is unexplained were one fixed error.

    That is the Cramér-Rao bound for a single snapshot, here in the best quarter of the bins.
    """
    errors, identity = [], np.eye(len(bins.delays))
    for n, (values, vectors) in enumerate(zip(bins.values, bins.vectors, strict=True)):
        covariance, atoms = (vectors * values) @ vectors.conj().T, bins.steering(n, sines)
        beams = np.linalg.pinv(atoms)
        outside = identity - atoms @ beams
        rest = max(np.trace(outside @ covariance).real, 0) / (len(identity) - len(sines))
        powers = ((beams @ (covariance - rest * identity)) * beams.conj()).real.sum(axis=1)
        slopes = outside @ (2 * np.pi * bins.frequencies[n] * bins.delays[:, None] * atoms)
        information = 2 * np.maximum(powers, 0) * (np.abs(slopes) ** 2).sum(axis=0)
        errors.append(np.sqrt(rest / (information + 1e-30)))
    return errors_in_degrees(np.quantile(errors, 0.25, axis=0), np.degrees(np.arcsin(sines)))


def doubt(bins: Bins, votes: Votes, sines: np.ndarray, width: float, sign: int) -> str | None:
    """Return a warning if the vote cannot be trusted. `width` is a bin's, in Hz."""
    rows, angles = votes(bins.grid), sign * np.degrees(np.arcsin(sines))
    voted = rows.any(axis=1)
    frequencies = bins.frequencies[voted]
    cells = np.floor((frequencies - frequencies.min()) / (_LOBE * width) + 0.25)
    labels = np.unique(cells, return_inverse=True)[1]
    few = labels.max() + 1 < _FEWEST_FREQUENCIES
    sways = sway_deg(bins, sines) if len(sines) < len(bins.delays) else np.zeros(len(sines))
    if (loose := sways > (TOLERANCE_DEG if few else _MOST_SWAY_DEG)).any():
        cure = "a sound with more frequencies" if few else "more sensors, or move them closer to it"
        return (
            f"too much is unexplained to fix a source at {listed(angles[loose])} degrees: "
            f"echoes or unequal sensors could have moved it by several degrees. Use {cure}"
        )
    if vague := vagueness(angles, _scatter_deg(rows[voted], labels, bins.grid, sines)):
        return f"the frequencies disagree, so {vague}"
    return None
