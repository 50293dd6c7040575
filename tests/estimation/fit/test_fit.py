import numpy as np
import pytest

from foha_dist.arrays.coupling import PAPER_COUPLING
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.fit.cost import MomentFit, Objective
from foha_dist.estimation.fit.descent import NormalEquations
from foha_dist.estimation.fit.estimator import cumulant_fit
from foha_dist.estimation.fit.sensors import SensorModel
from foha_dist.estimation.fit.whitening import measure_moments, stack_parts, whiten_snapshots
from foha_dist.plan.point import Call
from foha_dist.signals.scene import Scene
from foha_dist.signals.simulate import simulate
from foha_dist.statistics.metrics import METRICS
from foha_dist.statistics.summary import summarise
from foha_dist.trials.trial import run_segments
from foha_dist.trials.work import Segment, Simulation
from tests import textbook
from tests.statistics.known import _sample

FOHA = tuple(textbook.FOHA_CNA[11])


def spread(count, edge=85):
    return tuple(np.linspace(-edge, edge, count))


def compare(trials=8, **keys):
    scene = Scene(**{"angles_deg": spread(22), "snr_db": 2, "snapshots": 8000, **keys})
    estimators = {name: Call(name) for name in ("cumulant-fit", "ss-music")}
    batch = run_segments([Segment(Simulation(FOHA, scene, 0), estimators, range(trials))])
    assert not batch.errors
    unused = dict.fromkeys(METRICS, np.zeros(trials))  # the metrics of the directions
    return [
        summarise(_sample(block.scores, unused, len(scene.angles_deg), 0)) for block in batch.blocks
    ]


def dense_residual(x, whitening, manifold, uneven):
    """Fit the whole tensors by plain least squares. A real `whitening` is widely linear."""
    real = np.isrealobj(whitening)
    y, w = (
        whitening @ (stack_parts(each) if real else each) for each in (x.astype(complex), manifold)
    )
    count, pairs = y.shape[1], np.einsum("at,bt->abt", y, y)
    # The complex form takes the pairs' mean out of each of 16 blocks, and allows for the bias.
    cov, blocks = y @ y.conj().T / count, np.split(pairs, 1 if real else 16, axis=2)
    pairs = np.concatenate([each - each.mean(axis=2, keepdims=True) for each in blocks], axis=2)
    count -= 0 if real else 16
    cumulants = np.einsum("abt,cdt->abcd", pairs, pairs.conj(), optimize=True) / count
    cumulants -= np.einsum("ac,bd->abcd", cov, cov) + np.einsum("ad,bc->abcd", cov, cov)

    def residual(data, atoms):
        atoms = np.array([atom.ravel() for atom in atoms]).T
        return data.ravel() - atoms @ np.linalg.lstsq(atoms, data.ravel())[0]

    noises = [np.tile(row, 1 + real) for row in (np.eye(len(x)) if uneven else [np.ones(len(x))])]
    noises = [(whitening * each) @ whitening.conj().T for each in noises]
    second = residual(cov, [*(np.outer(v, v.conj()) for v in w.T), *noises])
    fourth = residual(cumulants, [np.einsum("a,b,c,d", v, v, v.conj(), v.conj()) for v in w.T])
    return np.concatenate([second, fourth / (12 if real else 4) ** 0.5]).astype(complex).view(float)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("gains", [False, True])
def test_cost_and_derivatives_match_the_dense_tensors(real, gains):
    positions, angles = (0, 1, 3, 7, 8), (-40.0, 5.0, 30.0)
    _, x = simulate(positions, Scene(angles_deg=angles, snr_db=3, snapshots=6000), 0, 0)
    white = whiten_snapshots(stack_parts(x) if real else x)
    moments = measure_moments(white, positions).at_condition(8)
    objective = Objective(moments=moments, endfire_omega=np.pi)
    omega = np.pi * np.sin(np.radians(angles))
    sensors = SensorModel(
        positions=positions,
        coupling_by_gap=np.array([0.01 + 0.004j, -0.005 + 0.01j]),
        log_gains=np.array([0.01, -0.01j, 0, 0.01j, -0.01]) if gains else None,
        uneven_noise=gains,
    )
    own = np.append(omega + 0.002, omega * np.mean(positions) if real else [])

    def residual(step):
        at = own + step[: len(own)]
        steering = np.exp(1j * (objective.centred_positions * at[:3] + (at[3:] if real else 0)))
        manifold = sensors.moved(step[len(own) :]).matrix @ steering
        return dense_residual(x, moments.whitening, manifold, gains)

    steps = 1e-5 * np.eye(len(own) + sensors.manifold_parameters)
    fit = MomentFit(objective, own[:3], sensors, own[3:] if real else None)
    left = residual(0 * steps[0])
    jacobian = np.array([(residual(step) - residual(-step)) / 2e-5 for step in steps])
    equations = NormalEquations(fit)
    assert fit.cost == pytest.approx(left @ left, rel=1e-3)
    assert equations.right_side == pytest.approx(-jacobian @ left, rel=1e-3, abs=1e-4)
    # Equal but for terms of the residual's order, which Gauss-Newton leaves out.
    scale = np.sqrt(np.outer(*[equations.matrix.diagonal()] * 2))
    assert np.abs((equations.matrix - jacobian @ jacobian.T) / scale).max() < 0.03


@pytest.mark.parametrize(
    ("keys", "median"),
    [
        ({"signal": "qpsk"}, 0.015),
        ({"carrier_phase": "random"}, 0.006),
        ({"angles_deg": spread(35), "carrier_phase": "random"}, 0.013),
        ({"carrier_offset": 1e-4}, 0.015),
        ({"gain_error_db": 1.5, "phase_error_deg": 15, "signal": "qpsk"}, 0.15),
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
    "keys", [{"position_error_wavelengths": 0.03}, {"noise_correlation": 0.8, "snr_db": -5}]
)
def test_a_wrong_model_is_reported_and_survived(keys):
    fit, music = compare(6, **keys)
    assert fit["misfit"] == 6 and fit["median_rmse_deg"] < music["median_rmse_deg"]


def test_chance_correlation_of_a_few_strong_sources_is_no_misfit():
    scene = Scene(angles_deg=(-20, 10, 45), snr_db=40, snapshots=1000)
    for trial in (4, 348, 542):  # among the most correlated of 600
        truth, x = simulate(FOHA, scene, 1, trial)
        found = cumulant_fit(x, SensorArray(positions=FOHA), 3)
        assert found.warning is None and len(found.notes) == 1  # that the sources are real
        assert found.angles_deg == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "trials"),
    [({"angles_deg": spread(35)}, [37, 172]), ({"signal": "qpsk", "snr_db": -10}, [9, 21, 56])],
)
def test_free_sensors_do_not_excuse_a_bad_start(keys, trials):
    scene = Scene(**{"angles_deg": spread(22), "snr_db": 2, "snapshots": 8000, **keys})
    for trial in trials:
        truth, x = simulate(FOHA, scene, 1, trial)
        found = cumulant_fit(x, SensorArray(positions=FOHA), len(truth))
        assert found.angles_deg == pytest.approx(truth, abs=0.3)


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
