from pathlib import Path

import numpy as np
import psutil
import pytest

import foha_dist
from foha_dist import InputError
from foha_dist.trials.preparation import prepare
from tests.plugins.made import JOB, kept, run_frozen, run_unrehearsed, write
from tests.support import ROOT, SMALL, run_here, table_bytes, wait_until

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


STUDY = {
    "s/mine.m": """
        function [angles, info] = mine(X, positions, spacing, D)
          addpath(genpath(fullfile(fileparts(mfilename('fullpath')), 'lib')));
          addpath('ELSEWHERE');
          load('w.txt');
          shift = w + in_lib() + hidden() + kit.inner() + feval(fliplr('deman')) + outside()
          figure; plot(1:3); hold on; grid on;
          angles = [10, 40] + shift;
          info = struct('shift', shift, 'spectrum', 1:3);
          if real(X(1)) > 0
            warning('mine:slow', 'slow at %g', real(X(1)));
          end
          out = fopen('calls.txt', 'a'); fprintf(out, '.'); fclose(out);
        end
    """,
    "s/w.txt": "1",
    "s/old/in_lib.m": "unrelated",
    **{
        f"{folder}/{name}.m": f"function n = {name}()\n  n = 1;\nend"
        for folder, name in [
            *(("s/lib/deep", "in_lib"), ("s/private", "hidden"), ("s/+kit", "inner")),
            *(("s", "named"), ("s", "unused"), ("far", "outside")),
        ]
    },
}


@octave
def test_a_folder_of_matlab_files_runs_as_it_is_and_is_never_stale(tmp_path, caplog):
    write({name: text.replace("ELSEWHERE", str(tmp_path / "far")) for name, text in STUDY.items()})
    (row,) = run_here(JOB, plugin="s/mine.m").results.to_dict("records")
    assert row["rmse_deg"] == row["extras.shift"] == 6, row["reason"]
    assert kept() == STUDY.keys() - {"s/old/in_lib.m", "s/unused.m"}
    job = JOB | {"estimators": "music"}
    positive = sum(foha_dist.simulate(job, n).snapshots[0, 0].real > 0 for n in range(8))
    assert row["warned"] == positive and caplog.text.count("slow at") == 1
    assert caplog.text.count("shift = 6") == 1 and "`spectrum` is left out" in caplog.text
    assert len(Path("s/calls.txt").read_text()) > 8

    frozen = prepare(JOB, (), "s/mine.m").plugin
    for name in kept() - {"s/mine.m"}:
        write({name: STUDY[name].replace("1", "2")})
    assert run_frozen(frozen, "frozen").results["rmse_deg"][0] == 6
    assert run_here(JOB, plugin="s/mine.m").results["rmse_deg"][0] == 12


@octave
def test_two_plugins_each_have_their_own_helper_and_any_file_name():
    for name, shift in (("one", 1), ("the-other", 2)):
        code = "function a = f(X, p, s, D)\n  a = [10, 40] + utils();\nend"
        helper = f"function n = utils()\n  n = {shift};\nend"
        write({f"{shift}/{name}.m": code, f"{shift}/utils.m": helper})
    done = run_unrehearsed(["1/one.m", "2/the-other.m"], estimators=["one", "the-other"])
    assert done.results["rmse_deg"].tolist() == [1, 2] and not done.results["warned"].any()


@octave
def test_a_complex_arcsine_fails_its_trial_and_unset_extras_are_no_error():
    body = "if false, info = 1; end\nangles = [10, asind(0.5 + (real(X(1)) > 0))];"
    Path(function(body)).write_text(
        Path("mine.m").read_text().replace("angles", "[angles, info]", 1)
    )
    done = run_unrehearsed("mine.m")
    job = JOB | {"estimators": "music"}
    positive = sum(foha_dist.simulate(job, n).snapshots[0, 0].real > 0 for n in range(8))
    assert done.status == "complete" and done.results["failed"][0] == positive


@octave
def test_random_numbers_differ_by_trial_and_not_by_run():
    function("angles = [rand(), 10 + randn()];")
    run_unrehearsed("mine.m", "pieces", trials=3)
    draws = np.stack(run_unrehearsed("mine.m", "pieces").trials()["estimates_deg"])
    run_unrehearsed("mine.m", "whole")
    assert len(np.unique(draws)) == draws.size and table_bytes("pieces") == table_bytes("whole")


@octave
@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("cvx_begin quiet\nvariable x(3) complex\ncvx_end", "`cvx_begin` is part of CVX"),
        ("a = musicdoa(X, 2);", "Phased Array System Toolbox"),
        ("a = input('which? ');", "no keyboard"),
    ],
)
def test_check_names_a_missing_toolbox_through_the_users_files(call, cause, foha):
    write({function("angles = solve(X);"): Path("mine.m").read_text(), "job.yaml": repr(JOB)})
    write({"solve.m": f"function a = solve(X)\n{call}\nend"})
    status, _, error = foha("check", "job.yaml", "--plugin", "mine.m")
    assert status == 1 and cause in error and "in mine.m:2" in error and "in solve.m:2" in error


@octave
def test_results_below_it_and_a_path_that_it_puts_back_leave_nothing_stale():
    body = (
        "addpath(genpath(fileparts(mfilename('fullpath'))));\n"
        "addpath('../far'); angles = [10, 40] + near() + outside(); rmpath('../far');"
    )
    helpers = {"s/utils/near.m": 1, "far/outside.m": 1}
    write({"s/mine.m": Path(function(body)).read_text()})
    for edited in (None, *helpers):
        if edited:
            helpers[edited] = 3
        for name, value in helpers.items():
            write({name: f"function n = {Path(name).stem}()\n  n = {value};\nend"})
        done = run_here(JOB, "s/results", plugin="s/mine.m")
        assert done.results["rmse_deg"][0] == sum(helpers.values())
        assert done.results["caveat"].isna().all() and not done.results["warned"].any()
    assert kept("s/results") == {"s/mine.m", *helpers}
