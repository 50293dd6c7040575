"""Folders that releases stored. None is ever regenerated; a release adds its own beside them."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import foha_dist
from tests.releases.record import PYTHON_PLUGIN


def test_a_folder_of_format_1_opens_whole():
    """Commit 85dd132 wrote this one."""
    stored = Path(__file__).with_name("format-1")
    shutil.copytree(stored, "out")
    old = pd.read_csv(stored / "results.csv")
    results = foha_dist.report("out", figures=False)
    pd.testing.assert_frame_equal(pd.read_csv("out/results.csv")[old.columns], old, rtol=1e-7)
    assert len(results.trials()) == old["trials"].sum() > 0
    measured = results.results["trials"] > 0
    assert results.results["ospa_deg"].notna().equals(measured)
    assert results.timings["seconds"].isna().all()
    assert foha_dist.compare("out", against="ss-music", figures=False)["ratio"].notna().any()
    pd.testing.assert_frame_equal(pd.read_csv("out/results.csv")[old.columns], old, rtol=1e-7)
    topped = foha_dist.run(
        "out/job.yaml", overrides={"trials": 4}, out="out", workers=0, figures=False
    )
    assert len(topped.trials()) == 4 * measured.sum()
    # The fit's numerics have changed since, so only its trials are all computed anew.
    timed = topped.timings.groupby("estimator")["trials"].max()
    assert timed.pop("cumulant-fit") == 4 and set(timed) == {1}


def test_stored_trials_are_still_what_their_ids_stand_for():
    """If this fails, the numerics changed: raise NUMERICS_VERSION or the method's version."""
    stored = Path(__file__).with_name("format-1")
    shutil.copytree(stored, "old")
    fresh = foha_dist.run(stored / "job.yaml", out="new", workers=0, figures=False).trials()
    both = foha_dist.report("old", figures=False).trials().merge(fresh, on=["point", "trial"])
    assert len(both) > 0, "no id is shared: compare with a folder made by today's numerics"
    for old, new in zip(both["estimates_deg_x"], both["estimates_deg_y"], strict=True):
        assert new == pytest.approx(old, abs=1e-3)


def resumed(name, plugin=None):
    """Run a stored folder's job in a copy of it. Return the results, and the trials computed."""
    shutil.copytree(Path(__file__).with_name(name), "out")
    results = foha_dist.run("out/job.yaml", out="out", workers=0, plugin=plugin, figures=False)
    return results, json.loads(Path("out/manifest.json").read_text())["runs"][-1]["trials_computed"]


def test_resuming_the_first_release_computes_only_the_estimator_whose_numerics_changed():
    results, computed = resumed("format-1")
    table = results.results
    assert computed == table["trials"][table["estimator"] == "cumulant-fit"].sum() == 3


def test_a_folder_of_57b5209_resumes_with_nothing_to_compute():
    results, computed = resumed("format-1-57b5209", PYTHON_PLUGIN)
    assert (computed, results.status) == (0, "complete")


@pytest.mark.parametrize("table", ["results", "arrays", "comparisons", "thresholds", "timings"])
def test_a_folder_of_57b5209_opens_whole(table):
    stored = Path(__file__).with_name("format-1-57b5209")
    shutil.copytree(stored, "out")
    Path(f"out/{table}.csv").unlink()
    foha_dist.report("out", figures=False)
    old = pd.read_csv(stored / f"{table}.csv")
    pd.testing.assert_frame_equal(pd.read_csv(f"out/{table}.csv")[old.columns], old, rtol=1e-7)
