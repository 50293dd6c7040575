import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

import foha_dist
from foha_dist import SensorArray, steering
from foha_dist.estimation.method import DIFFERENCES
from foha_dist.estimation.methods import METHODS
from foha_dist.estimation.solvers.interpolation import fill_holes
from tests.support import SMALL, run_here

NESTED, COPRIME, ULA = (0, 1, 2, 3, 7, 11), (0, 3, 5, 6, 9, 10, 12, 15, 20, 25), tuple(range(8))
SECOND = sorted(name for name, method in METHODS.items() if method.order == 2)
GAUSSIAN = {"signal": "gaussian", "snr_db": 0, "seed": 3}


def exactly(name, positions, angles, noise=1e-6, spacing=0.5, sources=None, **options):
    """Estimate from snapshots whose sample covariance is the true one."""
    atoms = steering(positions, angles, spacing)
    sources = np.diag(np.linspace(1, 2, len(angles))) if sources is None else sources
    root = np.linalg.cholesky(atoms @ sources @ atoms.conj().T + noise * np.eye(len(positions)))
    array = SensorArray(positions=positions, spacing=spacing)
    return METHODS[name].estimate(root, array, len(angles), **options).angles_deg


@pytest.mark.parametrize("name", SECOND)
@given(st.sampled_from([NESTED, COPRIME, ULA]), st.floats(-9, 9), st.sampled_from([0.5, 0.37]))
def test_an_exact_covariance_gives_the_truth(name, positions, shift, spacing):
    # Bartlett's peaks are pulled aside by each other's sidelobes, so only a lone one is exact.
    angles = shift + np.array([23.0] if name == "bartlett" else [-51.0, -7.0, 23.0, 62.0])
    assert exactly(name, positions, angles, spacing=spacing) == pytest.approx(angles, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "count"),
    [("music", 9), ("root-music", 17), ("interpolated-music", 19), ("sbl", 19), ("spice", 19)],
)
def test_many_sources_in_strong_noise(name, count):
    angles = np.degrees(np.arcsin(np.linspace(-0.9, 0.87, count)))
    assert exactly(name, COPRIME, angles, noise=1) == pytest.approx(angles, abs=0.01)


@pytest.mark.parametrize("snr_db", [80, 100, 300])
@pytest.mark.parametrize("name", sorted(METHODS))
def test_rounding_loses_no_source_when_there_is_hardly_any_noise(name, snr_db):
    scene = {"arrays": "ula", "sensors": 8, "snapshots": 300, "snr_db": snr_db}
    for angles, trial in itertools.product([[11.3], [30], [0, 30]], range(2)):
        x, _, array = foha_dist.simulate(scene | {"angles_deg": angles}, trial)
        found = METHODS[name].estimate(x, array, len(angles)).angles_deg
        assert np.sort(found) == pytest.approx(angles, abs=0.5)


@pytest.mark.parametrize("name", sorted(METHODS))
def test_sensors_with_no_unbroken_lag_are_counted_on_without_an_error(name):
    x = steering((0, 3, 10), [20]) * np.random.default_rng(0).choice([-1, 1], 200)
    found = METHODS[name].estimate(x, SensorArray(positions=(0, 3, 10)), None).angles_deg
    needs_lags = METHODS[name].order == 4 or METHODS[name].statistic is DIFFERENCES
    assert found == pytest.approx([] if needs_lags else [20], abs=0.01)


def test_smoothing_undoes_coherence():
    angles, gains = [-30, 2, 11, 40], np.array([1, 0.8j, -0.7, 0.5 + 0.5j])
    coherent = {"sources": np.outer(gains, gains.conj()), "noise": 0.01}
    for smoothing in (True, 2, 4):
        found = exactly("music", ULA, angles, smoothing=smoothing, **coherent)
        assert found == pytest.approx(angles, abs=1e-4)
    assert exactly("music", ULA, angles, **coherent) != pytest.approx(angles, abs=1)


@pytest.mark.parametrize(("name", "loading"), [("mvdr", 0.0), ("mvdr", 0.3), ("bartlett", None)])
def test_beams_peak_where_a_dense_scan_does(name, loading):
    x, truth, array = foha_dist.simulate(SMALL | {"arrays": "mra", "sensors": 7, "snr_db": 0})
    matrix, grid = x @ x.conj().T, np.arange(-89, 89, 0.002)
    if name == "mvdr":
        matrix = -np.linalg.inv(matrix + loading * matrix.trace() / 7 * np.eye(7))
    atoms = steering(array.positions, grid)
    level = (atoms.conj() * (matrix @ atoms)).sum(axis=0).real
    tops = np.flatnonzero((level[1:-1] > level[:-2]) & (level[1:-1] > level[2:])) + 1
    expected = np.sort(grid[tops[np.argsort(-level[tops])[: len(truth)]]])
    options = {"loading": loading} if loading else {}
    found = METHODS[name].estimate(x, array, len(truth), **options).angles_deg
    assert found == pytest.approx(expected, abs=0.002)


def test_holes_are_filled_as_a_general_optimiser_would():
    x, _, _ = foha_dist.simulate(SMALL | {"arrays": {"positions": [0, 1, 4]}, "snr_db": 0})
    r = x @ x.conj().T
    known = np.array([r.trace() / 3, r[1, 0], np.nan, r[2, 1], r[2, 0]]) / r.trace() * 3

    def least_eigenvalue(hole):
        return np.linalg.eigvalsh(scipy.linalg.toeplitz([*known[:2], complex(*hole), *known[3:]]))[
            0
        ]

    tight = {"xatol": 1e-9, "fatol": 1e-12}
    best = scipy.optimize.minimize(
        lambda h: -least_eigenvalue(h), [0.1, 0.1], method="Nelder-Mead", options=tight
    )
    found = fill_holes(known)
    assert found[[0, 2]] == pytest.approx([1 + best.fun, complex(*best.x)], abs=1e-3)
    assert found[[1, 3, 4]] == pytest.approx(known[[1, 3, 4]])


@pytest.mark.parametrize("name", ["sbl", "spice"])
def test_sparse_fits_end_at_the_minimum_of_their_criterion(name):
    x, truth, array = foha_dist.simulate(SMALL | GAUSSIAN | {"arrays": "nested"})
    r = x @ x.conj().T / x.shape[1]

    def criterion(values):
        atoms = steering(array.positions, values[:3])
        model = (atoms * np.exp(values[3:6])) @ atoms.conj().T + np.exp(values[6:]) * np.eye(5)
        rest = np.linalg.slogdet(model)[1] if name == "sbl" else np.linalg.solve(r, model).trace()
        return (np.linalg.solve(model, r).trace() + rest).real

    best = scipy.optimize.minimize(
        criterion, [*truth, *[0] * (4 if name == "sbl" else 8)], tol=1e-7
    )
    assert METHODS[name].estimate(x, array, 3).angles_deg == pytest.approx(best.x[:3], abs=1e-3)


@pytest.mark.parametrize(
    ("estimator", "positions", "most"),
    [
        *[(name, COPRIME, 9) for name in ("music", "mvdr", "bartlett")],
        ("root-music", COPRIME, 17),
        *[(name, COPRIME, 21) for name in ("sbl", "spice", "interpolated-music")],
        ({"name": "music", "options": {"smoothing": 3}}, ULA, 5),
    ],
)
def test_a_point_beyond_an_estimator_is_infeasible(estimator, positions, most):
    job = {"arrays": {"positions": positions}, "estimators": [estimator], "trials": 0}
    table = run_here(job, sweep={"sources": [most, most + 1]}).results
    assert table["status"].tolist() == ["complete", "infeasible"]
