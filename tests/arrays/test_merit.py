import itertools
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import foha_dist
from foha_dist.arrays import coarray
from foha_dist.arrays.ambiguity import ambiguity
from foha_dist.arrays.coupling import PAPER_COUPLING, Coupling, leakage, leakage_from_generator
from tests import textbook
from tests.support import brute_reach

arrays = st.sets(st.integers(0, 40), min_size=2, max_size=7).map(coarray.normalise)


@given(arrays)
def test_coarray_matches_every_quadruple(positions):
    counts = Counter(a + b - c - d for a, b, c, d in itertools.product(positions, repeat=4))
    assert coarray.lag_weights(positions).tolist() == [
        counts[lag] for lag in range(2 * positions[-1] + 1)
    ]
    assert coarray.consecutive_reach(positions) == brute_reach(positions)


@given(arrays)
def test_redundancy_exceeds_its_bound(positions):
    redundancy = coarray.redundancy(positions)
    assert redundancy is None or redundancy >= coarray.redundancy_bound(len(positions))


@given(arrays)
def test_coupling_and_leakage_match_the_reference(positions):
    matrix = textbook.coupling_matrix(positions)
    assert np.allclose(PAPER_COUPLING.matrix(positions), matrix)
    off_diagonal = np.linalg.norm(matrix - np.eye(len(positions)))
    assert leakage(positions) == pytest.approx(off_diagonal / np.linalg.norm(matrix))


@pytest.mark.parametrize("name", ["foha-na", "foha-cna"])
@pytest.mark.parametrize("sensors", [9, 12, 15])
def test_proposition_1_is_exact_only_for_a_short_band(name, sensors):
    info = foha_dist.array(name, sensors=sensors)
    generator, others = info.positions[: info.sizes[0]], sum(info.sizes[1:])
    short = Coupling(band=generator[-1] - 1)
    assert leakage_from_generator(generator, others, short) == pytest.approx(
        leakage(info.positions, short)
    )
    assert info.leakage_from_generator < info.leakage < leakage(generator)


@given(arrays, st.integers(1, 3), st.sampled_from([0.1, 0.25, 0.3, 0.5, 0.7]))
def test_ambiguity_means_two_directions_share_a_steering_vector(positions, factor, spacing):
    positions = tuple(factor * each for each in positions)
    # Any period of the steering vector in sin(theta) is a whole number of the last sensor's.
    shifts = np.arange(1, math.ceil(2 * spacing * positions[-1] - 1e-9)) / (spacing * positions[-1])
    repeats = np.isclose(np.exp(2j * np.pi * spacing * np.outer(shifts, positions)), 1).all(axis=1)
    assert (ambiguity(positions, spacing) is not None) == repeats.any()


def test_lcms_are_exact_integers():
    info = foha_dist.array("foha-cna", sensors=30)
    assert info.position_lcm > 2**64
    assert all(info.position_lcm % position == 0 for position in info.positions[1:])
    assert foha_dist.array("foha-cna", sensors=9).subarray_lcms == (30, 19 * 32, 103 * 174)
