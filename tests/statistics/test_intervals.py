import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from foha_dist.statistics.intervals import median_interval, rmse_interval, wilson_interval
from tests.statistics.known import KINDS, coverage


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


@given(st.integers(1, 3000))
def test_the_medians_interval_matches_scipy(count):
    values = np.random.default_rng(count).random(count)
    expected = scipy.stats.quantile_test(values, q=0.5).confidence_interval(0.95)
    assert median_interval(values) == pytest.approx(tuple(expected), nan_ok=True)


@pytest.mark.parametrize("kind", KINDS)
def test_each_figure_and_each_ratio_is_covered_and_equals_are_not_told_apart(kind):
    for name, share in coverage(kind, trials=200, repeats=250).items():
        assert share <= 0.06 if name.endswith("called different") else share >= 0.92, name
