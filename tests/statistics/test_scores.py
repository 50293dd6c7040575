import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foha_dist.statistics.directions import for_each_trial, ospa, wrapped
from foha_dist.statistics.summary import summarise
from tests.statistics.known import flat, sample_of


def test_a_worked_example():
    truth = np.tile([0.0, 10, 30], (3, 1))
    estimates = np.array([[1, 11, 31], [-6, 10, 39], [0, 30, np.nan]])
    row = summarise(sample_of(truth, estimates, first=4))
    expected = {
        "trials": 3,
        "failed": 1,
        "worst_trial": 6,
        "p_resolved": 1 / 3,
        "sources_found": 7 / 3,
    }
    expected |= {"rmse_deg": (120 / 6) ** 0.5, "median_rmse_deg": (1 + 39**0.5) / 2, "bias_deg": 1}
    expected |= {"rmse_resolved_deg": 1, "ospa_deg": (1 + (8 / 3) ** 0.5 + (4 / 3) ** 0.5) / 3}
    assert {key: row[key] for key in expected} == pytest.approx(expected)


def test_what_was_not_measured_is_left_out():
    row = summarise(sample_of(np.zeros((2, 1)), np.full((2, 1), np.nan)))
    assert (
        row["failed"] == 2
        and row["p_resolved"] == 0
        and not {"rmse_deg", "rmse_lo_deg", "bias_deg"} & set(row)
    )


ANGLES = st.lists(st.floats(-6, 6), max_size=6).map(sorted)


@given(st.lists(st.tuples(ANGLES.filter(len), ANGLES, st.floats(0.1, 9)), min_size=1, max_size=4))
def test_ospa_is_the_least_over_all_pairings(trials):
    expected = []
    for *sets, cutoff in trials:
        few, many = sorted(sets, key=len)
        least = min(
            sum(min(abs(a - b), cutoff) ** 2 for a, b in zip(few, order, strict=True))
            for order in itertools.permutations(many, len(few))
        )
        expected.append(((least + cutoff**2 * (len(many) - len(few))) / len(many)) ** 0.5)
    truth, found, cutoffs = zip(*trials, strict=True)
    distances = for_each_trial(ospa, flat(truth), flat(found), np.array(cutoffs))
    assert distances == pytest.approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("truth", "found", "spacing", "expected"),
    [
        ([-30, 10, 88], [-89, -30, 10], 0.5, True),
        ([-30, 10, 88], [-30, 10, 86], 0.5, False),
        ([-30, 10, 88], [-89, -30, 10], 0.35, False),
        ([-30, 10, 45], [-80, -30, 10], 0.5, False),
        ([89], [-89.5], 0.5, True),
        ([0, 84, 89], [-89, -86, 0], 0.5, True),
        ([-85, 0, 85], [-84, 1, 87], 0.5, False),
        ([-85, 0, 85], [-88, -85, 0], 0.5, True),
        ([-85, 0, 85], [-85, 0, 30], 0.5, False),
    ],
)
def test_wrapping_is_told_from_a_plain_miss(truth, found, spacing, expected):
    for sign in (1, -1):
        one, other = ([sorted(sign * angle for angle in each)] for each in (truth, found))
        assert for_each_trial(wrapped, flat(one), flat(other), 1 / spacing).tolist() == [expected]


def test_each_trial_wraps_by_its_own_period():
    truth, found = flat([[5], *[[-30, 10, 88]] * 2]), flat([[5], *[[-89, -30, 10]] * 2])
    assert for_each_trial(wrapped, truth, found, 1 / np.array([0.5, 0.35, 0.5])).tolist() == [
        False,
        False,
        True,
    ]


@pytest.mark.parametrize("trials", [10, 100, 5000])
def test_an_rmse_is_said_to_rest_on_outliers_and_never_on_gaussian_errors(trials):
    errors = np.random.default_rng(trials).normal(0, 0.01, (trials, 1))
    assert "caveat" not in summarise(sample_of(0 * errors, errors))
    errors[:3, 0] = 6, 5, 4
    assert "rests on 2 trials (7" in summarise(sample_of(0 * errors, errors))["caveat"]
