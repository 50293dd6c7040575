"""One checked estimate from complex snapshots, or from their covariance."""

import dataclasses

import numpy as np

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.errors import InputError
from foha_dist.estimation.estimate import Estimate, listed
from foha_dist.estimation.method import COVARIANCE, DIFFERENCES
from foha_dist.recordings.check import Check
from foha_dist.recordings.conditioning import HELD, Prepared, Remarks, from_covariance, prepare
from foha_dist.recordings.geometry import aliases
from foha_dist.recordings.layout import Recording
from foha_dist.recordings.settings import Request, estimators_where
from foha_dist.wording import in_words

_ASSUMED_SNAPSHOTS = 200


def with_remarks(found: Estimate, remarks: Remarks, sources: int | None) -> Estimate:
    """Add what reading and checking found to what the estimator said."""
    warnings, count = [*remarks.warnings, found.warning], len(found.angles_deg)
    if sources and count < sources:
        warnings.insert(0, f"only {count} of {sources} directions were found")
    for angle, others in zip(found.angles_deg, found.aliases_deg, strict=False):
        if others:
            warnings.append(
                f"the sensors are over half a wavelength apart, so {angle:.1f} degrees cannot be "
                f"told from {listed(np.array(others))}"
            )
    counted = [f"counted {count} source{'s' * (count != 1)}"] * (sources is None)
    return dataclasses.replace(
        found,
        warning="; ".join(filter(None, warnings)) or None,
        notes=tuple(dict.fromkeys([*remarks.notes, *counted, *found.notes])),
    )


def _checked(
    request: Request, name: str, prepared: Prepared, array: SensorArray, remarks: Remarks, raw: bool
) -> Estimate:
    snapshots = prepared.snapshots
    if not request.built_in(name) and not isinstance(snapshots, np.ndarray):
        snapshots = snapshots[:, : HELD // len(snapshots)]
        remarks.notes.append(
            f"a plugin takes its snapshots whole, so it got the first {snapshots.shape[1]:,}"
        )
    found = request.run(name, snapshots, array, request.sources)
    order, counted = request.geometry.order, request.sources is None
    check = Check(prepared, array, remarks, request.channels, order, counted=counted)
    by_cumulants = request.by_cumulants(name) and found.errors_deg is None
    powers_db = check.run(found, by_cumulants=by_cumulants, has_snapshots=raw)
    found = dataclasses.replace(
        found,
        powers_db=powers_db if found.powers_db is None else found.powers_db,
        aliases_deg=aliases(array, found.angles_deg.tolist()),
    )
    return with_remarks(found, remarks, request.sources)


def from_snapshots(
    recording: Recording, request: Request, array: SensorArray, remarks: Remarks, default: str = ""
) -> tuple[str, Estimate]:
    """Return the estimator's name, and its answer."""
    prepared = prepare(
        recording,
        remarks,
        order=request.geometry.order,
        gains=request.gains,
        conjugate=request.conjugate,
        keep_mean=request.keep_mean,
    )
    if not default and not request.geometry.on_grid:
        default = "music"
        remarks.notes += ["the positions are on no grid, so `music` is used"] * (
            not request.estimator
        )
    name = request.name(default or ("ss-music" if request.sources else "cumulant-fit"))
    return name, _checked(request, name, prepared, array, remarks, raw=True)


def from_matrix(
    matrix: np.ndarray, request: Request, array: SensorArray, remarks: Remarks
) -> tuple[str, Estimate]:
    """The same from a covariance, whose entry (m, n) is the mean of x_m conj(x_n)."""
    name = request.name("music" if (request.sources or 0) < len(matrix) else "sbl")
    if request.by_cumulants(name):
        able = estimators_where(lambda method: method.statistic is COVARIANCE)
        able += estimators_where(lambda method: method.statistic is DIFFERENCES)
        raise InputError(
            f"`{name}` needs snapshots, since a covariance holds no cumulants; "
            f"choose from {in_words(able)}"
        )
    order = request.geometry.order
    matrix = (matrix / np.outer(request.gains, request.gains.conj()))[np.ix_(order, order)]
    prepared = from_covariance(matrix.conj() if request.conjugate else matrix, _ASSUMED_SNAPSHOTS)
    remarks.notes.append(f"used `{name}`, and checked it as if from {_ASSUMED_SNAPSHOTS} snapshots")
    return name, _checked(request, name, prepared, array, remarks, raw=False)
