import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from foha_dist.numerics.roots import inner_roots


@given(st.integers(0, 999), st.integers(1, 60))
def test_roots_are_those_of_the_companion_matrix(seed, degree):
    rng = np.random.default_rng(seed)
    factor = rng.standard_normal(degree + 1) + 1j * rng.standard_normal(degree + 1)
    powers = np.correlate(factor, factor, "full")
    found = inner_roots(np.append(powers[degree], 2 * powers[degree + 1 :]))
    expected = sorted(np.roots(powers), key=abs)[:degree]
    assert np.abs(np.subtract.outer(found, expected)).min(axis=0).max() < 1e-5
