"""The short-time Fourier transform of a recording, taken a piece at a time.

X is the vector of the N sensors' values in one bin and one frame, under a Hann window w. A bin
spans many frequencies, and steering with its centre would bias the direction of a tone that lies
off the centre. So each frame is also transformed under the window (dw/dt) / (2 pi), which gives Y.
For a tone that is d Hz above the centre, Y = -j d X. The mean of j Y X^H is therefore the
covariance with each frequency weighted by its offset d. The transform has the kernel
exp(-j 2 pi f t). Y = -j d X is exact in continuous time, and close for a sampled window.

The limits on a frame's length and on the offsets are chosen, not derived.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from foha_dist.errors import InputError
from foha_dist.recordings.conditioning import MAX_HELD_SAMPLES
from foha_dist.recordings.layout import Recording

_SOUND_FRAME_S = 0.016  # short beside a syllable, and beside a room's echoes
_MIN_CROSSINGS = 8  # times that a wave can cross the array within a frame
_MIN_FRAME_LENGTH = 64
_MAX_FRAME_LENGTH = 1 << 14
_WANTED_FRAMES = 16  # end to end; a short recording gets shorter frames, to have this many
_SAMPLES_AT_ONCE = 1 << 19
_MAX_OFFSET_BINS = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class BinMoments:
    """Each bin's means over the frames, with the sensors in order of rising position."""

    centres_hz: np.ndarray
    width_hz: float
    frames: int
    covariances: np.ndarray
    """Bins x N x N: the mean of X X^H."""
    offset_covariances: np.ndarray
    """Bins x N x N: the mean of j Y X^H, in which each frequency is weighted by its offset."""
    squared_offset_powers: np.ndarray
    """For each bin, the mean of |Y|^2, which weights each frequency by its offset squared."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectra:
    """What is kept of the chosen bins, with the sensors in order of rising position."""

    frequencies_hz: np.ndarray
    """Where each bin's power lies, which for a tone is not the bin's centre."""
    covariances: np.ndarray
    """Bins x N x N: the mean of N X X^H / |X|^2, in which no click or loud syllable dominates."""
    snapshots: np.ndarray
    """Bins x N x frames: X, if it was asked for, in as many frames as fit in memory."""
    channel_powers: np.ndarray
    """Each channel's power over these bins, in the user's order."""
    moments: BinMoments


def _frame_length(recording: Recording, rate_hz: float, crossing_s: float) -> int:
    """Return the samples in a frame, a power of 2.

    A frame must be long beside the time that a wave takes to cross the array, or a delay would not
    be a change of phase alone.
    """
    needed = max(_MIN_CROSSINGS * crossing_s * rate_hz, _MIN_FRAME_LENGTH)
    wanted = max(_SOUND_FRAME_S * rate_hz, needed) if recording.real else needed
    # It is rounded up, unless it is only just over a power of 2.
    exponent = np.ceil(np.log2(min(wanted, _MAX_FRAME_LENGTH)) - 0.1)
    length = int(min(2**exponent, _MAX_FRAME_LENGTH))
    while length >= 2 * needed and recording.length < _WANTED_FRAMES * length:
        length //= 2
    if recording.length < 2 * length:
        raise InputError(
            f"{recording.length} samples are too few to split into frequencies; "
            f"this array needs {2 * length} or more"
        )
    return length


class ShortTimeTransform:
    """The transform of one recording, with Hann windows that overlap by half."""

    def __init__(
        self, recording: Recording, rate_hz: float, carrier_hz: float, crossing_s: float
    ) -> None:
        """`crossing_s` is the time that a wave takes to pass along the array."""
        self._recording = recording
        self._rate_hz = rate_hz
        self.frame_length = _frame_length(recording, rate_hz, crossing_s)
        self.width_hz = rate_hz / self.frame_length
        frequencies = scipy.fft.rfftfreq if recording.real else scipy.fft.fftfreq
        self.centres_hz = carrier_hz + frequencies(self.frame_length, 1 / rate_hz)

    def _windows(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the windows that give X and Y: w = (1 - cos(2 pi n / L)) / 2, and w' / (2 pi)."""
        length = self.frame_length
        phase = 2 * np.pi * np.arange(length, dtype=np.float32) / length
        derivative = np.sin(phase) * (np.pi / length)
        derivative *= self._rate_hz / (2 * np.pi)
        return (1 - np.cos(phase)) / 2, derivative

    def _pieces(self, sensors: int, largest: float) -> Iterator[np.ndarray]:
        """Yield the recording in pieces, each channels x frames x samples, in single precision."""
        recording = self._recording
        hop = self.frame_length // 2
        step = max(_SAMPLES_AT_ONCE // (sensors * hop), 1) * hop
        for start in range(0, recording.length - self.frame_length + 1, step):
            samples = recording.read(start, min(start + step + hop, recording.length)) / largest
            if recording.real:
                samples = samples - samples.mean(axis=1, keepdims=True)
            samples = samples.astype(np.float32 if recording.real else np.complex64)
            yield sliding_window_view(samples, self.frame_length, axis=1)[:, ::hop]

    def measure(
        self,
        bins: np.ndarray,
        channel_order: np.ndarray,
        gains: np.ndarray,
        largest: float,
        *,
        keep_snapshots: bool,
    ) -> Spectra:
        """Pass over the recording once, and return the statistics of the bins of these numbers.

        The channels are divided by `largest`, their largest magnitude, and by their `gains`, which
        are in the user's order. `channel_order` lists the channels by rising position.
        """
        sensors = len(channel_order)
        fft = scipy.fft.rfft if self._recording.real else scipy.fft.fft
        window, derivative = self._windows()
        inverse_gains = (1 / gains[channel_order]).astype(np.complex64)[:, None]

        def transformed(frames: np.ndarray) -> np.ndarray:
            """Return bins x sensors x frames."""
            chosen = fft(frames)[..., bins][channel_order]
            return np.ascontiguousarray(chosen.transpose(2, 0, 1)) * inverse_gains

        products = np.zeros((len(bins), sensors, sensors), complex)
        normalised_products = np.zeros_like(products)
        offset_products = np.zeros_like(products)
        squared_offsets = np.zeros(len(bins))
        # The offset of a bin's power is measured on the user's first channel.
        reference = np.argmin(channel_order)
        reference_offsets = np.zeros(len(bins))
        reference_powers = np.zeros(len(bins))
        kept = [np.zeros((len(bins), sensors, 0), np.complex64)]
        frame_count = 0
        for frames in self._pieces(sensors, largest):
            x = transformed(frames * window)
            y = transformed(frames * derivative)
            x_adjoint = x.conj().swapaxes(1, 2)
            powers = x.real**2 + x.imag**2
            # In digital silence, rounding errors must not be scaled up into a signal.
            squared_norms = powers.sum(axis=1) + (1e-10 * powers.mean() + 1e-30)
            crossed = y[:, reference] * x_adjoint[..., reference]
            reference_offsets -= (crossed.imag / squared_norms).sum(axis=1)
            reference_powers += (powers[:, reference] / squared_norms).sum(axis=1)
            normalised_products += (x * (1 / squared_norms[:, None])) @ x_adjoint
            products += x @ x_adjoint
            offset_products += 1j * (y @ x_adjoint)
            squared_offsets += np.square(y.view(np.float32)).sum(axis=(1, 2))
            if keep_snapshots and frame_count * sensors * len(bins) < MAX_HELD_SAMPLES:
                kept.append(x)
            frame_count += frames.shape[1]

        limit_hz = _MAX_OFFSET_BINS * self.width_hz
        offsets_hz = (reference_offsets / (reference_powers + 1e-30)).clip(-limit_hz, limit_hz)
        return Spectra(
            frequencies_hz=self.centres_hz[bins] + offsets_hz,
            covariances=normalised_products * (sensors / frame_count),
            snapshots=np.concatenate(kept, axis=2),
            channel_powers=np.einsum("bnn->n", products).real[np.argsort(channel_order)],
            moments=BinMoments(
                centres_hz=self.centres_hz[bins],
                width_hz=self.width_hz,
                frames=frame_count,
                covariances=products / frame_count,
                offset_covariances=offset_products / frame_count,
                squared_offset_powers=squared_offsets / frame_count,
            ),
        )
