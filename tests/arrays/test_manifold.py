import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import foha_dist
from foha_dist import SensorArray
from foha_dist.arrays.manifold import phase_steering, to_degrees, to_phase_steps
from foha_dist.recordings.geometry import Geometry
from tests import textbook

POSITIONS = (0, 1, 4, 6)


@given(st.lists(st.floats(-85, 85), min_size=1, max_size=4).map(sorted), st.floats(0.1, 0.5))
def test_both_ways_of_stating_a_direction_give_the_textbooks_vectors(angles, spacing):
    expected, omega = textbook.steering(POSITIONS, angles, spacing), to_phase_steps(angles, spacing)
    assert SensorArray(positions=POSITIONS, spacing=spacing).steering(angles) == pytest.approx(
        expected
    )
    assert phase_steering(np.array(POSITIONS)[:, None], omega) == pytest.approx(expected)
    assert to_degrees(omega, spacing) == pytest.approx(angles, abs=1e-9)


def test_an_arrays_steering_holds_the_coupling_that_is_known():
    job = {"arrays": [{"positions": POSITIONS}], "angles_deg": [25], "snr_db": 300, "snapshots": 2}
    snapshots, _, array = foha_dist.simulate(job | {"coupling": "paper", "coupling_known": True})
    expected = textbook.coupling_matrix(POSITIONS) @ textbook.steering(POSITIONS, [25])
    assert array.steering([25]) == pytest.approx(expected)
    assert np.abs(snapshots / array.steering([25])) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("places", "expected"),
    [([0, 0.03, 0.12], True), ([0, 1, 2**15], True), ([0, 1, 2.171, 5.70711], False)],
)
def test_an_array_says_whether_it_lies_on_a_grid(places, expected):
    assert Geometry.of(np.array(places, float)).array(0.5).on_grid is expected
    assert not SensorArray(positions=(0, 1.5, 4)).on_grid
