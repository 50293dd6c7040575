"""Whether echoes could have moved the directions that won a vote.

An echo shifts each frequency's direction by a different amount, which averages out only over many
frequencies that agree. A strong early echo, or sensors that differ in phase, shift them all alike.
No average shows that, but what the directions leave unexplained says how large it could be. Both
checks are our own, and their limits are chosen, not derived.

There are N sensors and D directions, each given as a "sine", u = sin(theta). In a vote, each
frequency bin scores every sine from 0 to 1, and the peaks of the sum win (votes.py).
"""

import numpy as np

from foha_dist.estimation.estimate import format_angles
from foha_dist.numerics.peaks import highest_peaks
from foha_dist.recordings.accuracy import (
    TOLERANCE_DEG,
    errors_in_degrees,
    large_error_warning,
    sines_to_degrees,
)
from foha_dist.recordings.wideband.bins import SignalBins
from foha_dist.recordings.wideband.votes import Votes

_MIN_DISTINCT_FREQUENCIES = 5  # for the echoes' shifts to average out
_BINS_PER_FREQUENCY = 2  # over which a Hann window spreads one tone
_MAX_SUBBANDS = 8
_RESAMPLES = 200
_ONE_SIGMA_QUANTILE = 0.68
_MAX_POSSIBLE_SHIFT_DEG = 10.0  # In simulated rooms, the median error is a sixth of this shift.


def echo_warning(
    bins: SignalBins, votes: Votes, sines: np.ndarray, bin_width_hz: float, sign: int
) -> str | None:
    """Return a warning if the sines that won a vote cannot be trusted.

    `sign` is -1 if the angles that the user sees are mirrored, and otherwise 1.
    """
    angles_deg = sign * sines_to_degrees(sines)
    grid_votes = votes(bins.sine_grid)
    voted = grid_votes.any(axis=1)
    labels = _frequency_labels(bins.frequencies_hz[voted], bin_width_hz)
    if labels.max() + 1 < _MIN_DISTINCT_FREQUENCIES:
        limit_deg = TOLERANCE_DEG
        advice = "a sound with more frequencies"
    else:
        limit_deg = _MAX_POSSIBLE_SHIFT_DEG
        advice = "more sensors, or move them closer to it"
    if len(sines) < bins.sensors:
        loose = possible_shift_deg(bins, sines) > limit_deg
        if loose.any():
            return (
                "too much is unexplained to fix a source at "
                f"{format_angles(angles_deg[loose])} degrees: "
                f"echoes or unequal sensors could have moved it by several degrees. Use {advice}"
            )
    errors_deg = _bootstrap_errors_deg(grid_votes[voted], labels, bins.sine_grid, sines)
    large_error = large_error_warning(angles_deg, errors_deg)
    return f"the frequencies disagree, so {large_error}" if large_error else None


def _frequency_labels(frequencies_hz: np.ndarray, bin_width_hz: float) -> np.ndarray:
    """Number the distinct frequencies from 0 up, and return each bin's. A tone's bins share one."""
    cell_hz = _BINS_PER_FREQUENCY * bin_width_hz
    # The quarter of a cell keeps evenly spaced bins off the cells' edges.
    cells = np.floor((frequencies_hz - frequencies_hz.min()) / cell_hz + 0.25)
    return np.unique(cells, return_inverse=True)[1]


def possible_shift_deg(bins: SignalBins, sines: np.ndarray) -> np.ndarray:
    """Estimate how far each of D < N directions could move if what is unexplained were one error.

    A fixed error does not average out over the frames. So each bin gives the Cramér-Rao bound on
    the sine for one snapshot, with the other directions held and the unexplained power as noise:

        sqrt(s / (2 p |(I - A A^+) da/du|^2)),      s = tr((I - A A^+) R) / (N - D).

    R is the bin's covariance, A its N x D steering matrix, and a the source's column. The source's
    power p is its entry on the diagonal of A^+ (R - s I) A^+H. The result is the lower quartile of
    the bins' bounds, so it is a typical size and not a limit.
    """
    identity = np.eye(bins.sensors)
    bounds = []
    for number in range(bins.count):
        vectors = bins.eigenvectors[number]
        covariance = (vectors * bins.eigenvalues[number]) @ vectors.conj().T
        steering = bins.steering(number, sines)
        beams = np.linalg.pinv(steering)
        projector = identity - steering @ beams
        noise = max(np.trace(projector @ covariance).real, 0) / (bins.sensors - len(sines))
        powers = ((beams @ (covariance - noise * identity)) * beams.conj()).real.sum(axis=1)
        # This is da/du but for a factor of j, which the magnitude drops.
        slopes = 2 * np.pi * bins.frequencies_hz[number] * bins.delays_s[:, None] * steering
        information = 2 * np.maximum(powers, 0) * (np.abs(projector @ slopes) ** 2).sum(axis=0)
        bounds.append(np.sqrt(noise / (information + 1e-30)))
    return errors_in_degrees(np.quantile(bounds, 0.25, axis=0), sines_to_degrees(sines))


def _bootstrap_errors_deg(
    grid_votes: np.ndarray, labels: np.ndarray, grid: np.ndarray, sines: np.ndarray
) -> np.ndarray:
    """Return each direction's standard error, from repeating the vote on resampled subbands.

    `grid_votes` is bins x grid, and `labels` numbers the bins' distinct frequencies. Near
    frequencies err alike, so whole subbands are drawn, with replacement. The error is the distance
    to the nearest peak that 68% of the repeats stay within.
    """
    distinct = labels.max() + 1
    count = min(distinct, _MAX_SUBBANDS)
    subbands = labels * count // distinct
    subband_votes = np.array([grid_votes[subbands == n].sum(axis=0) for n in range(count)])
    draws = np.random.default_rng(0).multinomial(count, np.ones(count) / count, _RESAMPLES)
    moves_rad = []
    for times_drawn in draws:
        peaks = highest_peaks(times_drawn @ subband_votes, len(sines), circular=False)
        gaps_rad = np.abs(np.arcsin(grid[peaks])[:, None] - np.arcsin(sines))
        moves_rad.append(gaps_rad.min(axis=0, initial=np.pi))
    return np.degrees(np.quantile(moves_rad, _ONE_SIGMA_QUANTILE, axis=0))
