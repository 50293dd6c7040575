import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import foha_dist
from foha_dist import InputError
from foha_dist.arrays.catalogue import build, searched_records
from foha_dist.arrays.coarray import normalise
from foha_dist.arrays.coupling import leakage
from foha_dist.arrays.search import SearchLimits, ranking_key, starting_array
from foha_dist.arrays.walk import score_positions, walk
from tests.support import brute_reach

AT_LEAST = {6: 179, 7: 287, 8: 437, 9: 631, 10: 827, 11: 1099, 12: 1429}


@pytest.mark.parametrize("sensors", range(4, 17))
def test_shipped_arrays_beat_foha(sensors):
    record, positions = searched_records()[str(sensors)], build("searched", sensors).positions
    dof = 2 * brute_reach(positions) + 1
    assert dof == record["dof"] >= AT_LEAST.get(sensors, 0)
    assert dof > 2 * brute_reach(build("foha-cna", sensors).positions) + 1
    assert record["command"].startswith(f"foha search --sensors {sensors} ")


@given(st.sets(st.integers(0, 25), min_size=1, max_size=4), st.integers(1, 400), st.integers(1, 3))
def test_every_position_is_scored_as_brute_force_would(others, target, gap):
    others = [each - min(others) for each in others]
    first, missing = score_positions(np.array(others), target, 30, gap)
    assert (first, first + len(missing) - 1) == (max(others) - 30, 30)
    for place, count in enumerate(missing, first):
        lags = {a + b - c - d for a, b, c, d in itertools.product([*others, place], repeat=4)}
        near = min(abs(place - each) for each in others) < gap
        assert count == (target + 1 if near else len(set(range(1, target + 1)) - lags))


def test_a_walk_reaches_the_exhaustive_optimum_within_limits():
    candidates = ((0, *rest) for rest in itertools.combinations(range(1, 17), 3))
    best = max(brute_reach(each) for each in candidates if min(np.diff(each)) >= 2)
    positions, draws = np.array([0, 2, 4, 7]), np.random.default_rng(0).random((50_000, 2))
    assert walk(positions, best, 16, 2, 1.0, draws)
    found = normalise(positions.tolist())
    assert brute_reach(found) == best and found[-1] <= 16 and min(np.diff(found)) >= 2
    assert not walk(positions, best + 1, 16, 2, 1.0, draws)


def test_ties_go_to_the_least_leakage():
    tied = [
        each
        for each in ((0, *rest) for rest in itertools.combinations(range(1, 14), 3))
        if brute_reach(each) == 16
    ]
    assert len({round(leakage(each), 9) for each in tied}) > 1
    assert leakage(max(tied, key=ranking_key)) == min(map(leakage, tied))


def test_a_short_start_grows_by_the_best_sensor():
    start = (0, 1, 5, 8)
    grown = starting_array(SearchLimits.of(5, 1, None), start)
    assert brute_reach(grown) == max(brute_reach([*start, place]) for place in range(-60, 60))


def test_a_search_never_loses_its_start():
    start = build("foha-cna", 14).positions
    assert foha_dist.search(14, seconds=0.05, start=start, workers=0).dof >= 1593


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"min_spacing": 3, "max_aperture": 20}, "need an aperture of 25"),
        ({"min_spacing": 0}, "1 or more"),
        ({"seconds": 0}, "above 0"),
        ({"start": [0, 1, 5], "min_spacing": 2}, "breaks the limit"),
        ({"start": range(10)}, "more than 9"),
    ],
)
def test_impossible_limits_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        foha_dist.search(9, **options)
