"""Directions by vote: each bin has a spectrum, and the answer is the peaks of their sum.

With `music`, a bin's vote is its spectrum scaled to peak at 1, so that loud and quiet bins count
alike and sources need not share a band. Bins in which nothing stands out do not vote.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
import scipy.optimize

from foha_dist.estimation.estimate import listed
from foha_dist.estimation.solvers.counting import mdl
from foha_dist.numerics.peaks import highest_peaks
from foha_dist.recordings.conditioning import Remarks
from foha_dist.recordings.settings import Request
from foha_dist.recordings.wideband.stft import Spectra

Votes = Callable[[np.ndarray], np.ndarray]
"""Maps sines to bins x sines, from 0 to 1."""

_INDEPENDENT = 0.5  # of frames that overlap by half, allowing for their scaling too
_SOFTEST = 2e-3  # added to a null spectrum, so that one bin's peak meets the next one's
_MOST_BINS = 256
_MOST_BINS_APART = 48  # for an estimator that is run on each
_ON_SIGNAL = 0.1  # of a steering vector may lie outside a bin's signal subspace
_FEW_BINS = 0.15  # of the support that the best direction has
_EXPLAINED = 0.8


class Bins:
    """The bins in which something stands out."""

    def __init__(self, spectra: Spectra, delays: np.ndarray, sources: int | None) -> None:
        values, vectors = np.linalg.eigh(spectra.covariances)
        ranks = np.array(
            [mdl(each, max(spectra.moments.frames * _INDEPENDENT, 2)) for each in values]
        )
        self.active = np.flatnonzero(ranks * (spectra.frequencies > 0))
        self.values, self.vectors, ranks = (each[self.active] for each in (values, vectors, ranks))
        # Echoes leave no flat floor of noise to count from. Then what is above the mean counts.
        echoing = ranks >= len(delays) - max(len(delays) // 3, 1)
        above = (self.values > self.values.mean(axis=1, keepdims=True)).sum(axis=1)
        self.echoes = bool(len(ranks)) and echoing.mean() > 0.5
        self.seen = np.where(echoing, above, ranks)
        self.ranks = np.minimum(ranks, sources) if sources else self.seen
        self.frequencies, self.delays = spectra.frequencies[self.active], delays - delays.mean()
        self.beams = self.frequencies * np.ptp(delays)
        """The array's length in wavelengths."""
        self.grid = np.linspace(-1, 1, int(min(200 * self.beams.max(initial=1), 20_000)) + 401)

    def steering(self, number: int, sines: np.ndarray) -> np.ndarray:
        phases = 2 * np.pi * self.frequencies[number] * np.outer(self.delays, sines)
        return np.exp(1j * phases) / np.sqrt(len(phases))

    def nulls(self, sines: np.ndarray) -> np.ndarray:
        """Return bins x sines: the share of each steering vector outside the signal subspace."""
        rows = [
            1 - (np.abs(vectors[:, -rank:].conj().T @ self.steering(n, sines)) ** 2).sum(axis=0)
            for n, (vectors, rank) in enumerate(zip(self.vectors, self.ranks, strict=True))
        ]
        return np.maximum(rows, 0)

    def explained(self, sines: np.ndarray) -> np.ndarray:
        """Return the share of each bin's signal that these directions span."""
        shares = []
        for n, (values, vectors) in enumerate(zip(self.values, self.vectors, strict=True)):
            excess, basis = values - values[0], np.linalg.qr(self.steering(n, sines))[0]
            excess[: -self.seen[n]] = 0
            shares.append(
                (np.abs(basis.conj().T @ vectors) ** 2).sum(axis=0) @ excess / excess.sum()
            )
        return np.array(shares)


def music_votes(bins: Bins) -> Votes:
    """Give each bin its MUSIC spectrum."""
    least = bins.nulls(bins.grid).min(axis=1, keepdims=True) + _SOFTEST
    return lambda sines: least / (bins.nulls(sines) + _SOFTEST)


def estimator_votes(
    bins: Bins, spectra: Spectra, request: Request, name: str, speed: float
) -> Votes:
    """Run an estimator on each of some bins. Each of its directions is a narrow bump."""
    found = {}
    for n in np.unique(np.linspace(0, len(bins.active) - 1, _MOST_BINS_APART).round().astype(int)):
        snapshots = spectra.snapshots[bins.active[n]]
        snapshots = snapshots / np.sqrt(np.mean(np.abs(snapshots) ** 2))
        array = request.geometry.array(bins.frequencies[n] / speed)
        many = request.sources and request.sources >= len(snapshots)
        answer = request.run(
            name, snapshots, array, request.sources if many else int(bins.ranks[n])
        )
        found[n] = np.sin(np.radians(answer.angles_deg))

    def votes(sines: np.ndarray) -> np.ndarray:
        rows = np.zeros((len(bins.active), len(sines)))
        for n, own in found.items():
            gaps = (sines - own[:, None]) * bins.beams[n] / 0.06
            rows[n] = (1 / (1 + gaps**2)).max(axis=0, initial=0)
        return rows

    return votes


def peaks(votes: Votes, grid: np.ndarray, most: int) -> np.ndarray:
    """Return the sines of the highest peaks, highest first."""
    found = []
    for top in highest_peaks(votes(grid).sum(axis=0), most, circular=False):
        bounds = grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)]
        polished = scipy.optimize.minimize_scalar(
            lambda sine: -votes(np.array([sine])).sum(), bounds=bounds, options={"xatol": 1e-6}
        )
        found.append(polished.x)
    return np.array(found)


def _standing_out(bins: Bins, sines: np.ndarray) -> np.ndarray:
    """Mark the directions that some bins single out, and that those before them do not explain."""
    nulls, marks, support = bins.nulls(sines), np.zeros(len(sines), bool), np.zeros(len(sines))
    before = np.zeros(len(nulls))
    for k in range(len(sines)):
        after = bins.explained(np.append(sines[marks], sines[k]))
        # One more vector spans its share of anything, and a source must do better than that.
        spare = len(bins.values[0]) - marks.sum()
        adds = after - before > (1 - before) * min(1.5 / spare, 0.6) + 1e-3
        backing = (
            (nulls[:, k] < _ON_SIGNAL)
            & (adds | (bins.seen > marks.sum()))
            & (after - before > 1e-3)
        )
        support[k] = backing.sum()
        sharp = (adds & (nulls[:, k] < _SOFTEST)).any() and (before[adds] < 0.5).any()
        marks[k] = support[k] >= max(_FEW_BINS * support[0], 1) or sharp
        before = after if marks[k] else before
    return marks


def useful_bins(spectra: Spectra, delays: np.ndarray, sources: int | None, chosen: bool) -> Bins:
    """Leave out bins at which the array is under half a wavelength long, if others will do."""
    bins = Bins(spectra, delays, sources)
    lowest = min(0.5 / np.ptp(delays), bins.frequencies.max(initial=0) / 2) * (not chosen)
    kept = bins.active[bins.frequencies >= lowest]
    kept = kept[:: -(-max(len(kept), 1) // _MOST_BINS)]
    silenced = np.where(np.isin(np.arange(len(spectra.frequencies)), kept), spectra.frequencies, 0)
    return Bins(dataclasses.replace(spectra, frequencies=silenced), delays, sources)


def _check(
    bins: Bins,
    sines: np.ndarray,
    marks: np.ndarray,
    others: np.ndarray,
    sign: int,
    remarks: Remarks,
) -> None:
    def named(some: np.ndarray) -> str:
        return listed(sign * np.degrees(np.arcsin(some)))

    if not marks.all():
        remarks.warnings.append(
            f"no source stands out at {named(sines[~marks])} degrees. "
            "Ask for fewer, or check the positions, the speed and the channels' order"
        )
    elif len(others) and not bins.echoes:
        remarks.warnings.append(f"a source is missing: {named(others)} degrees stands out too")
    # At low frequencies any direction spans the signal, so the upper half is the test.
    upper = bins.frequencies >= np.median(bins.frequencies)
    if len(sines) and (share := np.median(bins.explained(sines)[upper])) < _EXPLAINED:
        remarks.warnings.append(
            f"these directions explain only {share:.0%} of a typical frequency's signal. Check the "
            "positions, the speed, the channels' order and the count; strong echoes do this too"
        )


def elected(
    bins: Bins, votes: Votes, sources: int | None, sign: int, remarks: Remarks
) -> np.ndarray:
    """Return the sines that win the vote, checked by what the bins' subspaces say of them."""
    sensors = bins.values.shape[1]
    sines = peaks(votes, bins.grid, count := max(sources or 0, min(sensors - 1, 8)))
    marks = _standing_out(bins, sines) if count < sensors else np.ones(len(sines), bool)
    taken = marks if sources is None else np.arange(len(sines)) < sources
    _check(bins, sines[taken], marks[taken], sines[marks & ~taken], sign, remarks)
    if sources is None and bins.echoes:
        remarks.warnings.append(
            "the noise has no flat floor, as in a room with echoes, so some of these may be "
            "echoes. Give --sources if you know it"
        )
    return sines[taken]
