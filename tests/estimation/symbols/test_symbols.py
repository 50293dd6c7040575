"""What knowing the alphabet gains, and what happens when it is the wrong one."""

from itertools import product

import numpy as np
import pytest

from foha_dist.estimation.fit.estimator import cumulant_fit
from foha_dist.estimation.methods import METHODS
from foha_dist.estimation.symbols.propagation import soft_symbols
from tests import textbook
from tests.estimation.fit.scenes import ARRAY, POSITIONS, draw


@pytest.mark.parametrize(("alphabet", "count"), [("bpsk", 12), ("qpsk", 7), ("16qam", 3)])
def test_known_symbols_bring_the_error_down_to_the_bound(alphabet, count):
    truth, fit = np.linspace(-50, 55, count), METHODS["symbol-fit"].estimate
    answers = [
        fit(draw(trial, truth, signal=alphabet), ARRAY, count, alphabet=alphabet)
        for trial in range(36 // count)
    ]
    # The bound of one source whose waveform is known, on omega and then on theta.
    bound = np.sqrt(0.1 / (2 * 2000 * 8 * np.var(POSITIONS))) / (np.pi * np.cos(np.radians(truth)))
    scaled = [np.radians(each.angles_deg - truth) / bound for each in answers]
    assert np.sqrt(np.mean(np.square(scaled))) < 1.3
    assert np.radians(answers[0].errors_deg) == pytest.approx(bound, rel=0.05)
    assert not any(each.warning for each in answers)


@pytest.mark.parametrize(
    ("alphabet", "signal"), [("bpsk", "qpsk"), ("qpsk", "8psk"), ("bpsk", "uniform")]
)
def test_a_wrong_alphabet_gives_the_plain_answer_and_a_warning(alphabet, signal):
    x = draw(signal=signal)
    found = METHODS["symbol-fit"].estimate(x, ARRAY, 4, alphabet=alphabet)
    assert f"the alphabet {alphabet} does not fit" in found.warning
    assert (found.angles_deg == cumulant_fit(x, ARRAY, 4).angles_deg).all()


def test_soft_symbols_are_near_the_exact_posterior():
    rng, every = np.random.default_rng(0), np.array(list(product([-1.0, 1.0], repeat=5))).T
    mixing = textbook.steering(range(6), [-50, -20, 0, 30, 55]).real + rng.normal(size=(6, 5))
    z = mixing @ rng.choice([-1, 1], (5, 300)) + rng.normal(size=(6, 300))
    weights = np.exp(-(((z[:, None] - (mixing @ every)[:, :, None]) ** 2).sum(axis=0)) / 2)
    exact = every @ weights / weights.sum(axis=0)
    assert np.abs(soft_symbols(mixing, z, 1.0, np.array([-1.0, 1.0]))[0] - exact).mean() < 0.03
