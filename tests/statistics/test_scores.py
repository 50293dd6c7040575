import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from foha_dist.statistics.scores import rmse_interval, score, summarise, wilson_interval


def test_a_worked_example():
    truth = np.tile([0.0, 10, 30], (3, 1))
    estimates = np.array([[1, 11, 31], [-6, 10, 39], [0, 30, np.nan]])
    row = summarise(np.array([4, 5, 6]), score(truth, estimates, np.array([False, True, False])), 3)
    expected = {
        "trials": 3,
        "failed": 1,
        "misfit": 1,
        "worst_trial": 6,
        "p_resolved": 1 / 3,
        "sources_found": 7 / 3,
    }
    expected |= {"rmse_deg": (120 / 6) ** 0.5, "median_rmse_deg": (1 + 39**0.5) / 2, "bias_deg": 1}
    assert {key: row[key] for key in expected} == pytest.approx(expected)


def test_what_was_not_measured_is_left_out():
    row = summarise(
        np.arange(2), score(np.zeros((2, 1)), np.full((2, 1), np.nan), np.zeros(2, bool)), 1
    )
    assert (
        row["failed"] == 2
        and row["p_resolved"] == 0
        and not {"rmse_deg", "rmse_lo_deg", "bias_deg"} & set(row)
    )


@given(st.integers(1, 2000), st.floats(0, 1))
def test_wilson_matches_scipy(trials, share):
    successes = round(share * trials)
    expected = scipy.stats.binomtest(successes, trials).proportion_ci(method="wilson")
    assert wilson_interval(successes, trials) == pytest.approx(tuple(expected), abs=1e-9)


@pytest.mark.parametrize("trials", [200, 1000])
@pytest.mark.parametrize(
    ("draw", "mean"),
    [
        (lambda rng, n: rng.chisquare(1, n), 1),
        (lambda rng, n: rng.chisquare(20, n), 20),
        (lambda rng, n: rng.lognormal(0, 1.5, n), np.exp(1.125)),
        (lambda rng, n: rng.exponential(1, n) * np.where(rng.random(n) < 0.05, 1e4, 1), 500.95),
    ],
    ids=["one source", "many sources", "heavy tail", "5% of trials miss"],
)
def test_the_rmse_interval_covers(draw, mean, trials):
    rng = np.random.default_rng(0)
    intervals = np.array([rmse_interval(draw(rng, trials)) for _ in range(1500)]) ** 2
    assert 0.93 < ((intervals[:, 0] <= mean) & (mean <= intervals[:, 1])).mean() < 0.99
