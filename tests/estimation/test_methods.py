"""The table of estimators says what is true of each, and is all that a new one needs."""

import pkgutil
from pathlib import Path

import numpy as np
import pytest

import foha_dist
from foha_dist import Estimate, InputError, SensorArray
from foha_dist.estimation.method import COVARIANCE, Method
from foha_dist.estimation.methods import METHODS
from foha_dist.estimation.refusals import sensor_covariance
from foha_dist.options import Signature
from tests.support import SMALL, run_here


@pytest.mark.parametrize("name", METHODS)
def test_the_options_in_the_table_are_the_solvers(name):
    method = METHODS[name]
    solver = pkgutil.resolve_name(f"foha_dist.estimation.{method.solver}")
    assert method.takes.defaults == Signature.of(solver, 3).defaults
    assert Signature.of(method.limit, 1).defaults.items() <= method.takes.defaults.items()


@pytest.mark.parametrize("name", METHODS)
def test_only_a_method_of_the_second_order_is_blind_to_all_but_the_covariance(name):
    """Mixing the snapshots by a unitary matrix keeps their covariance, and makes them Gaussian."""
    x, _, array = foha_dist.simulate(SMALL | {"arrays": "ula", "sensors": 7, "snr_db": 5})
    rng = np.random.default_rng(0)
    mixed = x @ np.linalg.qr(rng.normal(size=(200, 200)) + 1j * rng.normal(size=(200, 200)))[0]
    first, second = (METHODS[name].estimate(each, array, 3).angles_deg for each in (x, mixed))
    assert (second == pytest.approx(first, abs=1e-3)) == (METHODS[name].order == 2)


def strongest_beam(covariance: np.ndarray, array: SensorArray, sources: int, points: int = 181):
    grid = np.linspace(-90, 90, points)
    vectors = array.steering(grid)
    power = (vectors.conj() * (covariance @ vectors)).sum(axis=0).real
    return Estimate(angles_deg=grid[[power.argmax()]])


@pytest.fixture
def _one_more_line(monkeypatch):
    line = Method(
        strongest_beam, COVARIANCE, order=2, limit=sensor_covariance, takes=Signature(points=181)
    )
    monkeypatch.setitem(METHODS, "beam", line)


@pytest.mark.usefixtures("_one_more_line")
def test_one_more_line_gives_an_estimator_for_jobs_and_recordings():
    entries = ["beam", {"name": "beam", "options": {"points": 19}}]
    table = run_here(estimators=entries, angles_deg=[12], sources_known=False).results
    assert table[["rmse_deg", "p_count_right"]].values.tolist() == [[0, 1], [2, 1]]
    assert run_here(estimators="beam", arrays="ula", sensors=3).results["status"][0] == "infeasible"

    x = foha_dist.steering([0, 0.93, 2.171, 5.70711], [12]) * np.random.default_rng(0).normal(
        size=99
    )
    assert foha_dist.estimate(
        x, positions=[0, 0.93, 2.171, 5.70711], estimator="beam"
    ).angles_deg == [12]
    with pytest.raises(InputError, match="and beam take any positions"):
        foha_dist.estimate(x, positions=[0, 0.93, 2.171, 5.70711], estimator="ss-music")


@pytest.mark.usefixtures("_one_more_line")
def test_a_plugin_that_had_the_name_first_keeps_it():
    Path("p.py").write_text("ESTIMATORS = {'beam': lambda *_: [15]}")
    assert run_here(plugin="p.py", estimators="beam", angles_deg=[12]).results["rmse_deg"][0] == 3
