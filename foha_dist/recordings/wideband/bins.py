"""The frequency bins that take part in a vote (votes.py), and the signal subspace of each.

There are N sensors, and each one's delay t is its position over the waves' speed. A direction is a
"sine", u = sin(theta), whose steering vector at the frequency f is along exp(+j 2 pi f t u). MDL is
the count of signals by minimum description length. The constants are chosen, not derived.
"""

import dataclasses
import math

import numpy as np

from foha_dist.estimation.solvers.counting import mdl
from foha_dist.recordings.wideband.stft import Spectra

_INDEPENDENT_FRAMES = 0.5  # of frames that overlap by half, allowing for their scaling too
_MAX_VOTING_BINS = 256
_POINTS_PER_WAVELENGTH = 200  # of the aperture, at the highest frequency
_MAX_POINTS = 20_000
_EXTRA_POINTS = 401  # so that the shortest array has a fine grid too


class SignalBins:
    """The bins of positive frequency in which MDL finds at least one signal."""

    def __init__(self, spectra: Spectra, delays_s: np.ndarray, sources: int | None) -> None:
        self.sensors = len(delays_s)
        self.delays_s = delays_s - delays_s.mean()
        values, vectors = np.linalg.eigh(spectra.covariances)
        frames = max(spectra.moments.frames * _INDEPENDENT_FRAMES, 2)
        mdl_counts = np.array([mdl(each, frames) for each in values])
        self.indices = np.flatnonzero((mdl_counts > 0) & (spectra.frequencies_hz > 0))
        """The place of each of these bins in `spectra`."""
        mdl_counts = mdl_counts[self.indices]
        self.frequencies_hz = spectra.frequencies_hz[self.indices]
        self.eigenvalues = values[self.indices]
        """Bins x N, rising."""
        self.eigenvectors = vectors[self.indices]

        # Echoes leave no equal eigenvalues of noise, and MDL then counts nearly all as signals.
        # A bin is taken to be so if it leaves no more than a third of them, or one, to the noise.
        # In such a bin, the eigenvalues above their mean are counted instead.
        echoing = mdl_counts >= self.sensors - max(self.sensors // 3, 1)
        above_mean = (self.eigenvalues > self.eigenvalues.mean(axis=1, keepdims=True)).sum(axis=1)
        self.mostly_echoing = len(echoing) > 0 and echoing.mean() > 0.5
        self.signal_counts = np.where(echoing, above_mean, mdl_counts)
        """How many signals each bin shows, whatever was asked for."""
        self.ranks = np.minimum(mdl_counts, sources) if sources else self.signal_counts
        """The dimension of each bin's signal subspace."""

        self.apertures_wavelengths = self.frequencies_hz * np.ptp(delays_s)
        longest = self.apertures_wavelengths.max(initial=1)
        points = int(min(_POINTS_PER_WAVELENGTH * longest, _MAX_POINTS)) + _EXTRA_POINTS
        self.sine_grid = np.linspace(-1, 1, points)

    @property
    def count(self) -> int:
        return len(self.indices)

    def steering(self, number: int, sines: np.ndarray) -> np.ndarray:
        """Return N x sines: the steering vectors in the bin of that number, of unit length."""
        phases = 2 * np.pi * self.frequencies_hz[number] * np.outer(self.delays_s, sines)
        return np.exp(1j * phases) / np.sqrt(self.sensors)

    def null_spectra(self, sines: np.ndarray) -> np.ndarray:
        """Return bins x sines: MUSIC's null spectrum 1 - |E^H a|^2, for the signal subspace E.

        It is the share of the steering vector a that lies outside that subspace.
        """
        rows = []
        for number in range(self.count):
            subspace = self.eigenvectors[number][:, -self.ranks[number] :]
            inside = np.abs(subspace.conj().T @ self.steering(number, sines)) ** 2
            rows.append(1 - inside.sum(axis=0))
        return np.maximum(rows, 0)

    def explained_shares(self, sines: np.ndarray) -> np.ndarray:
        """Return, for each bin, the share of its signal's power that these directions span.

        That is sum(w |Q^H e|^2) / sum(w) over the signals' eigenvectors e. Each weight w is the
        eigenvalue less the smallest, and Q is an orthonormal basis of the steering vectors. With N
        or more directions Q spans everything, and the share is 1.
        """
        shares = []
        for number in range(self.count):
            weights = self.eigenvalues[number] - self.eigenvalues[number, 0]
            weights[: -self.signal_counts[number]] = 0
            basis = np.linalg.qr(self.steering(number, sines))[0]
            spanned = (np.abs(basis.conj().T @ self.eigenvectors[number]) ** 2).sum(axis=0)
            shares.append(spanned @ weights / weights.sum())
        return np.array(shares)


def thinned(bins: np.ndarray, most: int) -> np.ndarray:
    """Return every n-th bin, for the least n that leaves no more than `most`."""
    return bins[:: max(math.ceil(len(bins) / most), 1)]


def voting_bins(
    spectra: Spectra, delays_s: np.ndarray, sources: int | None, *, band_given: bool
) -> SignalBins:
    """Return the bins that are to vote.

    Unless the user gave the band, they start where the array is half a wavelength long, since lower
    ones resolve little. If the signal lies lower than that, they take in its highest octave.
    """
    bins = SignalBins(spectra, delays_s, sources)
    lowest_hz = 0.0
    if not band_given:
        lowest_hz = min(0.5 / np.ptp(delays_s), bins.frequencies_hz.max(initial=0) / 2)
    kept = thinned(bins.indices[bins.frequencies_hz >= lowest_hz], _MAX_VOTING_BINS)
    # The others are given the frequency 0, which leaves them out and keeps the numbering.
    frequencies_hz = np.zeros_like(spectra.frequencies_hz)
    frequencies_hz[kept] = spectra.frequencies_hz[kept]
    spectra = dataclasses.replace(spectra, frequencies_hz=frequencies_hz)
    return SignalBins(spectra, delays_s, sources)
