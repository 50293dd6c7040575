"""Checking an answer against the data, whichever estimator gave it."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy.special

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.estimate import Estimate, listed
from foha_dist.estimation.fit.answer import Fitted
from foha_dist.estimation.fit.estimator import cumulant_fit
from foha_dist.estimation.refusals import ProblemSize, fourth_order
from foha_dist.estimation.solvers.counting import mdl
from foha_dist.recordings import likelihood
from foha_dist.recordings.causes import has_room, likely_cause
from foha_dist.recordings.conditioning import Prepared, Remarks
from foha_dist.recordings.likelihood import Data, Explanation

TOLERANCE_DEG = 1.5
"""An answer is wrong if the data put a source further than this from it."""
_VAGUE_DEG = 1.0  # of standard error
_FEW = 4  # snapshots a sensor, under which the covariance is too rough to test
_SLIGHT = 0.2  # of the weakest source's own part of the covariance
_WEAK_DB = 6.0
_GLANCE = 50_000


def errors_in_degrees(sine_errors: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
    """Turn the standard errors of sines into those of their angles."""
    cosines = np.maximum(np.cos(np.radians(angles_deg)), 1e-3)
    return np.minimum(np.degrees(sine_errors / cosines), 90)


def vagueness(angles_deg: np.ndarray, errors_deg: np.ndarray) -> str | None:
    """Name the directions whose standard errors are too large to trust, if there are any."""
    if not (vague := errors_deg > _VAGUE_DEG).any():
        return None
    return (
        f"the data fix the direction of {listed(angles_deg[vague])} degrees only to about "
        f"{errors_deg.max():.2g} degrees (one standard error)"
    )


def _apart(data: Data, omega: np.ndarray, other: np.ndarray, slack: np.ndarray | float = 0) -> bool:
    """Whether two sets of directions differ by the tolerance, or by half a beam if that is less."""
    if len(omega) != len(other):
        return True
    one, two = data.degrees(omega), data.degrees(other)
    gaps = np.abs(np.sin(np.radians(one)) - np.sin(np.radians(two))) * data.edge
    far = (np.abs(one - two) > TOLERANCE_DEG) | (gaps > np.pi / data.array.positions[-1])
    return bool((far & (gaps > slack)).any())


def _ghosts(data: Data, found: Explanation) -> tuple[list[float], Explanation]:
    """Drop the sources that the likelihood does not miss, and return them and the rest."""
    dropped: list[float] = []
    scale = data.inflation * max(data.misfit(found) / data.limit(found), 1) ** 0.5
    while len(found.omega):
        inverse, atoms = np.linalg.inv(found.model), data.steering(found.omega)
        shares = found.powers * (atoms.conj() * (inverse @ atoms)).real.sum(axis=0)
        rest = likelihood.independent(data, np.delete(found.omega, weakest := shares.argmin()))
        if data.misfit(rest) - data.misfit(found) > scale * data.source_bar:
            break
        dropped, found = [*dropped, found.omega[weakest]], rest
    return dropped, found


def _carrier(data: Data, offset: np.ndarray | None) -> str | None:
    """Say so if the offset that was taken out looks like a source."""
    if offset is None:
        return None
    alone = Data(
        np.outer(offset, offset.conj())[None] / np.mean(np.abs(offset) ** 2), 1, data.array
    )
    found = likelihood.correlated(alone, np.array([likelihood.best_addition(alone, np.zeros(0))]))
    if found.noise > 0.05:
        return None
    return (
        f"the offset that was removed looks like a source at {listed(data.degrees(found.omega))} "
        "degrees, as a carrier at 0 Hz would. To keep it, give --keep-mean"
    )


def _gaussian(data: Data, found: Explanation, snapshots: np.ndarray) -> bool:
    """Whether some source, separated from the rest, has no kurtosis to speak of."""
    if len(found.omega) >= data.size:
        return False
    beams = np.linalg.solve(found.model, data.steering(found.omega)).conj().T
    waves = beams @ snapshots[:, :_GLANCE]
    waves /= np.sqrt(np.mean(np.abs(waves) ** 2, axis=1, keepdims=True))
    kurtoses = np.mean(np.abs(waves) ** 4, axis=1) - 2 - np.abs(np.mean(waves**2, axis=1)) ** 2
    clear = found.powers * data.size > 3 * found.noise  # noise makes any source look Gaussian
    limit = min(7 * np.sqrt(data.inflation / waves.shape[1]), 0.35)
    return bool((clear & (np.abs(kurtoses) < limit)).any())


class Check:
    """Judges one answer, and adds what it finds to the remarks."""

    def __init__(
        self,
        prepared: Prepared,
        array: SensorArray,
        remarks: Remarks,
        channels: Sequence[int],
        order: np.ndarray,
        *,
        counted: bool,
    ) -> None:
        """`channels` are as the user listed them, and `order` puts them in rising position."""
        self._order, self._counted = order, counted
        self._prepared, self._remarks, self._channels = prepared, remarks, np.array(channels)
        self._data = Data(prepared.covariances, prepared.snapshots.shape[1], array)
        self._warn = remarks.warnings.append

    def _elsewhere(self, found: Explanation, by_cumulants: bool) -> None:
        cause, advice = "", "music" if len(found.omega) < self._data.size else "cumulant-fit"
        if by_cumulants and _gaussian(self._data, found, self._prepared.snapshots):
            cause, advice = " A source is Gaussian, so cumulants do not see it.", "sbl"
        elif (spread := 10 * np.log10(found.powers.max() / found.powers.min())) > _WEAK_DB:
            cause = f" One is weak, at {spread:.0f} dB under the strongest."
        self._warn(
            f"the data put the sources at {listed(self._data.degrees(found.omega))} degrees "
            f"instead.{cause} Try another --estimator, such as {advice}"
        )

    def _absent(self, ghosts: int, omega: np.ndarray, rest: np.ndarray) -> None:
        data = self._data
        if not len(rest):
            self._warn("no source stands out from the noise, so these directions mean nothing")
            return
        nearest = np.abs(omega[:, None] - rest).argmin(axis=0)
        extra = np.delete(omega, nearest)
        which = f" at {listed(data.degrees(extra))} degrees" * (len(extra) == ghosts)
        self._warn(
            f"too many sources were asked for: nothing stands out from the noise{which}, and the "
            f"data show {len(rest)}, at {listed(data.degrees(rest))}. Ask for fewer, or leave out "
            "--sources to have them counted"
        )

    def _judge(self, omega: np.ndarray, found: Explanation, by_cumulants: bool) -> None:
        """Hold an answer against a model that explains the data."""
        data = self._data
        ghosts, rest = _ghosts(data, found)
        if ghosts:
            return self._absent(len(ghosts), omega, rest.omega)
        if not len(omega):
            return None
        spread = likelihood.omega_errors(data, found)[np.argsort(found.omega)]
        angles = data.degrees(found.omega)
        if _apart(data, omega, found.omega):
            return self._elsewhere(found, by_cumulants)
        vague = vagueness(angles, errors_in_degrees(spread / data.edge, angles))
        if vague and not self._remarks.warnings:
            self._warn(f"{vague}. Take more snapshots")
        return None

    def _slight(self, found: Explanation) -> bool:
        """Whether what is unexplained is too little to move a direction by the tolerance."""
        data = self._data
        if not len(found.omega):
            return False
        left = np.linalg.norm(data.matrix - found.model) / (data.size * found.powers.min())
        cosine = np.cos(np.radians(data.degrees(found.omega))).min()
        shift = left / (np.sqrt(2 * data.places.var()) * data.edge * max(cosine, 1e-3))
        return bool(left < _SLIGHT and np.degrees(shift) < 2 * TOLERANCE_DEG / 3)

    def _unexplained(self, omega: np.ndarray, found: Explanation, by_cumulants: bool) -> None:
        data = self._data
        if not (cause := likely_cause(data, found)):
            signals = mdl(data.values, data.snapshots / data.inflation)
            if self._slight(found):
                if self._counted and signals > len(omega):
                    self._warn(
                        f"the count is in doubt: {signals} signals stand out in the covariance. "
                        "Faint sources or uneven noise would do that; give --sources"
                    )
                return self._judge(omega, found, by_cumulants)
            if len(omega) and not signals:
                return self._absent(len(omega), omega, omega[:0])
            return self._warn(
                "these directions do not explain the data, and no single cause was found. Check "
                "the positions, the spacing, the channels' order and calibration, and the count"
            )
        text = cause.text
        if cause.order is not None:
            chosen = np.empty_like(self._channels)
            chosen[self._order] = self._channels[self._order][cause.order]
            text += f": the data fit with --channels {','.join(map(str, chosen))}"
            if not (data.places[::-1] + data.places).any():
                chosen[self._order] = chosen[self._order][::-1]
                text += f", and with {','.join(map(str, chosen))} for mirrored angles"
        if cause.harmless and not _apart(data, omega, cause.found.omega):
            return self._remarks.notes.append(f"the answer stands, though {text.partition(';')[0]}")
        return self._warn(text)

    def _with_few_snapshots(self, omega: np.ndarray) -> None:
        """Take the waveforms as unknown, and ask only which directions span the snapshots."""
        data, count = self._data, len(omega)
        found = likelihood.correlated(data, omega)

        def stands_out(fewer: Explanation, more: Explanation) -> bool:
            spare = data.size - len(more.omega)
            gain = fewer.noise * (spare + 1) - more.noise * spare
            chance = np.exp(-data.source_bar / 2) * 10
            freedom = max(2 * data.snapshots * spare - len(more.omega), 1)
            limit = scipy.special.fdtri(2 * data.snapshots + 1, freedom, 1 - chance)
            return bool(gain / (2 * data.snapshots + 1) > limit * more.noise * spare / freedom)

        if count + 2 < data.size:
            added = np.append(found.omega, likelihood.best_addition(data, found.omega))
            if stands_out(found, more := likelihood.correlated(data, added)):
                self._warn(f"a source is missing: the data show {listed(data.degrees(more.omega))}")
                return
        fewer = [likelihood.correlated(data, np.delete(found.omega, n)) for n in range(count)]
        if fewer and not stands_out(rest := min(fewer, key=lambda each: each.noise), found):
            self._absent(1, omega, rest.omega)
        elif _apart(data, omega, found.omega):
            self._warn(f"the data put the sources at {listed(data.degrees(found.omega))} instead")

    def _by_the_fit(self, found: Estimate, omega: np.ndarray) -> None:
        """Ask the cumulants, for more sources than a covariance can vouch for."""
        data = self._data
        if isinstance(found, Fitted):
            return
        if (
            fourth_order(ProblemSize(data.array.positions, len(omega)))
            or data.snapshots < _FEW * data.size
        ):
            self._warn("there are too many sources, or too few snapshots, to check this answer")
            return
        second = cumulant_fit(self._prepared.snapshots, data.array, len(omega))
        if _apart(data, omega, likelihood.phase_steps(data, second.angles_deg)):
            self._warn(
                f"cumulant-fit puts the sources at {listed(second.angles_deg)} degrees instead. "
                "Try --estimator cumulant-fit"
            )
        elif second.warning:
            self._warn(f"by cumulant-fit, {second.warning}")

    def run(self, found: Estimate, *, by_cumulants: bool, has_snapshots: bool) -> np.ndarray | None:
        """Check, and return the sources' powers over the noise in dB, if they explain the data."""
        if isinstance(found, Fitted) and found.sensors.moving and not found.warning:
            array = dataclasses.replace(self._data.array, coupling=found.sensors.matrix)
            self._data = Data(self._prepared.covariances, self._data.snapshots, array)
        data, before = self._data, len(self._remarks.warnings)
        omega, powers_db = likelihood.phase_steps(data, found.angles_deg), None
        if data.snapshots < _FEW * data.size and len(omega) < data.size:
            self._with_few_snapshots(omega)
        elif len(omega) >= data.size and (has_snapshots or not has_room(data, len(omega))):
            self._by_the_fit(found, omega)
        else:
            fitted = likelihood.independent(data, omega)
            if len(omega) and not data.fits(fitted):
                rival = likelihood.best_independent(data, len(omega))
                fitted = min(fitted, rival, key=data.misfit)
            if data.fits(fitted) or (isinstance(found, Fitted) and found.sensors.uneven_noise):
                self._judge(omega, fitted, by_cumulants)
                powers_db = data.powers_db(fitted)
            else:
                self._unexplained(omega, fitted, by_cumulants)
        doubted = len(self._remarks.warnings) > before or not len(omega)
        if carrier := _carrier(data, self._prepared.offset):
            (self._remarks.warnings if doubted else self._remarks.notes).append(carrier)
        return None if doubted else powers_db
