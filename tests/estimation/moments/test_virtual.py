import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foha_dist.arrays.coarray import normalise
from foha_dist.estimation.moments.virtual import virtual_signal
from tests import textbook


@given(st.sets(st.integers(0, 30), min_size=1, max_size=7), st.integers(2, 1500))
def test_cumulants_match_the_dense_tensor(others, snapshots):
    positions, rng = normalise({0, 1, *others}), np.random.default_rng(snapshots)
    x = textbook.simulate(positions, [-20, 33], 5, snapshots, rng)
    reference = textbook.SmoothedMusic(positions, grid_points=1)
    assert np.allclose(
        virtual_signal(x, positions), reference.virtual_signal(x)[reference.reach :], atol=1e-4
    )


@pytest.mark.parametrize(
    "positions", [(0, 1), (0, 7), (0, 1, 2, 3, 4, 5), (0, 1, 3, 500, 501, 900), (0, 2, 3, 40, 77)]
)
@pytest.mark.parametrize(("signal", "snr_db"), [("bpsk", 60), ("qpsk", 60), ("qpsk", -10)])
def test_cumulants_keep_single_precision_over_many_snapshots(positions, signal, snr_db):
    x = textbook.simulate(positions, [17], snr_db, 50_001, np.random.default_rng(0), signal)
    reference = textbook.SmoothedMusic(positions, grid_points=1)
    error = virtual_signal(x, positions) - reference.virtual_signal(x)[reference.reach :]
    assert np.abs(error).max() < 1e-6 * np.mean(np.abs(x) ** 4)
