import numpy as np
import pytest

from foha_dist.arrays.coupling import PAPER_COUPLING
from foha_dist.estimation.fit.descent import normal_equations
from foha_dist.estimation.fit.estimator import cumulant_fit
from foha_dist.estimation.fit.cost import Fit, Problem
from foha_dist.estimation.fit.statistics import whitened_statistics
from foha_dist.estimation.model import SensorArray
from foha_dist.experiment.point import Call
from foha_dist.experiment.simulation import Simulation
from foha_dist.experiment.trial import Segment, run_segments
from foha_dist.signals.scene import Scene
from foha_dist.signals.simulate import simulate
from foha_dist.statistics.sample import summarise
from tests import textbook
from tests.statistics.known import _sample

FOHA = tuple(textbook.FOHA_CNA[11])


def spread(count, edge=85):
    return tuple(np.linspace(-edge, edge, count))


def compare(trials=15, **keys):
    scene = Scene(**{"angles_deg": spread(22), "snr_db": 2, "snapshots": 8000, **keys})
    estimators = {name: Call(name) for name in ("cumulant-fit", "ss-music")}
    batch = run_segments([Segment(Simulation(FOHA, scene, 0), estimators, range(trials))], None)
    assert not batch.errors
    return [
        summarise(_sample(block.scores, np.zeros(trials), len(scene.angles_deg), 0))
        for block in batch.blocks
    ]


def dense_residual(x, positions, whitening, omega, coupling):
    """Fit the whole tensors by plain least squares."""
    y = whitening @ x.astype(complex)

    def cumulants(half):
        count, pairs = half.shape[1], np.einsum("at,bt->abt", half, half)
        cov, pseudo = half @ half.conj().T / count, pairs.mean(axis=2)
        moments = np.einsum("abt,cdt->abcd", pairs, pairs.conj()) / count
        gaussian = np.einsum("ac,bd->abcd", cov, cov) + np.einsum("ad,bc->abcd", cov, cov)
        return moments - gaussian - np.einsum("ab,cd->abcd", pseudo, pseudo.conj())

    def residual(data, atoms):
        atoms = np.array([atom.ravel() for atom in atoms]).T
        return data.ravel() - atoms @ np.linalg.lstsq(atoms, data.ravel())[0]

    w = (whitening @ coupling @ np.exp(1j * np.outer(positions, omega))).T
    second = residual(
        y @ y.conj().T / y.shape[1],
        [*(np.outer(v, v.conj()) for v in w), whitening @ whitening.conj().T],
    )
    fourth = residual(
        sum(map(cumulants, np.split(y, 2, axis=1))) / 2,
        [np.einsum("a,b,c,d", v, v, v.conj(), v.conj()) for v in w],
    )
    return np.concatenate([second, fourth / 2]).view(float)


def test_cost_and_derivatives_match_the_dense_tensors():
    positions, angles = (0, 1, 3, 7, 8), (-40.0, 5.0, 30.0)
    gaps = abs(np.subtract.outer(positions, positions))
    _, x = simulate(positions, Scene(angles_deg=angles, snr_db=3, snapshots=6000), 0, 0)
    data = whitened_statistics(x, positions).limited(8)
    problem = Problem(
        statistics=data,
        edge=np.pi,
        known_coupling=np.eye(5),
        gap_masks=np.array([gaps == 1, gaps == 2], float),
    )
    at = np.append(np.pi * np.sin(np.radians(angles)) + 0.002, [0.01, -0.005, 0.004, 0.01])

    def residual(p):
        return dense_residual(
            x, positions, data.whitening, p[:3], problem.coupling(p[3:5] + 1j * p[5:])
        )

    fit = Fit(problem, at[:3], at[3:5] + 1j * at[5:])
    jacobian = np.array(
        [(residual(at + step) - residual(at - step)) / 2e-5 for step in 1e-5 * np.eye(7)]
    )
    normal, gradient = normal_equations(fit)
    assert fit.cost == pytest.approx(residual(at) @ residual(at), rel=1e-4)
    assert gradient == pytest.approx(-jacobian @ residual(at), rel=1e-3, abs=1e-5)
    # Equal but for terms of the residual's order, which Gauss-Newton leaves out.
    scale = np.sqrt(np.outer(normal.diagonal(), normal.diagonal()))
    assert np.abs((normal - jacobian @ jacobian.T) / scale).max() < 0.02


@pytest.mark.parametrize(
    ("keys", "median"),
    [
        ({"signal": "qpsk"}, 0.015),
        ({"angles_deg": spread(35)}, 0.04),
        ({"signal": "qpsk", "angles_deg": spread(20, 8.55)}, 0.01),
        ({"coupling": PAPER_COUPLING}, 0.03),
        ({"coupling": PAPER_COUPLING, "signal": "qpsk"}, 0.03),
        ({"angles_deg": spread(14, 60), "power_spread_db": 12, "jitter_deg": 3}, 0.01),
        ({"angles_deg": spread(14, 60), "signal": "laplace"}, 0.01),
        ({"angles_deg": (-20, 10, 10.5), "snr_db": 40, "snapshots": 1000}, 1e-4),
        ({"angles_deg": (-20, 10, 45), "snr_db": 300, "snapshots": 500}, 1e-6),
        ({"angles_deg": (-70, 0, 88), "spacing": 0.3}, 0.05),
    ],
)
def test_the_fit_resolves_every_source_and_beats_music(keys, median):
    fit, music = compare(**keys)
    assert fit["p_resolved"] >= 0.9 and fit["misfit"] <= 1
    assert fit["median_rmse_deg"] < min(median, music["median_rmse_deg"])


@pytest.mark.parametrize(
    "keys", [{"phase_error_deg": 10}, {"noise_correlation": 0.8, "snr_db": -5}]
)
def test_a_wrong_model_is_reported_and_survived(keys):
    fit, music = compare(6, **keys)
    assert fit["misfit"] == 6 and fit["median_rmse_deg"] < music["median_rmse_deg"]


def test_chance_correlation_of_a_few_strong_sources_is_no_misfit():
    scene = Scene(angles_deg=(-20, 10, 45), snr_db=40, snapshots=1000)
    for trial in (4, 348, 542):  # among the most correlated of 600
        truth, x = simulate(FOHA, scene, 1, trial)
        found = cumulant_fit(x, SensorArray(positions=FOHA), 3)
        assert found.warning is None and not found.notes
        assert found.angles_deg == pytest.approx(truth, abs=1e-4)


def test_fewer_snapshots_than_sensors():
    fit, _ = compare(angles_deg=(-20, 10), snr_db=20, snapshots=10)
    assert fit["p_resolved"] >= 0.9 and fit["median_rmse_deg"] < 0.02


def test_too_few_sources_are_reported():
    _, x = simulate(FOHA, Scene(angles_deg=spread(5, 50), snr_db=10, snapshots=4000), 0, 0)
    assert "does not fit" in cumulant_fit(x, SensorArray(positions=FOHA), 3).warning
    assert cumulant_fit(x, SensorArray(positions=FOHA), 5).warning is None


def test_sources_of_both_signs_of_kurtosis_together():
    rng, truth = np.random.default_rng(0), np.linspace(-60, 65, 14)
    sources = np.vstack([rng.choice([-1.0, 1.0], (7, 8000)), rng.laplace(0, 0.5**0.5, (7, 8000))])
    x = textbook.steering(FOHA, truth) @ sources + rng.normal(0, 0.5, (11, 8000, 2)) @ [1, 1j]
    assert cumulant_fit(x, SensorArray(positions=FOHA), 14).angles_deg == pytest.approx(
        truth, abs=0.03
    )
