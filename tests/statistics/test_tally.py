"""The record of which trials are done."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from foha_dist.statistics.scores import SCORE
from foha_dist.statistics.tally import Tally


@given(st.lists(st.sets(st.integers(0, 29), min_size=1), max_size=4), st.integers(1, 40))
def test_a_tally_agrees_with_a_set(additions, stop):
    tally, done = Tally(), set()
    for trials in map(sorted, additions):
        assert tally.add(np.array(trials), np.zeros(len(trials), SCORE)).tolist() == [
            each not in done for each in trials
        ]
        done |= set(trials)
    assert [trial for gap in tally.missing(stop) for trial in gap] == sorted(
        set(range(stop)) - done
    )
    assert tally.count(stop) == len(done & set(range(stop)))
