"""Directions by vote: each bin has a spectrum, and the answer is the peaks of their sum.

With `music`, a bin's vote is its spectrum scaled to peak at 1, so that loud and quiet bins count
alike and sources need not share a band. Bins in which nothing stands out do not vote. The rules
that decide which peaks are sources are our own, and their numbers are chosen, not derived.

A direction is a "sine", sin(theta). A bin's "null spectrum" is MUSIC's: the share of a steering
vector's power that lies outside the bin's signal subspace, which is near 0 at a source.
"""

from collections.abc import Callable

import numpy as np
import scipy.optimize

from foha_dist.estimation.estimate import format_angles
from foha_dist.numerics.peaks import highest_peaks
from foha_dist.recordings.accuracy import sines_to_degrees
from foha_dist.recordings.remarks import Remarks
from foha_dist.recordings.settings import EstimateSettings
from foha_dist.recordings.wideband.bins import SignalBins
from foha_dist.recordings.wideband.stft import Spectra

Votes = Callable[[np.ndarray], np.ndarray]
"""Maps sines to bins x sines, from 0 to 1. Between the grid's points a vote can just exceed 1."""

_NULL_FLOOR = 2e-3  # added to a null spectrum, so that one bin's peak meets the next one's
_MAX_ESTIMATOR_RUNS = 48
_VOTE_HALF_WIDTH_BEAMS = 0.06
_MAX_CANDIDATES = 8  # unless more sources are asked for

_MAX_SUPPORTING_NULL = 0.1  # of a steering vector may lie outside a bin's signal subspace
_MIN_ADDED_SHARE = 1e-3  # of a bin's signal
_MIN_SUPPORT = 0.15  # of the number of bins that support the highest peak
_MIN_EXPLAINED_SHARE = 0.8  # of a typical bin's signal


def music_votes(bins: SignalBins) -> Votes:
    """Let each bin vote (min(q) + c) / (q + c), where q is its null spectrum and c a floor."""
    deepest = bins.null_spectra(bins.sine_grid).min(axis=1, keepdims=True) + _NULL_FLOOR
    return lambda sines: deepest / (bins.null_spectra(sines) + _NULL_FLOOR)


def estimator_votes(
    bins: SignalBins, spectra: Spectra, settings: EstimateSettings, name: str, speed_m_s: float
) -> Votes:
    """Run an estimator on bins spread evenly over the band, and let each vote for its directions.

    The vote is 1 / (1 + (d / w)^2), where d is the distance in sines to the nearest direction that
    the bin gave, and w is a small part of its beam's width. The other bins vote 0.
    """
    sines_by_bin = {}
    numbers = np.unique(np.linspace(0, bins.count - 1, _MAX_ESTIMATOR_RUNS).round().astype(int))
    for number in numbers:
        snapshots = spectra.snapshots[bins.indices[number]]
        snapshots = snapshots / np.sqrt(np.mean(np.abs(snapshots) ** 2))
        array = settings.geometry.array(bins.frequencies_hz[number] / speed_m_s)
        sources = int(bins.ranks[number])
        if settings.sources and settings.sources >= bins.sensors:
            sources = settings.sources  # No rank can show as many sources as sensors.
        answer = settings.run_estimator(name, snapshots, array, sources)
        sines_by_bin[number] = np.sin(np.radians(answer.angles_deg))

    def votes(sines: np.ndarray) -> np.ndarray:
        rows = np.zeros((bins.count, len(sines)))
        for number, found in sines_by_bin.items():
            gaps_beams = (sines - found[:, None]) * bins.apertures_wavelengths[number]
            bumps = 1 / (1 + (gaps_beams / _VOTE_HALF_WIDTH_BEAMS) ** 2)
            rows[number] = bumps.max(axis=0, initial=0)
        return rows

    return votes


def peak_sines(votes: Votes, grid: np.ndarray, most: int) -> np.ndarray:
    """Return the sines of the highest peaks of the summed votes, highest first.

    Each is found on the grid, and then refined between its two neighbours.
    """
    sines = []
    for top in highest_peaks(votes(grid).sum(axis=0), most, circular=False):
        bounds = grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)]
        refined = scipy.optimize.minimize_scalar(
            lambda sine: -votes(np.array([sine])).sum(), bounds=bounds, options={"xatol": 1e-6}
        )
        sines.append(refined.x)
    return np.array(sines)


def winning_sines(
    bins: SignalBins, votes: Votes, sources: int | None, sign: int, remarks: Remarks
) -> np.ndarray:
    """Return the sines that win the vote, and warn if the bins' subspaces speak against them.

    They are the highest `sources` peaks, or without a count all those that the subspaces support.
    `sign` is -1 if the angles that the user sees are mirrored, and otherwise 1.
    """
    candidates = max(sources or 0, min(bins.sensors - 1, _MAX_CANDIDATES))
    sines = peak_sines(votes, bins.sine_grid, candidates)
    # As many steering vectors as sensors span everything, so then subspaces can tell nothing.
    can_test = candidates < bins.sensors
    supported = _supported(bins, sines) if can_test else np.ones(len(sines), bool)
    taken = supported if sources is None else np.arange(len(sines)) < sources

    unsupported_deg = sign * sines_to_degrees(sines[taken & ~supported])
    left_out_deg = sign * sines_to_degrees(sines[supported & ~taken])
    if len(unsupported_deg):
        remarks.warnings.append(
            f"no source stands out at {format_angles(unsupported_deg)} degrees. "
            "Ask for fewer, or check the positions, the speed and the channels' order"
        )
    elif len(left_out_deg) and not bins.mostly_echoing:
        remarks.warnings.append(
            f"a source is missing: {format_angles(left_out_deg)} degrees stands out too"
        )
    if taken.any():
        _warn_of_unexplained_signal(bins, sines[taken], remarks)
    if sources is None and bins.mostly_echoing:
        remarks.warnings.append(
            "the noise has no flat floor, as in a room with echoes, so some of these may be "
            "echoes. Give --sources if you know it"
        )
    return sines[taken]


def _supported(bins: SignalBins, sines: np.ndarray) -> np.ndarray:
    """Mark the peaks that are sources, taking them from the highest down.

    A bin supports a peak if the steering vector lies in its signal subspace, and explains signal
    that the peaks accepted so far do not. A peak is accepted if enough bins support it. One bin is
    enough if the peak lies almost exactly in its subspace, as a tone's does, and some bin to which
    it adds was mostly unexplained.
    """
    null_spectra = bins.null_spectra(sines)
    accepted = np.zeros(len(sines), bool)
    supporters = np.zeros(len(sines))
    explained = np.zeros(bins.count)
    for peak, sine in enumerate(sines):
        nulls = null_spectra[:, peak]
        explained_with = bins.explained_shares(np.append(sines[accepted], sine))
        added = explained_with - explained
        # A random vector spans about 1 / m of what is left in m dimensions. A source must span
        # half as much again, though no more than 0.6 is asked of it.
        dimensions = bins.sensors - accepted.sum()
        beats_chance = added > (1 - explained) * min(1.5 / dimensions, 0.6) + _MIN_ADDED_SHARE
        has_signal_left = bins.signal_counts > accepted.sum()
        supports = (
            (nulls < _MAX_SUPPORTING_NULL)
            & (beats_chance | has_signal_left)
            & (added > _MIN_ADDED_SHARE)
        )
        supporters[peak] = supports.sum()
        widely_supported = supporters[peak] >= max(_MIN_SUPPORT * supporters[0], 1)
        exact_in_a_bin = (beats_chance & (nulls < _NULL_FLOOR)).any()
        fills_a_gap = (explained[beats_chance] < 0.5).any()
        if widely_supported or (exact_in_a_bin and fills_a_gap):
            accepted[peak] = True
            explained = explained_with
    return accepted


def _warn_of_unexplained_signal(bins: SignalBins, sines: np.ndarray, remarks: Remarks) -> None:
    """Warn if these directions span too little of the signal in the median bin."""
    # At low frequencies any direction spans the signal, so the upper half is the test.
    upper = bins.frequencies_hz >= np.median(bins.frequencies_hz)
    share = np.median(bins.explained_shares(sines)[upper])
    if share < _MIN_EXPLAINED_SHARE:
        remarks.warnings.append(
            f"these directions explain only {share:.0%} of a typical frequency's signal. Check the "
            "positions, the speed, the channels' order and the count; strong echoes do this too"
        )
