import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foha_dist import InputError, peaks, steering

GRID = np.linspace(-90, 90, 181)


@given(st.floats(-60, -10), st.floats(10, 60))
@pytest.mark.parametrize("scale", [np.positive, np.log10, lambda p: 10 * np.log10(p / p.max())])
def test_the_peaks_of_music_are_found_between_grid_points_in_any_scale(scale, first, second):
    manifold = steering(range(8), [first, second])
    noise = np.linalg.svd(manifold)[0][:, 2:]
    spectrum = 1 / ((np.abs(noise.conj().T @ steering(range(8), GRID)) ** 2).sum(axis=0) + 1e-4)
    # Without refinement the error would reach 0.5. Bels are the one scale that is not expected.
    tolerance = 0.3 if scale is np.log10 else 0.03
    assert peaks(scale(spectrum), GRID, 2) == pytest.approx([first, second], abs=tolerance)


@given(st.floats(-50, 50))
def test_parabolas_and_bells_are_exact_on_an_uneven_grid_in_either_order(top):
    grid = np.degrees(np.arcsin(np.linspace(1, -1, 101)))
    for values in (-((grid - top) ** 2), np.exp(-((grid - top) ** 2) / 20)):
        assert peaks(values, grid, 1) == pytest.approx([top], abs=1e-6)


@pytest.mark.parametrize(
    ("values", "count", "expected"),
    [
        ([3, 1, 2, 1, 4], 2, [0, 4]),
        ([-3, -4, -5, -6, -7], 2, [0]),
        ([0, 2, 2, 2, 0], 1, [2]),
        ([0, 2, 2, 0, -4], 1, [1.5]),
        ([1, 1, 1, 1, 1], 1, []),
        ([0, np.inf, 0, 1, np.nan], 2, [1, 3]),
        ([1, 2, 1, 0, 0], 0, []),
    ],
)
def test_ends_flat_tops_and_too_few(values, count, expected):
    assert peaks(values, range(5), count).tolist() == expected


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1j, 2], [0, 1], 1), "abs"),
        (([1], [0, 1], 1), "has 1 values"),
        (([1], [0], None), "count"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        peaks(*arguments)
