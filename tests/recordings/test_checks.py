"""An answer is right, or says that it is not, and names only a cause that is there."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

import foha_dist
from tests.recordings.made import ARRAYS, FAULTS, GOOD, gaussian, is_wrong, recording
from tests.textbook import steering

ESTIMATORS = ["ss-music", "music", "cumulant-fit"]
CAUSES = {
    "weak": "is weak",
    "gaussian": "is Gaussian",
    "carrier": "--keep-mean",
    "swapped": "out of order",
    "noise": "no source stands out",
    "too many": "too many",
    "too few": "is missing",
    "coherent": "coherent",
    "phases": "phase offsets",
    "clipped": "clipped",
}


@pytest.mark.parametrize("kind", GOOD)
def test_sound_recordings_are_right_and_quiet(kind):
    for seed in range(9):
        x, keys, truth = recording(kind, seed)
        found = foha_dist.estimate(x, estimator=ESTIMATORS[seed % 3], **keys)
        assert not is_wrong(found.angles_deg, truth) and found.warning is None
        assert ("removed a DC offset" in found.notes) == (kind == "offset")


@pytest.mark.parametrize("kind", FAULTS)
def test_a_faulty_recording_is_right_or_warns(kind):
    for seed, name in enumerate(ESTIMATORS):
        x, keys, truth = recording(
            kind, seed, None if kind == "crowded" else ARRAYS[4 * (seed % 2)]
        )
        found = foha_dist.estimate(
            x, estimator="sbl" if len(truth) >= len(x) and seed == 1 else name, **keys
        )
        assert found.warning or not is_wrong(found.angles_deg, truth)


def _scene(kind):
    rng = np.random.default_rng(0)
    positions = [0, 1, 4, 6] if kind == "gaussian" else list(range(6))
    truth = {"phases": [25], "carrier": [25], "gaussian": [-20, 10, 35]}.get(kind, [-30, -2, 28])
    waves = np.exp(0.5j * np.pi * rng.integers(4, size=(len(truth), 1000)))
    waves = {
        "weak": waves * [[0.1], [1], [1]][: len(truth)],
        "gaussian": gaussian(rng, *waves.shape),
        "carrier": np.ones_like(waves),
        "noise": 0 * waves,
        "coherent": waves[[0, 0, -1]],
    }.get(kind, waves)
    x = steering(positions, truth) @ waves + 0.05 * gaussian(rng, len(positions), 1000)
    if kind == "swapped":
        x = x[[2, 3, 0, 1, 4, 5]]
    elif kind == "phases":
        x = x * np.exp(1j * np.array([[0, 2.1, -0.7, 1.2, 3, 0.4]]).T)
    elif kind == "clipped":
        x = x.real.clip(-1.5, 1.5) + 1j * x.imag
    asked = len(truth) + {"too many": 1, "too few": -1}.get(kind, 0)
    return x, positions, truth, asked


@pytest.mark.parametrize("kind", CAUSES)
def test_the_cause_is_named_and_no_other(kind):
    x, positions, _, asked = _scene(kind)
    warning = foha_dist.estimate(x, positions=positions, sources=asked).warning
    named = {name for name, words in CAUSES.items() if words in warning}
    assert named == ({kind, "noise"} if kind == "carrier" else {kind})


def test_the_advice_works():
    def angles(kind, **keys):
        x, positions, truth, asked = _scene(kind)
        found = foha_dist.estimate(x, **{"positions": positions, "sources": asked} | keys)
        assert found.warning is None
        return found.angles_deg - truth

    x, positions, _, _ = _scene("swapped")
    assert "2,3,0,1,4,5" in foha_dist.estimate(x, positions=positions, sources=3).warning
    for errors in (
        angles("swapped", channels="2,3,0,1,4,5"),
        angles("carrier", keep_mean=True),
        angles("weak", estimator="music"),
        angles("gaussian", estimator="sbl"),
        angles("too many", sources=None),
        angles("coherent", estimator="music", options={"smoothing": True}),
        angles("phases", calibration=np.exp(1j * np.array([0, 2.1, -0.7, 1.2, 3, 0.4]))),
    ):
        assert np.abs(errors).max() < 0.5


def test_small_errors_of_a_real_array_are_no_alarm():
    x, positions, truth, _ = _scene("plain")
    gains = 1 + 0.02 * gaussian(np.random.default_rng(1), 6, 1)
    found = foha_dist.estimate(gains * x, positions=positions, sources=3)
    assert found.warning is None and found.angles_deg == pytest.approx(truth, abs=0.5)


@pytest.mark.parametrize("snr_db", [20, 50, 90, 400])
def test_a_clean_recording_on_no_grid_is_quiet_and_has_its_power(snr_db):
    positions, truth = [0, 0.9, 1.7, 2.9, 4.05], [-24, 31]
    for seed, count in itertools.product(range(8), [200, 20_000]):
        rng = np.random.default_rng(seed)
        waves = np.exp(0.5j * np.pi * rng.integers(4, size=(2, count)))
        x = steering(positions, truth) @ waves + 10 ** (-snr_db / 20) * gaussian(rng, 5, count)
        found = foha_dist.estimate(x, positions=positions, sources=2)
        assert found.warning is None and found.angles_deg == pytest.approx(truth, abs=0.3)
        if snr_db <= 50:
            assert found.powers_db == pytest.approx([snr_db] * 2, abs=0.7)


def test_a_count_that_misses_faint_sources_is_doubted():
    rng = np.random.default_rng(0)
    waves = np.exp(0.5j * np.pi * rng.integers(4, size=(3, 5000))) * [[1], [0.1], [0.1]]
    x = steering(range(4), [-19, 7, 42]) @ waves + 1e-3 * gaussian(rng, 4, 5000)
    found = foha_dist.estimate(x, positions="0:3", estimator="ss-esprit")
    assert len(found.angles_deg) == 1 and "in doubt: 3 signals" in found.warning


def test_an_estimator_that_the_array_does_not_suit_names_those_that_it_does():
    x = steering([0, 3, 10], [20]) * gaussian(np.random.default_rng(0), 100)
    with pytest.raises(foha_dist.InputError, match=r"`ss-music`.*U = 0; these can do it: music, "):
        foha_dist.estimate(x, positions=[0, 3, 10], sources=1)


def test_a_channel_that_holds_only_noise():
    x, positions, _, _ = _scene("plain")
    x[4] = 0.01 * gaussian(np.random.default_rng(1), 1000)
    assert "channel 4" in foha_dist.estimate(x, positions=positions, sources=3).warning


def test_one_snapshot():
    x = steering(range(16), [-20, 14]) @ [1, 1j] + 0.05 * gaussian(np.random.default_rng(0), 16)
    answers = [
        foha_dist.estimate(x, positions="0:15", sources=count, estimator="bartlett")
        for count in (2, 1, 3)
    ]
    assert answers[0].angles_deg == pytest.approx([-20, 14], abs=0.7) and not answers[0].warning
    assert "is missing" in answers[1].warning and "too many" in answers[2].warning


def test_a_plugins_answer_is_checked_and_the_json_has_it_all(foha):
    np.save("x.npy", _scene("plain")[0])
    Path("guess.py").write_text("ESTIMATORS = {'guess': lambda x, a, d, last=28: [-30, -2, last]}")
    words = "estimate", "x.npy", "--positions", "0:5", "--json"
    plugged = *words, "--sources", 3, "--plugin", "guess.py", "--estimator", "guess"
    assert json.loads(foha(*plugged)[1])["warning"] is None
    assert "28.0 degrees instead" in json.loads(foha(*plugged, "--option", "last=33")[1])["warning"]
    counted = json.loads(foha(*words)[1])
    assert counted["angles_deg"] == pytest.approx([-30, -2, 28], abs=0.05)
    assert counted["powers_db"] == pytest.approx([26] * 3, abs=0.5)
    assert 0 < max(counted["errors_deg"]) < 0.05
