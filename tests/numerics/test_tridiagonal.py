"""The eigenpairs of a symmetric tridiagonal matrix must be orthonormal, and must rebuild it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foha_dist.numerics.tridiagonal import eigenpairs


@given(st.integers(1, 70), st.integers(0, 99), st.sampled_from([1e-30, 1, 1e30]))
def test_tridiagonal_eigenpairs(size, seed, scale):
    rng = np.random.default_rng(seed)
    diagonal, beside = (
        scale * rng.integers(-2, 3, count).astype(float) for count in (size, size - 1)
    )
    matrix = np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1)
    values, rows = eigenpairs(diagonal, beside, np.linalg.norm(matrix))
    assert rows @ rows.T == pytest.approx(np.eye(size), abs=1e-12)
    assert (rows.T * values) @ rows == pytest.approx(matrix, abs=1e-12 * scale)
