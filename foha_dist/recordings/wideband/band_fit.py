"""The likelihood of plane waves in noise, over all the bins of a band at once.

The directions are common to the bins. In each bin the noise is white across the sensors, and the
sources have any powers and correlations, which the Gaussian likelihood then gives in closed form.
Twice a drop in its logarithm is about chi-squared, as in likelihood.py.
"""

from functools import cached_property

import numpy as np
import scipy.special

from foha_dist.recordings.wideband.stft import Moments

_INDEPENDENT = 0.95  # of frames that overlap by half, in stationary noise
_NEIGHBOURS = 2.0  # bins that share their noise under a Hann window
_LEAST_FLOOR, _FAINT = 1e-5, 0.02  # of a bin's power
_SOURCE_CHANCE, _DOUBT_CHANCE, _FIT_CHANCE = 1e-6, 1e-2, 1e-6
_STEADIEST = 0.3  # of the noise is taken to scatter, however much of it is the floor
_SEARCHED_BINS = 64  # fewer beyond 16 sensors
_POINTS_PER_BEAM, _MOST_POINTS = 12, 4000


class Band:
    """The bins, each scaled to unit power, with the channels divided by their gains."""

    def __init__(self, moments: Moments, delays: np.ndarray, gains: np.ndarray) -> None:
        power = np.einsum("bnn->b", moments.covariances).real + 1e-300
        offset = np.einsum("bnn->b", moments.offsets).real / power
        # Any other bin holds only what has leaked from its neighbours.
        own = (np.abs(offset) < moments.width) & (power > 1e-12 * power.max())
        variance = np.maximum(moments.squared_offsets / power - offset**2, 0)[own]
        self.centres, self.width, self.size = moments.centres[own], moments.width, len(delays)
        self.frequencies, self.delays = self.centres + offset[own], delays - delays.mean()
        self.frames = _INDEPENDENT * moments.frames - self.size / 2
        # A bin is not one frequency, so this share of a wave from endfire lies off its vector.
        self.smear = (2 * np.pi * delays.std()) ** 2 * variance + _LEAST_FLOOR
        scales = power[own, None, None] * np.outer(gains, gains)
        self.offsets, self.plain = moments.offsets[own] / scales, moments.covariances[own] / scales
        self.matrices = self.plain + self.smear[:, None, None] * np.eye(self.size)
        self.total = np.einsum("bnn->b", self.matrices).real
        self.beam = 1 / max(np.abs(self.frequencies).max(initial=0) * np.ptp(delays), 0.5)
        points = min(int(2 * _POINTS_PER_BEAM / self.beam), _MOST_POINTS) + 41
        self.grid = np.linspace(-1, 1, points)

    def steering(self, sines: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Return bins x sensors x sources, given bins x sources of frequencies."""
        return np.exp(2j * np.pi * self.delays[:, None] * (frequencies * sines)[:, None])

    def own_frequencies(self, sines: np.ndarray) -> np.ndarray:
        """Return where in each bin each source lies, as a beam that nulls the others shows."""
        atoms = self.steering(sines, self.frequencies[:, None])
        adjoint = atoms.conj().swapaxes(1, 2)
        beams = np.linalg.solve(adjoint @ atoms + 1e-3 * np.eye(len(sines)), adjoint)
        offsets, powers = (
            ((beams @ each) * beams.conj()).real.sum(axis=2) for each in (self.offsets, self.plain)
        )
        shifts = offsets / (powers + 1e-12)
        return self.centres[:, None] + shifts.clip(-2 * self.width, 2 * self.width)

    def costs(self, sines: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each bin's doubled negative log-likelihood, and its noise."""
        basis = np.linalg.qr(self.steering(sines, frequencies))[0]
        levels = np.linalg.eigvalsh(basis.conj().swapaxes(1, 2) @ self.matrices @ basis)[:, ::-1]
        # A direction whose power is not above the noise is noise, in that bin.
        others = self.size - 1 - np.arange(len(sines))
        rest = (self.total[:, None] - levels.cumsum(axis=1)) / others
        above = np.logical_and.accumulate(levels > rest, axis=1)
        spare = self.size - above.sum(axis=1)
        noise = (self.total - (levels * above).sum(axis=1)) / spare
        log_determinants = (np.log(levels) * above).sum(axis=1) + spare * np.log(noise)
        return 2 * self.frames * log_determinants, noise

    def beyond(self, drops: np.ndarray, smear: np.ndarray) -> np.ndarray:
        """Take from drops in cost what a smear of that many times the noise would give."""
        return np.maximum(drops - 2 * self.frames * (smear - np.log1p(smear)), 0)

    def has_flat_floor(self, sources: int) -> bool:
        """Whether the eigenvalues beyond that many sources are equal, as white noise has them."""
        values = np.linalg.eigvalsh(self.matrices)[:, : self.size - sources]
        noise = values.mean(axis=1)
        uneven = 2 * self.frames * np.log(noise[:, None] / values).sum(axis=1)
        return not _unlikely(self.beyond(uneven, self.smear / noise), self.size**2 - 1, _FIT_CHANCE)


def _unlikely(drops: np.ndarray, freedom: int, chance: float) -> bool:
    """Whether the bins gain more together, or one alone, than noise would give."""
    together = scipy.special.chdtri(freedom * len(drops) / _NEIGHBOURS, chance) * _NEIGHBOURS
    alone = scipy.special.chdtri(freedom, chance * 1e-2 / len(drops))
    return bool(drops.sum() > together or drops.max() > alone)


class Fit:
    """Directions, and what they cost in each bin."""

    def __init__(self, band: Band, sines: np.ndarray) -> None:
        self.band, self.sines = band, sines
        self.frequencies = band.own_frequencies(sines)
        self.costs, self.noise = band.costs(sines, self.frequencies)

    @property
    def misfits(self) -> np.ndarray:
        """What each bin's cost exceeds that of its own covariance by."""
        return self.costs - 2 * self.band.frames * np.linalg.slogdet(self.band.matrices)[1]

    @property
    def smear(self) -> np.ndarray:
        """The most that these waves can put off their vectors, over each bin's noise."""
        reach = min(1.5 * np.max(self.sines**2, initial=0) + 0.05, 1)
        return (reach * self.band.smear + _LEAST_FLOOR) / self.noise

    @cached_property
    def without_each(self) -> list["Fit"]:
        return [Fit(self.band, np.delete(self.sines, n)) for n in range(len(self.sines))]

    @property
    def faint(self) -> np.ndarray:
        """Marks the sources that add little to every bin in which they are clear."""
        marks, spare = [], self.band.size - len(self.sines) + 1
        bar = scipy.special.chdtri(2 * len(self.sines), _SOURCE_CHANCE)
        for rest in self.without_each:
            clear = rest.costs - self.costs > bar
            marks.append(clear.any() and spare * (rest.noise - self.noise)[clear].max() < _FAINT)
        return np.array(marks, bool)

    def gains(self) -> np.ndarray:
        """Return the channels' gains that fit best, with the model's covariances held."""
        band, identity = self.band, np.eye(self.band.size)
        basis = np.linalg.qr(band.steering(self.sines, self.frequencies))[0]
        levels, vectors = np.linalg.eigh(basis.conj().swapaxes(1, 2) @ band.matrices @ basis)
        basis, noise = basis @ vectors, self.noise[:, None]
        shrunk = basis * np.maximum(1 - noise / levels, 0)[:, None]
        inverses = (identity - shrunk @ basis.conj().swapaxes(1, 2)) / noise[..., None]
        form, undo = (inverses * band.matrices.conj()).real.mean(axis=0), np.ones(band.size)
        for _ in range(3):  # Newton's method on u^T form u / 2 - sum log u
            undo -= np.linalg.solve(form + np.diag(undo**-2), form @ undo - 1 / undo)
            undo = np.maximum(undo, 0.1)
        return 1 / undo

    def _derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each bin's gradient, and the whole curvature, by differences."""
        steps = 1e-3 * self.band.beam * np.eye(len(self.sines))

        def rise(step: np.ndarray) -> np.ndarray:
            return self.band.costs(self.sines + step, self.frequencies)[0] - self.costs

        up, down = np.array([rise(step) for step in steps]), np.array([rise(-s) for s in steps])
        curvature = np.diag((up + down).sum(axis=1))
        for i, j in zip(*np.triu_indices(len(steps), 1), strict=True):
            curvature[i, j] = curvature[j, i] = (rise(steps[i] + steps[j]) - up[i] - up[j]).sum()
        return (up - down) / (2 * steps[0, 0]), curvature / steps[0, 0] ** 2

    def refined(self) -> "Fit":
        """Descend by Newton's method."""
        fit, reach = self, self.band.beam / 4
        for _ in range(20):
            gradients, curvature = fit._derivatives()
            values, vectors = np.linalg.eigh(curvature)
            step = -vectors @ (gradients.sum(axis=1) @ vectors / (np.abs(values) + 1e-9))
            step *= min(1, reach / (np.abs(step).max() + 1e-300))
            for share in (1, 0.3, 0.1, 0.02):
                sines = np.clip(fit.sines + share * step, -1, 1)
                gain = (fit.costs - fit.band.costs(sines, fit.frequencies)[0]).sum()
                if gain > 0:
                    fit = Fit(fit.band, sines)
                    break
            if gain < 0.01 or np.abs(step).max() < 1e-5:
                break
        return fit

    def errors(self) -> np.ndarray:
        """Return standard errors: the likelihood's, or those of the bins' scatter if larger."""
        gradients, curvature = self._derivatives()
        values, vectors = np.linalg.eigh(curvature)
        inverse = (vectors / np.maximum(values, 1e-9)) @ vectors.T
        scatter = ((inverse @ gradients) ** 2).sum(axis=1)
        return np.sqrt(_NEIGHBOURS * np.maximum(2 * inverse.diagonal(), scatter))

    def best_addition(self) -> float:
        """Return the sine that spans most of what these leave, in the bins that leave most."""
        band, spare = self.band, self.band.size - len(self.sines)
        basis = np.linalg.qr(band.steering(self.sines, self.frequencies))[0]
        adjoint = basis.conj().swapaxes(1, 2)
        rest = band.matrices - basis @ (adjoint @ band.matrices)
        rest -= (rest @ basis) @ adjoint
        rest /= np.einsum("bnn->b", rest).real[:, None, None]
        gains = np.zeros(len(band.grid))
        searched = min(_SEARCHED_BINS, 16 * _SEARCHED_BINS // band.size)
        for n in np.argsort(-np.linalg.norm(rest, axis=(1, 2)))[:searched]:
            atoms = band.steering(band.grid, band.frequencies[n, None, None])[0]
            atoms -= basis[n] @ (adjoint[n] @ atoms)
            share = (atoms.conj() * (rest[n] @ atoms)).real.sum(axis=0)
            share = (share / ((np.abs(atoms) ** 2).sum(axis=0) + 1e-6)).clip(1 / spare, 1 - 1e-9)
            gains -= np.log(share) + (spare - 1) * np.log(1 - share)
        return band.grid[gains.argmax()]

    @cached_property
    def with_one_more(self) -> "Fit":
        """The fit after adding a source, and then looking anew for each of the others."""
        fit = Fit(self.band, np.append(self.sines, self.best_addition())).refined()
        for n in range(len(self.sines)):
            rest = Fit(self.band, np.delete(fit.sines, n))
            if abs((sine := rest.best_addition()) - fit.sines[n]) > self.band.beam / 8:
                rival = Fit(self.band, np.insert(rest.sines, n, sine)).refined()
                fit = min(fit, rival, key=lambda each: each.costs.sum())
        return fit

    def _drops(self) -> np.ndarray:
        return self.band.beyond(self.costs - self.with_one_more.costs, self.smear)

    def needs_more(self) -> bool:
        """Whether one more source is needed."""
        return _unlikely(self._drops(), 2 * len(self.sines) + 1, _SOURCE_CHANCE)

    def hints_at_more(self) -> bool:
        """Whether it may be. The part of the noise that is only the smear's floor is steady."""
        unsteady = np.maximum(1 - self.band.smear / self.noise, _STEADIEST)
        return _unlikely(self._drops() / unsteady**2, 2 * len(self.sines) + 1, _DOUBT_CHANCE)

    def gains_pay_off(self, plain: "Fit") -> bool:
        """Whether this is closer than a fit with no gains, by more than chance would make it."""
        limit = _NEIGHBOURS * scipy.special.chdtri(self.band.size - 1, _SOURCE_CHANCE)
        return bool(plain.misfits.sum() - self.misfits.sum() > limit)

    def explains(self) -> bool:
        """Whether nothing but noise is left."""
        band = self.band
        return not _unlikely(band.beyond(self.misfits, self.smear), band.size**2 - 1, _FIT_CHANCE)
