from pathlib import Path

import numpy as np
import psutil
import pytest

import foha_dist
from foha_dist import InputError
from tests.support import ROOT, SMALL, run_here, wait_until

ULA = SMALL | {"arrays": "ula", "sensors": 8}
EXAMPLE = ROOT / "examples/esprit.m"
octave = pytest.mark.octave


def function(body, more=""):
    Path("mine.m").write_text(
        f"function angles = mine(X, positions, spacing, D{more})\n{body}\nend\n"
    )
    return "mine.m"


def octaves():
    return [
        each
        for each in psutil.process_iter(["name", "status"])
        if "octave" in each.info["name"] and each.info["status"] != "zombie"
    ]


def test_a_missing_octave_is_named_before_any_work(foha, monkeypatch):
    monkeypatch.setenv("PATH", "")
    words = ["--plugin", EXAMPLE, "--set", "estimators=esprit", "--out", "out"]
    status, _, error = foha("run", ROOT / "jobs/quickstart.yaml", *words)
    assert status == 2 and "needs GNU Octave" in error and not Path("out").exists()


def test_a_script_is_not_an_estimator():
    Path("mine.m").write_text("angles = 3;")
    with pytest.raises(InputError, match="must begin `function angles"):
        run_here(plugin="mine.m", estimators="mine")


@octave
def test_the_example_runs_on_ray_and_agrees_with_numpy():
    before, job = set(octaves()), ULA | {"estimators": "esprit"}
    done = foha_dist.run(
        job, plugin=[EXAMPLE, ROOT / "examples/plugin.py"], workers=2, figures=False
    )
    trials = done.trials()
    assert len(trials) == 12
    for row in trials.itertuples():
        signal = np.linalg.svd(foha_dist.simulate(ULA, row.trial).snapshots)[0][:, :3]
        steps = np.angle(np.linalg.eigvals(np.linalg.pinv(signal[:-1]) @ signal[1:]))
        assert row.estimates_deg == pytest.approx(np.degrees(np.arcsin(np.sort(steps) / np.pi)))
    wait_until(lambda: set(octaves()) <= before, 30)


@octave
def test_one_octave_serves_every_trial_and_options_arrive_as_data():
    text = "a'); exit(1); %\\é"
    body = (
        f"disp('chatter'); angles = [mod(getpid(), 80), k(2), numel(word) - {len(text.encode())}];"
    )
    entry = {"name": "mine", "options": {"word": text, "k": [1, -7.5]}}
    trials = run_here(plugin=function(body, ", k, word"), estimators=[entry]).trials()
    (angles,) = {tuple(each) for each in trials["estimates_deg"]}
    assert angles[:2] == (-7.5, 0)


@octave
@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("a = 1;\nangles = X(99, 1);", r"mine.m:3: .*out of bound"),
        ("angles = helper();\nend\nfunction a = helper()\nerror('no luck');", "mine.m:5: no luck"),
        ("angles = 1i;", "real angles"),
        ("exit(3);", "Octave ended, with status 3"),
        ("while true, end", "longer than trial_timeout"),
    ],
)
def test_a_fault_costs_its_point_and_is_explained(body, cause):
    before = set(octaves())
    table = run_here(
        ULA, plugin=function(body), estimators=["mine", "music"], trial_timeout=3
    ).results
    assert table["status"].tolist() == ["error", "complete"]
    assert table["reason"].str.contains(cause)[0], table["reason"][0]
    wait_until(lambda: set(octaves()) <= before, 30)


@octave
def test_a_syntax_error_is_found_before_any_work():
    with pytest.raises(InputError, match=r"mine\.m:3: "):
        run_here(plugin=function("a = 1;\nangles = (2 +* ;"), estimators="mine")
