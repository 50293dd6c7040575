import numpy as np
import pytest
import scipy.linalg
from hypothesis import example, given
from hypothesis import strategies as st

from foha_dist.numerics.toeplitz import multiply, product_for


@given(st.integers(3, 300))
@example(128)
@example(129)
def test_the_product_matches_the_dense_matrix(size):
    real, imag, vector = np.random.default_rng(size).standard_normal((3, size))
    imag[0] = 0
    z = real + 1j * imag
    dense = scipy.linalg.toeplitz(z)
    expected = (dense.real - dense.imag[:, ::-1]) @ vector
    found = np.empty(len(z))
    multiply(product_for(z), vector, found)
    assert found == pytest.approx(expected, abs=1e-10)
