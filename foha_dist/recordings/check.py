"""Checking a narrowband answer against the data, whichever estimator gave it.

The check fits uncorrelated sources in white noise near the answer, and asks three things. Does
that model explain the covariance? Does each source stand out from the noise? Are the fitted
directions close to the answer's? If the first fails, causes.py looks for the reason. Very few
snapshots, and as many sources as sensors, each need another check. The procedure is our own, and
docs/recordings.md lists its warnings.
"""

import dataclasses

import numpy as np

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.estimate import Estimate, format_angles
from foha_dist.estimation.fit.answer import Fitted
from foha_dist.estimation.fit.estimator import cumulant_fit
from foha_dist.estimation.refusals import ProblemSize, fourth_order
from foha_dist.estimation.solvers.counting import mdl
from foha_dist.recordings import evidence, models
from foha_dist.recordings.accuracy import errors_in_degrees, large_error_warning
from foha_dist.recordings.causes import can_test_count, likely_cause
from foha_dist.recordings.conditioning import PreparedData
from foha_dist.recordings.likelihood import CovarianceModel, SampleCovariance
from foha_dist.recordings.remarks import Remarks
from foha_dist.recordings.settings import EstimateSettings

_MIN_SNAPSHOTS_PER_SENSOR = 4  # With fewer, the covariance is too rough to test.
_WEAK_DB = 6.0  # under the strongest source


class AnswerCheck:
    """Judges one answer, and adds what it finds to the remarks."""

    def __init__(
        self,
        answer: Estimate,
        prepared: PreparedData,
        array: SensorArray,
        settings: EstimateSettings,
        remarks: Remarks,
        *,
        cumulants_only: bool,
    ) -> None:
        """`cumulants_only` is whether the estimator would be blind to a Gaussian source."""
        self._answer = answer
        self._prepared = prepared
        self._settings = settings
        self._remarks = remarks
        self._cumulants_only = cumulants_only
        if isinstance(answer, Fitted) and answer.sensors.manifold_parameters and not answer.warning:
            # The fit has found coupling or unequal sensors, and is judged with what it found.
            array = dataclasses.replace(array, coupling=answer.sensors.matrix)
        snapshots = prepared.snapshots.shape[1]
        self._sample = SampleCovariance(prepared.block_covariances, snapshots, array)
        self._few_snapshots = snapshots < _MIN_SNAPSHOTS_PER_SENSOR * self._sample.sensors
        self._omega = self._sample.to_omega(answer.angles_deg)

    def run(self) -> np.ndarray | None:
        """Check the answer. If it passes, return the sources' powers over the noise in dB.

        Only the check by likelihood gives powers, so the result may be None for a good answer too.
        """
        sample = self._sample
        count = len(self._omega)
        earlier_warnings = len(self._remarks.warnings)
        has_cumulants = not self._prepared.synthetic
        powers_db = None
        if count < sample.sensors and self._few_snapshots:
            self._check_with_few_snapshots()
        elif count >= sample.sensors and (has_cumulants or not can_test_count(sample, count)):
            self._check_by_cumulant_fit()
        else:
            powers_db = self._check_by_likelihood()
        in_doubt = len(self._remarks.warnings) > earlier_warnings or not count
        self._report_offset(in_doubt)
        return None if in_doubt else powers_db

    def _warn(self, text: str) -> None:
        self._remarks.warnings.append(text)

    def _listed(self, omega: np.ndarray) -> str:
        """Return these directions in degrees, as text."""
        return format_angles(self._sample.to_degrees(omega))

    def _differs_from(self, omega: np.ndarray) -> bool:
        return evidence.directions_differ(self._sample, self._omega, omega)

    def _check_by_likelihood(self) -> np.ndarray | None:
        """Fit uncorrelated sources, and return their powers in dB if they explain the data."""
        sample = self._sample
        model = models.fit_uncorrelated(sample, self._omega)
        if model.count and not sample.is_explained_by(model):
            # The answer may be too far out for a descent to reach the sources.
            searched = models.search_uncorrelated(sample, model.count)
            model = min(model, searched, key=sample.misfit)
        # If the estimator itself allowed for uneven noise, white noise is not expected to fit.
        uneven_noise = isinstance(self._answer, Fitted) and self._answer.sensors.uneven_noise
        if sample.is_explained_by(model) or uneven_noise:
            self._compare_with(model)
            return sample.powers_db(model)
        self._report_misfit(model)
        return None

    def _compare_with(self, model: CovarianceModel) -> None:
        """Hold the answer against an uncorrelated model that explains the data."""
        sample = self._sample
        needed = evidence.without_needless_sources(sample, model)
        if needed.count < model.count:
            self._warn_of_absent_sources(model.count - needed.count, needed.omega)
            return
        if not len(self._omega):
            return
        if self._differs_from(model.omega):
            self._warn_of_other_directions(model)
            return
        angles_deg = sample.to_degrees(model.omega)
        omega_errors = models.omega_errors(sample, model)[np.argsort(model.omega)]
        errors_deg = errors_in_degrees(omega_errors / sample.endfire_omega, angles_deg)
        warning = large_error_warning(angles_deg, errors_deg)
        if warning and not self._remarks.warnings:
            self._warn(f"{warning}. Take more snapshots")

    def _warn_of_other_directions(self, model: CovarianceModel) -> None:
        """Say where the model puts the sources, and why the estimator may have missed them."""
        reason = ""
        advice = "music" if model.count < self._sample.sensors else "cumulant-fit"
        if self._cumulants_only and evidence.has_gaussian_source(
            self._sample, model, self._prepared.snapshots
        ):
            reason = " A source is Gaussian, so cumulants do not see it."
            advice = "sbl"
        else:
            spread_db = 10 * np.log10(model.powers.max() / model.powers.min())
            if spread_db > _WEAK_DB:
                reason = f" One is weak, at {spread_db:.0f} dB under the strongest."
        self._warn(
            f"the data put the sources at {self._listed(model.omega)} degrees "
            f"instead.{reason} Try another --estimator, such as {advice}"
        )

    def _warn_of_absent_sources(self, absent: int, present_omega: np.ndarray) -> None:
        """Say that `absent` of the answer's directions are noise, and where the sources are."""
        if not len(present_omega):
            self._warn("no source stands out from the noise, so these directions mean nothing")
            return
        nearest = np.abs(self._omega[:, None] - present_omega).argmin(axis=0)
        unmatched = np.delete(self._omega, nearest)
        # If two sources are nearest to the same direction, the absent ones cannot be named.
        where = f" at {self._listed(unmatched)} degrees" if len(unmatched) == absent else ""
        self._warn(
            f"too many sources were asked for: nothing stands out from the noise{where}, and the "
            f"data show {len(present_omega)}, at {self._listed(present_omega)}. Ask for fewer, or "
            "leave out --sources to have them counted"
        )

    def _report_misfit(self, model: CovarianceModel) -> None:
        """Say why the best uncorrelated model does not explain the data."""
        cause = likely_cause(self._sample, model)
        if cause is None:
            self._report_misfit_of_unknown_cause(model)
        elif cause.harmless_text and not self._differs_from(cause.model.omega):
            self._remarks.notes.append(f"the answer stands, though {cause.harmless_text}")
        elif cause.sensor_order is not None:
            self._warn(f"{cause.text}: {self._channels_advice(cause.sensor_order)}")
        else:
            self._warn(cause.text)

    def _report_misfit_of_unknown_cause(self, model: CovarianceModel) -> None:
        """Let a slight misfit pass, since no real array is perfect, and warn of any other."""
        sample = self._sample
        count = len(self._omega)
        signals = mdl(sample.eigenvalues, sample.snapshots / sample.variance_inflation)
        if evidence.residual_is_slight(sample, model):
            if self._settings.sources is None and signals > count:
                self._warn(
                    f"the count is in doubt: {signals} signals stand out in the covariance. "
                    "Faint sources or uneven noise would do that; give --sources"
                )
            self._compare_with(model)
        elif count and not signals:
            self._warn_of_absent_sources(count, np.zeros(0))
        else:
            self._warn(
                "these directions do not explain the data, and no single cause was found. Check "
                "the positions, the spacing, the channels' order and calibration, and the count"
            )

    def _channels_advice(self, sensor_order: np.ndarray) -> str:
        """Name the --channels that would put the sensors in this order."""
        by_position = self._settings.geometry.channel_order
        given = np.array(self._settings.channels)
        channels = np.empty_like(given)
        channels[by_position] = given[by_position][sensor_order]
        advice = f"the data fit with --channels {','.join(map(str, channels))}"
        positions = self._sample.centred_positions
        is_symmetric = not (positions[::-1] + positions).any()
        if is_symmetric:
            channels[by_position] = channels[by_position][::-1]
            advice += f", and with {','.join(map(str, channels))} for mirrored angles"
        return advice

    def _check_with_few_snapshots(self) -> None:
        """Take the waveforms as unknown, and ask only which directions span the snapshots."""
        sample = self._sample
        model = models.fit_correlated(sample, self._omega)
        # One more source can be tested only if it leaves at least two dimensions to the noise.
        if model.count + 2 < sample.sensors:
            added = np.append(model.omega, models.best_added_omega(sample, model.omega))
            more = models.fit_correlated(sample, added)
            if evidence.extra_source_stands_out(sample, model, more):
                self._warn(f"a source is missing: the data show {self._listed(more.omega)}")
                return
        if model.count:
            without_each = [
                models.fit_correlated(sample, np.delete(model.omega, source))
                for source in range(model.count)
            ]
            fewer = min(without_each, key=lambda each: each.noise_power)
            if not evidence.extra_source_stands_out(sample, fewer, model):
                self._warn_of_absent_sources(1, fewer.omega)
                return
        if self._differs_from(model.omega):
            self._warn(f"the data put the sources at {self._listed(model.omega)} instead")

    def _check_by_cumulant_fit(self) -> None:
        """Ask `cumulant-fit` for a second opinion, on more sources than a covariance can test."""
        if isinstance(self._answer, Fitted):
            return  # It has tested its own answer.
        array = self._sample.array
        count = len(self._omega)
        refusal = fourth_order(ProblemSize(array.positions, count))
        if refusal or self._few_snapshots:
            self._warn("there are too many sources, or too few snapshots, to check this answer")
            return
        second = cumulant_fit(self._prepared.snapshots, array, count)
        if self._differs_from(self._sample.to_omega(second.angles_deg)):
            self._warn(
                f"cumulant-fit puts the sources at {format_angles(second.angles_deg)} "
                "degrees instead. "
                "Try --estimator cumulant-fit"
            )
        elif second.warning:
            self._warn(f"by cumulant-fit, {second.warning}")

    def _report_offset(self, answer_in_doubt: bool) -> None:
        """Say so if the offset that was taken out looks like a source."""
        if self._prepared.offset is None:
            return
        omega = evidence.omega_of_offset(self._sample, self._prepared.offset)
        if omega is None:
            return
        text = (
            f"the offset that was removed looks like a source at {self._listed(omega)} "
            "degrees, as a carrier at 0 Hz would. To keep it, give --keep-mean"
        )
        if answer_in_doubt:
            self._warn(text)
        else:
            self._remarks.notes.append(text)
