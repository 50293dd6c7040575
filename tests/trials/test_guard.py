"""`trial_timeout`: an estimator that never returns costs its own point."""

import sys
from pathlib import Path

import pytest

import foha_dist
from tests.support import SMALL, run_here, table_bytes

SOURCE = """
import ctypes
def f(x, array, sources):
    print("a plugin may print")
    if x[0, 0].real == {marker}:
        {hang}
    return [x[0, 0].real, 10, 45]
ESTIMATORS = {{"f": f}}
"""
HANGS = {"python": "while True: pass", "holding the GIL": "ctypes.PyDLL(None).sleep(10**6)"}


def hang_in_trial_2(hang):
    Path("p.py").write_text(SOURCE.format(marker=None, hang="pass"))
    estimates = run_here(out="first", plugin="p.py", estimators="f").trials()["estimates_deg"][2]
    (marker,) = set(estimates) - {10, 45}
    Path("p.py").write_text(SOURCE.format(marker=marker, hang=hang))


@pytest.mark.slow
@pytest.mark.parametrize(("workers", "hang"), [(0, "python"), (1, "holding the GIL")])
def test_a_trial_that_hangs_is_named_and_the_other_points_finish(workers, hang):
    hang_in_trial_2(HANGS[hang])
    job = SMALL | {"estimators": ["f", "ss-music"], "trial_timeout": "2s"}
    table = foha_dist.run(job, out="out", plugin="p.py", workers=workers, figures=False).results
    assert table[["status", "trials"]].values.tolist() == [["error", 2], ["complete", 12]]
    assert table["reason"][0] == "trial 2: TimeoutError: it took longer than trial_timeout, 2 s"
    assert table["rmse_deg"][1] == run_here(out="plain").results["rmse_deg"][0]


def test_a_limit_that_is_not_reached_changes_nothing():
    assert table_bytes(run_here(trial_timeout="10m").folder) == table_bytes(
        run_here(out="plain").folder
    )


def test_a_limit_that_cannot_be_enforced_is_said(monkeypatch, caplog):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    assert run_here(trial_timeout=60).status == "complete"
    assert "trial_timeout cannot be enforced" in caplog.text


@pytest.mark.parametrize("value", [0, -1, "soon"])
def test_a_limit_must_be_a_time(value):
    with pytest.raises(foha_dist.InputError, match="trial_timeout"):
        foha_dist.check(SMALL | {"trial_timeout": value})
