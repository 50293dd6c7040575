"""The compiled random draws behind the noise, against NumPy's own functions."""

import numpy as np

from foha_dist.signals.noise import polar_draws


def test_compiled_draws_are_numpys_to_the_last_digit():
    words = np.random.SFC64(5).random_raw(200_000).view(np.uint32).reshape(2, -1)
    angles = words[1].view(np.int32).astype(np.float32) * np.float32(np.pi * 2.0**-31)
    levels = (words[0].astype(np.float32) + np.float32(0.5)) * np.float32(2.0**-32)
    draws = polar_draws(np.random.Generator(np.random.SFC64(5)), 1, 200_000)[:, 0]
    expected = [
        np.log(levels.astype(float)),
        np.cos(angles.astype(float)),
        np.sin(angles.astype(float)),
    ]
    np.testing.assert_allclose(draws, expected, rtol=4e-7, atol=1e-12)
