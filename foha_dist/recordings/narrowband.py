"""One checked estimate from complex snapshots, or from their covariance."""

import dataclasses

import numpy as np

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.errors import InputError
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.method import COVARIANCE, DIFFERENCES
from foha_dist.recordings.check import AnswerCheck
from foha_dist.recordings.conditioning import (
    MAX_HELD_SAMPLES,
    PreparedData,
    prepare_covariance,
    prepare_snapshots,
)
from foha_dist.recordings.geometry import aliases_deg
from foha_dist.recordings.layout import Recording
from foha_dist.recordings.remarks import Remarks, with_remarks
from foha_dist.recordings.settings import EstimateSettings, estimators_where
from foha_dist.wording import in_words

_ASSUMED_SNAPSHOTS = 200
"""A covariance does not say how many snapshots made it, and the check needs a number."""


def from_snapshots(
    recording: Recording,
    settings: EstimateSettings,
    array: SensorArray,
    remarks: Remarks,
    default_estimator: str | None = None,
) -> tuple[str, Estimate]:
    """Return the name of the estimator that was used, and its checked answer."""
    prepared = prepare_snapshots(
        recording,
        remarks,
        channel_order=settings.geometry.channel_order,
        gains=settings.gains,
        conjugate=settings.conjugate,
        keep_mean=settings.keep_mean,
    )
    name = settings.estimator_name(default_estimator or _default_estimator(settings, remarks))
    return name, _estimate_and_check(settings, name, prepared, array, remarks)


def _default_estimator(settings: EstimateSettings, remarks: Remarks) -> str:
    """Return the estimator that is used on snapshots if the user names none."""
    if not settings.geometry.on_grid:
        if not settings.estimator:
            remarks.notes.append("the positions are on no grid, so `music` is used")
        return "music"
    return "ss-music" if settings.sources else "cumulant-fit"


def from_covariance(
    matrix: np.ndarray, settings: EstimateSettings, array: SensorArray, remarks: Remarks
) -> tuple[str, Estimate]:
    """Return the name of the estimator that was used, and its checked answer.

    Entry (m, n) of `matrix` is the mean of x_m conj(x_n), with the channels in the user's order.
    """
    name = settings.estimator_name("music" if (settings.sources or 0) < len(matrix) else "sbl")
    if settings.uses_cumulants(name):
        able = estimators_where(lambda method: method.statistic is COVARIANCE)
        able += estimators_where(lambda method: method.statistic is DIFFERENCES)
        raise InputError(
            f"`{name}` needs snapshots, since a covariance holds no cumulants; "
            f"choose from {in_words(able)}"
        )
    order = settings.geometry.channel_order
    matrix = matrix / np.outer(settings.gains, settings.gains.conj())
    matrix = matrix[np.ix_(order, order)]
    if settings.conjugate:
        matrix = matrix.conj()
    prepared = prepare_covariance(matrix, _ASSUMED_SNAPSHOTS)
    remarks.notes.append(f"used `{name}`, and checked it as if from {_ASSUMED_SNAPSHOTS} snapshots")
    return name, _estimate_and_check(settings, name, prepared, array, remarks)


def _estimate_and_check(
    settings: EstimateSettings,
    name: str,
    prepared: PreparedData,
    array: SensorArray,
    remarks: Remarks,
) -> Estimate:
    """Run the estimator, and add the check's findings, the powers and the aliases to its answer."""
    snapshots = prepared.snapshots
    is_streamed = not isinstance(snapshots, np.ndarray)
    if is_streamed and not settings.is_built_in(name):
        snapshots = snapshots[:, : MAX_HELD_SAMPLES // len(snapshots)]
        remarks.notes.append(
            f"a plugin takes its snapshots whole, so it got the first {snapshots.shape[1]:,}"
        )
    answer = settings.run_estimator(name, snapshots, array, settings.sources)
    # The fits, which are the estimators that give standard errors, use the covariance as well.
    cumulants_only = settings.uses_cumulants(name) and answer.errors_deg is None
    check = AnswerCheck(answer, prepared, array, settings, remarks, cumulants_only=cumulants_only)
    powers_db = check.run()
    answer = dataclasses.replace(
        answer,
        powers_db=powers_db if answer.powers_db is None else answer.powers_db,
        aliases_deg=aliases_deg(array, answer.angles_deg.tolist()),
    )
    return with_remarks(answer, remarks, settings.sources)
