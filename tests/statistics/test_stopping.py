import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import foha_dist
from foha_dist.results.folder import Folder
from foha_dist.statistics.scores import SCORE
from foha_dist.statistics.stopping import Stopper, StoppingRule
from foha_dist.statistics.tally import Tally
from tests.support import SMALL, run_here, table_bytes, without_probe

RARE = SMALL | {"sensors": 6, "snr_db": -5, "precision": 0.1, "trials": 400}


def computed():
    return json.loads(Path("out/manifest.json").read_text())["runs"][-1]["trials_computed"]


@pytest.mark.parametrize("seed", range(3))
def test_a_point_whose_rare_misses_have_not_come_does_not_stop(seed):
    """About one trial in a thousand misses here, which makes the RMSE five times the usual."""
    assert run_here(RARE, seed=seed).results["stopped_by"][0] == "trials"


def test_a_point_with_no_misses_stops_early_and_resumes_as_stopped():
    row = run_here(RARE, snr_db=10).results.iloc[0]
    assert row["stopped_by"] == "precision" and computed() <= 3 * row["trials"]
    assert row["trials"] == without_probe(RARE | {"snr_db": 10}, "old").results["trials"][0] < 400
    table = table_bytes("out")
    assert table_bytes(run_here(RARE, snr_db=10).folder) == table and computed() == 0
    assert table_bytes(foha_dist.merge(["out"], out="copy", figures=False).folder) == table


def test_a_folder_stopped_before_there_were_probes_keeps_its_row():
    without_probe(RARE, "out")
    assert b"probed" not in Path(f"out/plans/{Folder(Path('out')).runs[0].plan}.json").read_bytes()
    assert foha_dist.report("out", figures=False).results["stopped_by"][0] == "precision"


@pytest.mark.slow
def test_an_estimator_that_refuses_the_probe_runs_to_the_cap_with_no_error():
    Path("p.py").write_text(
        "def f(x, array, sources):\n    return [-20 + x[0, 199].real / 9, 10, 45]\n"
        "ESTIMATORS = {'f': f}"
    )
    for _ in range(2):
        table = run_here(RARE, plugin="p.py", estimators="f").results
        assert table[["status", "stopped_by", "trials"]].values.tolist() == [
            ["complete", "trials", 400]
        ]
    assert computed() == 0


def test_max_misses_stops_at_that_miss():
    table = run_here(max_misses=7, trials=150, sweep={"snr_db": [-9, 20]}).results
    found = run_here(out="all", trials=150, snr_db=-9).trials()["found"]
    assert table["trials"].tolist() == [np.flatnonzero(found < 3)[6] + 1, 150]
    assert table["stopped_by"].tolist() == ["max_misses", "trials"]


@given(st.integers(0, 10**6), st.sampled_from([None, 0.1, 0.3]), st.sampled_from([None, 1, 5]))
def test_where_a_point_stops_does_not_depend_on_the_order_of_its_trials(seed, precision, most):
    rng = np.random.default_rng(seed)
    rule = StoppingRule(trials=300, sources=1, precision=precision, min_trials=20, max_misses=most)
    scores = np.zeros((2, 300), SCORE)
    scores["found"] = rng.random((2, 300)) > rng.choice([0, 0.02, 0.2], (2, 1))
    scores["mse_deg2"] = rng.chisquare(3, (2, 300)) * np.where(scores["found"], 1, 1000)
    whole, growing = (Tally(), Tally()), (Tally(), Tally())
    for tally, own in zip(whole, scores, strict=True):
        tally.add(np.arange(300), own)
    expected, stopper = Stopper(rule, *whole).goal(), Stopper(rule, *growing)
    for _ in range(2000):  # it is given only what it asks for, in any order
        if (goal := stopper.goal()).stopped_by:
            break
        for tally, own, stop in zip(growing, scores, (goal.wanted, goal.probe_wanted), strict=True):
            if lacking := [trial for gap in tally.missing(stop) for trial in gap]:
                chosen = np.unique(rng.choice(lacking, 12))
                tally.add(chosen, own[chosen])
    assert goal == expected and expected.stopped_by
