import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from foha_dist.statistics.thresholds import threshold
from tests.statistics.known import threshold_coverage


def crossing(shares, level=0.5, trials=1000):
    counts = np.full(len(shares), trials)
    resolved = np.round(np.multiply(shares, trials)).astype(int)
    return threshold(np.arange(len(shares), dtype=float), resolved, counts, level)


@pytest.mark.parametrize(
    "shape", [scipy.stats.logistic(), scipy.stats.gumbel_r(), scipy.stats.t(2)]
)
@pytest.mark.parametrize(("trials", "step"), [(100, 1), (1000, 2)])
def test_the_interval_covers_the_crossing_of_a_known_curve(shape, trials, step):
    assert threshold_coverage(shape, trials, step, repeats=100) >= 0.92


def test_a_logistic_curve_gives_its_own_crossing():
    shares = scipy.stats.logistic.cdf(np.arange(8) - 3.3)
    assert crossing(shares, 0.9, 10**6)[0] == pytest.approx(3.3 + np.log(9), abs=1e-4)


def test_a_step_could_lie_anywhere_between_its_points():
    assert crossing([0, 0, 1, 1]) == pytest.approx((1.5, 1, 2))


def test_a_curve_that_never_crosses_gives_no_number_and_an_end_out_of_reach_is_open():
    assert np.isnan([crossing([0.6, 0.9, 1]), crossing([0.4, 0.2, 0]), crossing([1, 1])]).all()
    assert np.isnan(crossing([0.49, 0.8, 1])).tolist() == [False, True, False]


@given(
    st.lists(st.integers(0, 20), min_size=2, max_size=8).map(sorted), st.sampled_from([0.5, 0.9])
)
def test_a_falling_curve_mirrors_a_rising_one(counts, level):
    shares, last = np.divide(counts, 20), len(counts) - 1
    middle, low, high = crossing(shares, level, 20)
    mirrored = (last - middle, last - high, last - low)
    assert crossing(shares[::-1], level, 20) == pytest.approx(mirrored, nan_ok=True)
    assert not middle < low and not middle > high
