"""The misfit and the standard errors, against the formulas that their docstrings give."""

import numpy as np
import pytest

from foha_dist import SensorArray
from foha_dist.recordings.likelihood import SampleCovariance
from foha_dist.recordings.models import fit_uncorrelated, omega_errors
from tests.recordings.made import gaussian
from tests.textbook import steering

POSITIONS = (0, 1, 2, 5, 7)
ANGLES_DEG = np.array([-20.0, 31.0])
SENSORS = len(POSITIONS)
SNAPSHOTS = 300


@pytest.fixture
def sample():
    rng = np.random.default_rng(0)
    x = steering(POSITIONS, ANGLES_DEG) @ gaussian(rng, 2, SNAPSHOTS)
    x = x + 0.5 * gaussian(rng, SENSORS, SNAPSHOTS)
    covariance = x @ x.conj().T / SNAPSHOTS / np.mean(np.abs(x) ** 2)
    array = SensorArray(positions=POSITIONS, spacing=0.5)
    return SampleCovariance(covariance[None], SNAPSHOTS, array)


def test_the_misfit_is_the_corrected_likelihood_ratio(sample):
    model = fit_uncorrelated(sample, sample.to_omega(ANGLES_DEG))
    ratio = np.linalg.solve(model.covariance, sample.matrix)
    loss = ratio.trace().real - np.linalg.slogdet(ratio)[1] - SENSORS
    correction = 1 - (2 * SENSORS**2 - 1) / (6 * SENSORS * SNAPSHOTS)
    assert sample.misfit(model) == pytest.approx(2 * SNAPSHOTS * correction * loss)


def test_the_standard_errors_are_the_cramer_rao_bound_at_the_fit(sample):
    model = fit_uncorrelated(sample, sample.to_omega(ANGLES_DEG))

    def covariance(parameters):
        vectors = np.exp(1j * np.outer(POSITIONS, parameters[:2]))
        return (vectors * parameters[2:4]) @ vectors.conj().T + parameters[4] * np.eye(SENSORS)

    fitted = np.array([*model.omega, *model.powers, model.noise_power])
    step = 1e-6
    slopes = [
        np.linalg.solve(model.covariance, covariance(fitted + move) - covariance(fitted - move))
        / (2 * step)
        for move in step * np.eye(len(fitted))
    ]
    information = np.einsum("imn,jnm->ij", slopes, slopes).real
    variances = np.linalg.inv(information).diagonal()[:2] / SNAPSHOTS
    assert omega_errors(sample, model) == pytest.approx(np.sqrt(variances), rel=1e-4)
