"""The likelihood of plane waves in white noise, in each bin of a band.

A bin has the N x N sample covariance R, from K frames. Its model is

    S = A P A^H + s I,      A[n, i] = exp(j 2 pi f_i t_n u_i),

for D < N waves with sines u = sin(theta). A sensor's delay t is its position over the waves' speed.
The sines are common to all the bins. The sources' covariance P, the noise power s and the frequency
f_i of each source within the bin are the bin's own, so sources may be coherent and may have any
spectra.

For Gaussian frames, -2 log-likelihood is 2 K (log det S + tr(S^-1 R)) and a constant. The best P
and s have a closed form, at which tr(S^-1 R) = N. That leaves 2 K log det S, the bin's *cost*.
When needless parameters are added, the cost drops by about chi-squared with that many degrees of
freedom, as in ../likelihood.py.

A bin is not one frequency, so some of a wave's power lies off its steering vector. That share is
called the *smear*. The allowances for it and for overlapping frames and bins are our own. Limits
and grid sizes with no stated basis are chosen, not derived.
"""

import numpy as np
import scipy.special

from foha_dist.recordings.wideband.stft import BinMoments

CORRELATED_BINS = 2.0
"""How many neighbouring bins share their noise under a Hann window, and so count as one.

Bins one and two apart have correlations of size 2/3 and 1/6, and 1 + 2 (4/9 + 1/36) is about 2.
"""
MIN_SMEAR = 1e-5
"""Added to every smear, as a share of the bin's power. It keeps R positive definite."""
MISFIT_CHANCE = 1e-6
"""The nominal chance of rejecting plane waves in white noise when that is what the band holds."""

# Hann frames that overlap by half have a correlation of 1/6 in stationary noise, so each counts as
# 1 / (1 + 2/36) of an independent one.
_INDEPENDENT_FRAMES = 0.95
_EMPTY_POWER = 1e-12  # as a share of the strongest bin's power
_MAX_OFFSET_BINS = 2
_SINGLE_BIN_CHANCE = 1e-2  # of a test's chance is added for its test of single bins
_POINTS_PER_BEAM = 12
_MAX_POINTS = 4000
_EXTRA_POINTS = 41  # so that the widest beam has a grid too


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """Return the conjugate transpose of each matrix of a stack."""
    return matrices.conj().swapaxes(1, 2)


def traces(matrices: np.ndarray) -> np.ndarray:
    """Return the real part of the trace of each matrix of a stack."""
    return np.einsum("bnn->b", matrices).real


def exceeds_chance(drops: np.ndarray, freedom: int, chance: float) -> bool:
    """Whether the bins' drops in cost are more than noise would give, together or in one alone.

    From noise, each drop is about chi-squared with `freedom` degrees. The sum of B >= 1 of them is
    taken as c times chi-squared with B `freedom` / c degrees, where c is `CORRELATED_BINS`. The
    test of single bins is for a tone, which would be lost in the sum.
    """
    bins = len(drops)
    sum_limit = scipy.special.chdtri(freedom * bins / CORRELATED_BINS, chance) * CORRELATED_BINS
    single_limit = scipy.special.chdtri(freedom, chance * _SINGLE_BIN_CHANCE / bins)
    return bool(drops.sum() > sum_limit or drops.max() > single_limit)


class Band:
    """The bins that hold power of their own, each scaled to a trace of 1 and then by the gains."""

    def __init__(self, moments: BinMoments, delays_s: np.ndarray, gains: np.ndarray) -> None:
        """`gains` has a real gain for each sensor, by which its signal is divided."""
        powers = traces(moments.covariances) + 1e-300
        offsets_hz = traces(moments.offset_covariances) / powers
        # A bin whose power lies a whole bin away holds only what has leaked from its neighbours.
        kept = (np.abs(offsets_hz) < moments.width_hz) & (powers > _EMPTY_POWER * powers.max())

        self.sensors = len(delays_s)
        self.delays_s = delays_s - delays_s.mean()
        self.centres_hz = moments.centres_hz[kept]
        self.width_hz = moments.width_hz
        self.frequencies_hz = self.centres_hz + offsets_hz[kept]
        """The mean frequency of each bin's power."""
        self.frames = _INDEPENDENT_FRAMES * moments.frames - self.sensors / 2
        """K, lessened for the overlap, and by N / 2 as a correction for small samples."""

        variances_hz2 = np.maximum(moments.squared_offset_powers / powers - offsets_hz**2, 0)[kept]
        self.smear = (2 * np.pi * delays_s.std()) ** 2 * variances_hz2 + MIN_SMEAR
        """For each bin, the smear of a wave from endfire: about (2 pi)^2 var(t) var(f)."""

        scales = powers[kept, None, None] * np.outer(gains, gains)
        self.covariances = moments.covariances[kept] / scales
        self._offset_covariances = moments.offset_covariances[kept] / scales
        self.loaded = self.covariances + self.smear[:, None, None] * np.eye(self.sensors)
        """R, bins x N x N. The smear is added as white noise, so that it is not taken for waves."""
        self._traces = traces(self.loaded)

        aperture_wavelengths = np.abs(self.frequencies_hz).max(initial=0) * np.ptp(delays_s)
        self.beam_width = 1 / max(aperture_wavelengths, 0.5)
        """In sines, at the highest frequency."""
        points = min(int(2 * _POINTS_PER_BEAM / self.beam_width), _MAX_POINTS) + _EXTRA_POINTS
        self.sine_grid = np.linspace(-1, 1, points)

    def steering(self, sines: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
        """Return A, bins x N x D. The frequencies are bins x D, or bins x 1 if waves share them."""
        return np.exp(2j * np.pi * self.delays_s[:, None] * (frequencies_hz * sines)[:, None])

    def basis(self, sines: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
        """Return Q, bins x N x D, whose orthonormal columns span those of A."""
        return np.linalg.qr(self.steering(sines, frequencies_hz))[0]

    def source_frequencies_hz(self, sines: np.ndarray) -> np.ndarray:
        """Return f, bins x D: the mean frequency of each wave within each bin.

        Row b of A^+ is a beam that passes one wave and nulls the others. That wave's offset from
        the bin's centre is Re(b M b^H) / (b C b^H), where C is the covariance and M is the same
        with each frequency weighted by its offset.
        """
        steering = self.steering(sines, self.frequencies_hz[:, None])
        steering_adjoint = adjoint(steering)
        gram = steering_adjoint @ steering + 1e-3 * np.eye(len(sines))  # Two sines may coincide.
        beams = np.linalg.solve(gram, steering_adjoint)
        weighted = ((beams @ self._offset_covariances) * beams.conj()).real.sum(axis=2)
        powers = ((beams @ self.covariances) * beams.conj()).real.sum(axis=2)
        offsets_hz = weighted / (powers + 1e-12)
        limit_hz = _MAX_OFFSET_BINS * self.width_hz
        return self.centres_hz[:, None] + offsets_hz.clip(-limit_hz, limit_hz)

    def costs_and_noise(
        self, sines: np.ndarray, frequencies_hz: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each bin's cost and its noise power s, at the best P and s for these waves.

        Let l_1 >= .. >= l_D be the eigenvalues of Q^H R Q. If the first r of them are signal,

            s = (tr R - l_1 - .. - l_r) / (N - r),
            cost = 2 K (log l_1 + .. + log l_r + (N - r) log s).

        P can have no negative eigenvalue, so r stops before the first l that is not above its s.
        """
        basis = self.basis(sines, frequencies_hz)
        levels = np.linalg.eigvalsh(adjoint(basis) @ self.loaded @ basis)[:, ::-1]
        ranks = np.arange(1, len(sines) + 1)
        noise_by_rank = (self._traces[:, None] - levels.cumsum(axis=1)) / (self.sensors - ranks)
        is_signal = np.logical_and.accumulate(levels > noise_by_rank, axis=1)
        noise_dimensions = self.sensors - is_signal.sum(axis=1)
        noise = (self._traces - (levels * is_signal).sum(axis=1)) / noise_dimensions
        signal_logs = (np.log(levels) * is_signal).sum(axis=1)
        return 2 * self.frames * (signal_logs + noise_dimensions * np.log(noise)), noise

    def beyond_smear(self, drops: np.ndarray, smear_over_noise: np.ndarray) -> np.ndarray:
        """Return each bin's drop in cost, less what the smear alone could give, and at least 0.

        `smear_over_noise` is e, each bin's smear over its noise power s. An eigenvalue of (1 + e) s
        that is modelled as s costs 2 K (e - log(1 + e)).
        """
        allowance = 2 * self.frames * (smear_over_noise - np.log1p(smear_over_noise))
        return np.maximum(drops - allowance, 0)

    def has_white_noise_beyond(self, sources: int) -> bool:
        """Whether the N - D smallest eigenvalues of each R are equal, as white noise has them.

        The statistic is that of the test of sphericity, 2 K sum(log(mean(l) / l)) over those
        eigenvalues l. No D waves can have a smaller misfit, so it is held to the misfit's limit.
        """
        values = np.linalg.eigvalsh(self.loaded)[:, : self.sensors - sources]
        noise = values.mean(axis=1)
        unevenness = 2 * self.frames * np.log(noise[:, None] / values).sum(axis=1)
        return self.allows(unevenness, self.smear / noise)

    def allows(self, misfits: np.ndarray, smear_over_noise: np.ndarray) -> bool:
        """Whether chance and the smear account for costs this far above those of S = R.

        The degrees of freedom are those of noise alone, N^2 - 1, which is lenient toward waves.
        """
        excess = self.beyond_smear(misfits, smear_over_noise)
        return not exceeds_chance(excess, self.sensors**2 - 1, MISFIT_CHANCE)
