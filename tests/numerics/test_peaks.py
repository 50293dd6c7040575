import numpy as np
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from foha_dist.numerics.peaks import highest_peaks, interior_peaks

DISTINCT = st.lists(st.integers(1, 999), min_size=2, max_size=30, unique=True).map(np.array)


@given(DISTINCT)
def test_interior_peaks_are_scipys(values):
    assert interior_peaks(values).tolist() == scipy.signal.find_peaks(values)[0].tolist()


@given(DISTINCT, st.integers(1, 5))
def test_circular_peaks_are_scipys_from_the_highest_down(values, count):
    (expected,) = scipy.signal.argrelmax(values, mode="wrap")
    expected = sorted(expected, key=lambda index: -values[index])[:count]
    assert highest_peaks(values, count, circular=True).tolist() == expected


def test_an_end_is_a_peak_unless_the_other_end_is_its_higher_neighbour():
    values = np.array([3.0, 1, 2, 2, 1, 4])
    assert highest_peaks(values, 9, circular=False).tolist() == [5, 0, 2]
    assert highest_peaks(values, 9, circular=True).tolist() == [5, 2]
