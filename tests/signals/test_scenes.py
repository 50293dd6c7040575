"""Each scene key's promise, measured on the snapshots."""

from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import foha_dist
from foha_dist import InputError
from tests.support import ROOT, SMALL, run_here

CLEAN = {"arrays": "ula", "sensors": 8, "snr_db": 200, "snapshots": 5000}
THREE = CLEAN | {"angles_deg": [-40, 5, 30]}
PLUGIN = ROOT / "examples/plugin.py"


def waveforms(job, trial=0, **keywords):
    """Return what each source sent, after checking that the truth explains the snapshots."""
    x, truth, array = foha_dist.simulate(job, trial, **keywords)
    sent = foha_dist.recover_waveforms(x, positions=array.positions, angles_deg=truth)
    assert np.abs(foha_dist.steering(array.positions, truth) @ sent - x).max() < 1e-4
    return sent


def seen(job, trial=0):
    x, truth, array = foha_dist.simulate(job | {"snapshots": 50}, trial)
    found = foha_dist.estimate(x, positions=array.positions, sources=len(truth), estimator="music")
    return found.angles_deg, truth


def test_span_sin_spaces_the_sines_evenly():
    angles, _ = seen(CLEAN | {"sources": 4, "span_sin": [-0.9, 0.6], "signal": "gaussian"})
    waveforms(CLEAN | {"sources": 4, "span_sin": [-0.9, 0.6]})
    assert np.sin(np.radians(angles)) == pytest.approx([-0.9, -0.4, 0.1, 0.6], abs=1e-4)


def test_random_directions_are_uniform_among_those_far_enough_apart():
    job = CLEAN | {"sources": 3, "random_span_deg": [-30, 50], "min_separation_deg": 15}
    found, truths = np.array([seen(job | {"signal": "gaussian"}, n) for n in range(150)]).swapaxes(
        0, 1
    )
    assert found == pytest.approx(truths, abs=0.01)
    assert truths.min() >= -30 and truths.max() <= 50 and np.diff(truths).min() >= 15
    tried = np.sort(np.random.default_rng(0).uniform(-30, 50, (20_000, 3)))
    allowed = tried[np.diff(tried).min(axis=1) >= 15]
    assert scipy.stats.ks_2samp(truths, allowed).pvalue.min() > 0.003


@pytest.mark.parametrize("signal", ["bpsk", "gaussian"])
@pytest.mark.parametrize("correlation", [0.0, 0.4, 1.0])
def test_sources_have_the_correlation_and_keep_their_power(signal, correlation):
    sent = waveforms(THREE | {"source_correlation": correlation, "signal": signal})
    expected = correlation + (1 - correlation) * np.eye(3)
    assert sent @ sent.conj().T / 5000 == pytest.approx(expected, abs=0.06)


def test_random_carrier_phases_turn_each_source_by_a_uniform_angle():
    job = THREE | {"snapshots": 20}
    turns = np.array(
        [waveforms(job | {"carrier_phase": "random"}, n) / waveforms(job, n) for n in range(60)]
    )
    assert np.abs(turns - turns[..., :1]).max() < 1e-4
    assert (
        scipy.stats.kstest(np.angle(turns[..., 0]).ravel(), "uniform", (-np.pi, 2 * np.pi)).pvalue
        > 0.01
    )


def test_each_carrier_turns_steadily_at_up_to_the_offset():
    rates = []
    for trial in range(15):
        turn = waveforms(THREE | {"carrier_offset": 0.01}, trial) / waveforms(THREE, trial)
        steps = np.angle(turn[:, 1:] / turn[:, :-1]) / (2 * np.pi)
        assert np.ptp(steps, axis=1).max() < 1e-5
        rates += steps.mean(axis=1).tolist()
    assert -0.01 <= min(rates) < -0.007 and 0.007 < max(rates) <= 0.01


@given(st.sampled_from([2, 3, 7, 100, 2049, 6000]), st.sampled_from(["gaussian", "bursts"]))
def test_a_symbol_lasts_as_many_snapshots_as_the_oversampling(held, signal):
    job = THREE | {"oversampling": held, "signal": signal, "sweep": {"options.duty": [1]}}
    sent = waveforms(job if signal == "bursts" else job | {"sweep": {}}, plugin=PLUGIN)
    changes = np.flatnonzero(np.abs(np.diff(sent)).max(axis=0) > 1e-4) + 1
    assert changes.tolist() == list(range(held, 5000, held))


def test_failed_sensors_are_rows_taken_from_the_same_snapshots():
    job, lost = SMALL | {"arrays": "mra", "sensors": 6}, []
    for trial in range(40):
        whole, left = (foha_dist.simulate(job | {"failed_sensors": n}, trial) for n in (0, 2))
        kept = [whole.snapshots[:, 0].tolist().index(first) for first in left.snapshots[:, 0]]
        places = np.array(whole.array.positions)[kept]
        assert np.array_equal(left.snapshots, whole.snapshots[kept]) and len(kept) == 4
        assert left.array.positions == tuple(places - places[0])
        lost += set(range(6)) - set(kept)
    assert np.bincount(lost, minlength=6).min() > 5


def test_survivors_that_cannot_do_it_fail_their_trial_or_their_point():
    job = SMALL | {"arrays": "nested", "sensors": 6, "failed_sensors": 1, "trials": 30}
    job |= {"angles_deg": [-60, -30, 0, 20, 50], "estimators": ["coarray-music", "music"]}
    table = run_here(job).results
    arrays = [foha_dist.simulate(job, n).array.positions for n in range(30)]
    short = sum(foha_dist.array(positions=each).dof2 < 11 for each in arrays)
    assert table["status"].tolist() == ["complete", "infeasible"]
    assert 0 < table["failed"][0] == short < 30


def test_a_distortion_gets_the_same_snapshots_and_a_stream_of_its_own():
    Path("p.py").write_text(
        "def spikes(x, rng, size=1.0):\n    return x + size * (rng.random(x.shape) < 0.1)\n"
        "DISTORTIONS = {'spikes': spikes, 'short': lambda x, rng: x[1:]}\n"
    )
    job = SMALL | {"distortion": {"name": "spikes", "options": {"size": 50}}}
    added = [
        foha_dist.simulate(job, n, plugin="p.py")[0] - foha_dist.simulate(SMALL, n)[0]
        for n in (0, 0, 1)
    ]
    assert set(added[0].round(3).ravel()) == {0, 50} and added[0].mean() == pytest.approx(
        5, abs=1.5
    )
    assert np.array_equal(added[0], added[1]) and not np.allclose(added[0], added[2])
    row = run_here(plugin="p.py", distortion="short").results.iloc[0]
    assert row["status"] == "error" and "must return 5 x 200" in row["reason"]


def test_one_bit_samples_of_a_plugins_signal_still_show_the_sources():
    job = THREE | {"signal": "bursts", "snr_db": 0, "estimators": "music", "trials": 3}
    assert np.mean(np.abs(waveforms(job | {"snr_db": 200}, plugin=PLUGIN)) > 1) == pytest.approx(
        0.25, abs=0.02
    )
    job["distortion"] = "one-bit"
    assert set(np.abs(foha_dist.simulate(job, plugin=PLUGIN).snapshots.view(float)).ravel()) == {1}
    row = run_here(job, plugin=PLUGIN).results.iloc[0]
    assert row["rmse_deg"] < 0.5
    assert foha_dist.replay("out", point=row["point"], plugin=PLUGIN).matches_stored
    with pytest.raises(InputError, match="came from a plugin"):
        foha_dist.replay("out", point=row["point"])


def test_a_signal_that_is_not_of_unit_power_is_pointed_out(caplog):
    Path("p.py").write_text("SIGNALS = {'loud': lambda rng, d, k: rng.normal(0, 2, (d, k))}")
    foha_dist.check(SMALL | {"signal": "loud"}, plugin="p.py")
    assert "is for unit power" in caplog.text
