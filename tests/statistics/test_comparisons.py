import dataclasses

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from foha_dist.statistics.comparisons import Ratio, differ_significantly
from foha_dist.statistics.metrics import METRICS
from tests.statistics.known import KINDS, methods, sample_of

DEFINITIONS = {
    "rmse_deg": lambda e: np.sqrt((e**2).mean(-1)),
    "median_rmse_deg": lambda e: np.median(e, -1),
    "rmse_resolved_deg": lambda e: np.sqrt((e**2).mean(-1, where=e < 1)),
    "ospa_deg": lambda e: np.minimum(e, 2).mean(-1),
    "p_resolved": lambda e: (e < 1).mean(-1),
}


def compare(first, second, column, paired):
    return METRICS[column].ratio(first, second, paired=paired)


@pytest.mark.parametrize(("shared", "paired"), [(0.9, True), (0, False)])
@pytest.mark.parametrize("metric", DEFINITIONS)
def test_an_interval_agrees_with_scipys_bootstrap(metric, shared, paired):
    rng, figure = np.random.default_rng(1), DEFINITIONS[metric]
    first, second = methods(rng, "5% misses", 3000, [1.3, 1], shared)
    errors = [np.sqrt(each.scores["mse_deg2"]) for each in (first, second)]
    low, high = scipy.stats.bootstrap(
        errors,
        lambda a, b, axis: figure(a) / figure(b),
        paired=paired,
        n_resamples=1000,
        method="percentile",
        random_state=rng,
    ).confidence_interval
    ratio = compare(first, second, metric, paired=paired)
    assert ratio.value == pytest.approx(figure(errors[0]) / figure(errors[1]))
    assert (ratio.low, ratio.high) == pytest.approx((low, high), abs=0.2 * (high - low))


def first_trials(sample, count):
    names = "trials", "scores", "wrapped", "seconds"
    fields = {name: getattr(sample, name)[:count] for name in names}
    distances = {"ospa_deg": sample.from_directions["ospa_deg"][:count]}
    return dataclasses.replace(sample, **fields, from_directions=distances)


@given(
    st.sampled_from(KINDS), st.sampled_from(list(DEFINITIONS)), st.integers(1, 150), st.booleans()
)
def test_swapping_the_points_inverts_the_ratio_of_their_rows(kind, metric, count, paired):
    first, second = methods(np.random.default_rng(count), kind, 150, [1.5, 1])
    first = first_trials(first, count)
    one, other = (
        compare(first, second, metric, paired=paired),
        compare(second, first, metric, paired=paired),
    )
    close = {"nan_ok": True, "rel": 1e-9}
    top, bottom = (METRICS[metric].cells(each).get(metric, np.nan) for each in (first, second))
    assert one.value == pytest.approx(top / bottom, **close)
    if one.low:
        assert (one.low, one.high) == pytest.approx((1 / other.high, 1 / other.low), **close)
    assert not one.value < one.low and not one.value > one.high


@pytest.mark.parametrize("metric", DEFINITIONS)
def test_a_point_does_not_differ_from_itself(metric):
    (sample,) = methods(np.random.default_rng(0), "5% misses", 100, [1])
    ratio = compare(sample, sample, metric, paired=True)
    assert ratio.value == 1 and differ_significantly([ratio]) == [False]


def test_pairing_sees_a_small_steady_gain_that_unpaired_trials_hide():
    first, second = methods(np.random.default_rng(0), "light tails", 300, [1.03, 1], 0.999)
    ratios = [compare(first, second, "rmse_deg", paired=each) for each in (True, False)]
    assert differ_significantly(ratios) == [True, False]


def test_an_estimator_that_is_exact_or_always_fails():
    truth = np.zeros((30, 1))
    exact, failing = sample_of(truth, truth), sample_of(truth, truth + np.nan)
    usual = sample_of(truth, np.random.default_rng(0).normal(0, 0.1, (30, 1)))
    ratios = [compare(exact, usual, "rmse_deg", paired=True)]
    ratios += [
        compare(usual, failing, metric, paired=True) for metric in ("p_resolved", "rmse_deg")
    ]
    assert [each.value for each in ratios] == pytest.approx([0, np.inf, np.nan], nan_ok=True)
    assert differ_significantly(ratios) == [True, True, False]


def test_verdicts_allow_for_their_number_by_holms_steps():
    ratios = [Ratio(2, 1.1, 3, p) for p in (0.04, 0.012, 0.016, 0.03)]
    assert differ_significantly(ratios) == [False, True, True, False]
    assert differ_significantly(ratios[:1]) == [True] and not any(
        differ_significantly(ratios, among=10)
    )
