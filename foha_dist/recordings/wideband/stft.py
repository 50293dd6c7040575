"""The short-time Fourier transform of a recording, a piece at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from foha_dist.errors import InputError
from foha_dist.recordings.conditioning import HELD
from foha_dist.recordings.layout import Recording

_SECONDS = 0.016  # of a frame: short beside a syllable, and beside a room's echoes
_CROSSINGS = 8  # times that a wave can cross the array within a frame, at least
_SHORTEST, _LONGEST = 64, 1 << 14
_SAMPLES_AT_ONCE = 1 << 19


@dataclass(frozen=True, kw_only=True, eq=False)
class Moments:
    """Each bin's plain means over the frames. Offsets are from the bin's centre, in Hz."""

    centres: np.ndarray
    width: float
    frames: int
    covariances: np.ndarray
    offsets: np.ndarray
    """Bins x sensors x sensors: the covariance, with each frequency weighted by its offset."""
    squared_offsets: np.ndarray
    """The trace of the covariance, with each frequency weighted by its squared offset."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectra:
    """What is kept of some bins. Sensors are in rising order."""

    frequencies: np.ndarray
    """Where each bin's power lies, which for a tone is not the bin's centre."""
    covariances: np.ndarray
    """Of snapshots scaled to one length, so that no click or loud syllable outweighs the rest."""
    snapshots: np.ndarray
    """Bins x sensors x frames, for as many frames as were asked for and fit in memory."""
    powers: np.ndarray
    """Of each channel, in the recording's order."""
    moments: Moments


class Transform:
    """Hann windows that overlap by half."""

    def __init__(self, recording: Recording, rate: float, carrier: float, crossing: float) -> None:
        """`crossing` is the time that a wave takes to pass along the array."""
        self._recording, self._rate = recording, rate
        needed = max(_CROSSINGS * crossing * rate, _SHORTEST)
        wanted = max(_SECONDS * rate * recording.real, needed)
        self.length = int(min(2 ** np.ceil(np.log2(min(wanted, _LONGEST)) - 0.1), _LONGEST))
        while self.length >= 2 * needed and recording.length < 16 * self.length:
            self.length //= 2
        if recording.length < 2 * self.length:
            raise InputError(
                f"{recording.length} samples are too few to split into frequencies; "
                f"this array needs {2 * self.length} or more"
            )
        bins = (scipy.fft.rfftfreq if recording.real else scipy.fft.fftfreq)(self.length, 1 / rate)
        self.centres, self.width = carrier + bins, rate / self.length

    def _frames(self, sensors: int, scale: float) -> Iterator[np.ndarray]:
        hop, total = self.length // 2, self._recording.length
        step = max(_SAMPLES_AT_ONCE // (sensors * hop), 1) * hop
        for start in range(0, total - self.length + 1, step):
            data = self._recording.read(start, min(start + step + hop, total)) / scale
            data = (data - data.mean(axis=1, keepdims=True)) if self._recording.real else data
            single = data.astype(np.float32 if self._recording.real else np.complex64)
            yield sliding_window_view(single, self.length, axis=1)[:, ::hop]

    def measure(
        self, bins: np.ndarray, order: np.ndarray, gains: np.ndarray, scale: float, keep: bool
    ) -> Spectra:
        """Pass over the recording once."""
        fft, sensors = scipy.fft.rfft if self._recording.real else scipy.fft.fft, len(order)
        phase = 2 * np.pi * np.arange(self.length, dtype=np.float32) / self.length
        window, slope = (1 - np.cos(phase)) / 2, np.sin(phase) * (np.pi / self.length)
        slope *= self._rate / (2 * np.pi)
        covariances, plain, offsets = np.zeros((3, len(bins), sensors, sensors), complex)
        pulls, weights, squares = np.zeros((3, len(bins)))
        kept, count = [np.zeros((len(bins), sensors, 0), np.complex64)], 0
        undo, first = (1 / gains[order]).astype(np.complex64)[:, None], np.argmin(order)
        for frames in self._frames(sensors, scale):
            # Under the window's derivative, each frequency is weighted by its offset in the bin.
            spectra, turned = (
                np.ascontiguousarray(fft(frames * each)[..., bins][order].transpose(2, 0, 1)) * undo
                for each in (window, slope)
            )
            adjoint = spectra.conj().swapaxes(1, 2)
            energy = spectra.real**2 + spectra.imag**2
            # In digital silence, rounding errors must not be scaled up into a signal.
            lengths = energy.sum(axis=1) + (1e-10 * energy.mean() + 1e-30)
            pulls += ((turned[:, first] * adjoint[..., first]).imag / lengths).sum(axis=1)
            weights += (energy[:, first] / lengths).sum(axis=1)
            covariances += (spectra * (1 / lengths[:, None])) @ adjoint
            plain += spectra @ adjoint
            offsets += 1j * (turned @ adjoint)
            squares += np.square(turned.view(np.float32)).sum(axis=(1, 2))
            if keep and count * sensors * len(bins) < HELD:
                kept.append(spectra)
            count += frames.shape[1]
        shifts = (-pulls / (weights + 1e-30)).clip(-3 * self.width, 3 * self.width)
        return Spectra(
            frequencies=self.centres[bins] + shifts,
            covariances=covariances * (sensors / count),
            snapshots=np.concatenate(kept, axis=2),
            powers=np.einsum("bnn->n", plain).real[np.argsort(order)],
            moments=Moments(
                centres=self.centres[bins],
                width=self.width,
                frames=count,
                covariances=plain / count,
                offsets=offsets / count,
                squared_offsets=squares / count,
            ),
        )
