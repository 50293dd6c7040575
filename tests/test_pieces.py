"""The public parts of a trial, against brute force and against what a run computes."""

import hashlib
import itertools
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import foha_dist
from foha_dist import InputError
from tests.support import SMALL, run_here

SPY = """
import hashlib, pathlib
def spy(x, array, sources):
    pathlib.Path(hashlib.sha256(x.tobytes()).hexdigest() + ".seen").write_text(str(array.positions))
    return []
ESTIMATORS = {"spy": spy}
DISTORTIONS = {"rough": lambda x, rng: x + rng.standard_cauchy(x.shape)}
"""
EVERYTHING = {"jitter_deg": 1, "coupling": "paper", "failed_sensors": 1, "distortion": "rough"}
EVERYTHING |= {"carrier_offset": 0.01, "oversampling": 3, "source_correlation": 0.2}


@pytest.mark.parametrize("scene", [{}, EVERYTHING])
def test_simulate_returns_what_a_runs_estimator_saw(scene):
    Path("p.py").write_text(SPY)
    job = SMALL | scene | {"estimators": ["spy", "bartlett"], "trials": 4, "snapshots": 2500}
    done = run_here(job, plugin="p.py")
    for row in done.trials(done.results["point"][0]).itertuples():
        x, truth, array = foha_dist.simulate(job, row.trial, plugin="p.py")
        seen = Path(hashlib.sha256(x.tobytes()).hexdigest() + ".seen").read_text()
        assert seen == str(array.positions) and truth.tolist() == list(row.truth_deg)


def test_simulate_needs_to_know_which_scene():
    job = SMALL | {"sweep": {"snapshots": [20, 30]}}
    del job["snapshots"]
    with pytest.raises(InputError, match="2 pairs of array and scene"):
        foha_dist.simulate(job)
    point = run_here(job).results["point"][1]
    assert foha_dist.simulate(job, point=point).snapshots.shape == (5, 30)
    assert foha_dist.simulate(job, overrides={"snapshots": 7}).snapshots.shape == (5, 7)


POSITIONS = st.sets(st.integers(2, 12), max_size=3).flatmap(lambda s: st.permutations([0, 1, *s]))


@given(POSITIONS, st.sampled_from([2, 4]))
def test_the_coarray_counts_every_lag(positions, order):
    groups = itertools.product(positions, repeat=order)
    counts = Counter(sum(each[: order // 2]) - sum(each[order // 2 :]) for each in groups)
    assert list(zip(*foha_dist.coarray(positions, order), strict=True)) == sorted(counts.items())


@given(POSITIONS, st.sampled_from([2, 4]), st.sampled_from([1e-15, 1, 1e12]))
def test_the_virtual_signal_is_the_mean_at_each_lag(positions, order, scale):
    x = scale * np.random.default_rng(0).exponential(size=(len(positions), 120)).view(complex)
    values, lags = x @ x.conj().T / 60, np.subtract.outer(positions, positions)
    if order == 4:
        r, pseudo, sums = values, x @ x.T / 60, np.add.outer(positions, positions)
        values = np.einsum("at,bt,ct,dt->abcd", x, x, x.conj(), x.conj()) / 60
        values -= np.einsum("ac,bd->abcd", r, r) + np.einsum("ad,bc->abcd", r, r)
        values -= np.multiply.outer(pseudo, pseudo.conj())
        lags = np.subtract.outer(sums, sums)
    unbroken = itertools.takewhile(lags.__contains__, itertools.count())
    expected = [values[lags == lag].mean() for lag in unbroken]
    found = foha_dist.virtual_signal(x, positions, order)
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-4 * scale**order)


@pytest.mark.parametrize(
    ("snapshots", "order", "cause"),
    [
        (np.ones((9, 3)), 4, "3 sensors x"),
        (np.full((3, 9), np.nan), 2, "NaN"),
        (np.ones((3, 9)), 3, "2 or 4"),
    ],
)
def test_the_virtual_signal_refuses_what_it_cannot_mean(snapshots, order, cause):
    with pytest.raises(InputError, match=cause):
        foha_dist.virtual_signal(snapshots, [0, 1, 3], order)
