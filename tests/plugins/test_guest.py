"""What a plugin does by accident changes no other result, and what it says is kept."""

import os
import random
import signal
import sys
import warnings
from pathlib import Path

import numpy as np
import psutil
import pytest
import scipy.stats

import foha_dist
from tests.plugins.made import ESPRIT, JOB, run_unrehearsed, shifted, write
from tests.support import table_bytes, wait_until


def estimator(body, before=""):
    lines = "".join(f"    {line}\n" for line in body.splitlines())
    return f"{before}\ndef mine(X, array, sources):\n{lines}ESTIMATORS = {{'mine': mine}}\n"


def test_writing_to_its_arguments_changes_no_other_estimator():
    write({"p.py": estimator("array.coupling[:] = 0\nX[:] = 0\nreturn [10, 40]")})
    scene = {"coupling": "paper", "coupling_known": True}
    beside = run_unrehearsed("p.py", estimators=["mine", "music"], **scene).results
    alone = run_unrehearsed("p.py", "alone", estimators="music", **scene).results
    assert beside["rmse_deg"].tolist() == [0, alone["rmse_deg"][0]]


def test_the_process_is_left_as_it_was_found(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["foha", "run", "--out", "out"])
    imports = "import argparse, io, os, signal, sys, tempfile, warnings, numpy as np\n"
    meddling = (
        "os.chdir(tempfile.mkdtemp(dir='.')); os.environ['MEDDLED'] = '1'; sys.path.append('x')\n"
        "np.seterr(all='raise'); warnings.simplefilter('error'); sys.stdout = io.StringIO()\n"
        "signal.signal(signal.SIGTERM, signal.SIG_IGN); np.random.seed(1)\nreturn [10, 40]"
    )
    write({"p.py": estimator(meddling, imports + "argparse.ArgumentParser().parse_args()")})

    def state():
        python = list(sys.path), list(sys.argv), sys.stdout, list(warnings.filters), os.stat
        generators = random.getstate(), np.random.get_state()[1].tolist()
        handler = signal.getsignal(signal.SIGTERM)
        return os.getcwd(), dict(os.environ), np.geterr(), handler, python, generators

    run_unrehearsed(write({"q.py": shifted(0)}), "first")  # which imports all that a run needs
    before = state()
    assert run_unrehearsed("p.py").status == "complete"
    assert state() == before and (tmp_path / "out/results.csv").exists()


def test_two_plugins_and_the_caller_each_have_their_own_utils(monkeypatch):
    for name, shift in (("a", 1), ("b", 2)):
        plugin = shifted("utils.SHIFT + __import__('utils').SHIFT", "import utils")
        write({f"{name}/p.py": plugin.replace("'mine'", repr(name))})
        write({f"{name}/utils.py": f"SHIFT = {shift}"})
    monkeypatch.syspath_prepend(Path(write({"c/utils.py": "SHIFT = 3"})).parent)
    import utils

    try:
        table = run_unrehearsed(["a/p.py", "b/p.py"], estimators=["a", "b"]).results
        assert table["rmse_deg"].tolist() == [2, 4] and sys.modules["utils"] is utils
    finally:
        del sys.modules["utils"]


def test_a_plugin_may_have_the_name_of_what_it_imports():
    write({"scipy.py": shifted("scipy.special.gamma(4)", "import scipy.special")})
    assert run_unrehearsed("scipy.py").results["rmse_deg"][0] == 6


def test_its_module_lasts_for_one_run():
    write({"p.py": shifted("len(calls.append(0) or calls)", "calls = []")})
    assert [run_unrehearsed("p.py", out, trials=1).results["rmse_deg"][0] for out in "ab"] == [1, 1]


def test_global_generators_are_seeded_for_each_trial():
    write(
        {
            "p.py": estimator(
                "return [np.random.rand(), random.random()]", "import random\n" + ESPRIT
            )
        }
    )
    run_unrehearsed("p.py", "pieces", trials=7)
    draws = np.stack(run_unrehearsed("p.py", "pieces", trials=200).trials()["estimates_deg"])
    assert scipy.stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    assert len(np.unique(draws)) == draws.size
    run_unrehearsed("p.py", "whole", trials=200)
    assert table_bytes("pieces") == table_bytes("whole")


@pytest.mark.torch
def test_pytorchs_generator_is_seeded_even_if_a_call_imports_it():
    write({"p.py": estimator("import torch\nreturn torch.rand(2, requires_grad=True)")})
    for workers in (0, 2):
        done = foha_dist.run(JOB, plugin="p.py", workers=workers, out=str(workers), figures=False)
    assert table_bytes("0") == table_bytes("2") and done.results["caveat"].isna().all()
    assert len(np.unique(np.stack(done.trials()["estimates_deg"]))) == 2 * JOB["trials"]


@pytest.mark.parametrize("method", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_a_pool_ends_and_leaves_no_process(method):
    before = f"""
import multiprocessing
context, kept = multiprocessing.get_context({method!r}), []
def negate(x):
    return -x
"""
    body = (
        "kept.append(context.Pool(1))\n"
        "with context.Pool(2) as pool:\n    return pool.map(negate, [-10, -40])"
    )
    earlier = set(psutil.Process().children())
    assert run_unrehearsed(write({"p.py": estimator(body, before)})).results["rmse_deg"][0] == 0

    def left():
        new = set(psutil.Process().children()) - earlier
        return [each for each in new if "resource_tracker" not in " ".join(each.cmdline())]

    wait_until(lambda: not left(), 10)


def test_numba_can_cache_its_functions():
    before = "import numba\n@numba.njit(cache=True)\ndef three():\n    return 3"
    assert run_unrehearsed(write({"p.py": shifted("three()", before)})).results["rmse_deg"][0] == 3


def test_warnings_are_counted_and_shown_once_and_so_is_printing(caplog, capfd):
    body = (
        "print('\\x1b[2Jchatter\\n' * 10_000)\n"
        "if X[0, 0].real > 0:\n    warnings.warn(f'no convergence at {X[0, 0]}')\nreturn [10, 40]"
    )
    done = run_unrehearsed(write({"p.py": estimator(body, "import warnings")}), trials=30)
    job = JOB | {"estimators": "music"}
    expected = sum(foha_dist.simulate(job, n).snapshots[0, 0].real > 0 for n in range(30))
    assert 0 < expected == done.results["warned"][0] < 30
    assert caplog.text.count("no convergence") == 1 and caplog.text.count("prints") == 1
    assert len(caplog.text) < 1000 and "\x1b[2J" not in caplog.text
    assert "".join(capfd.readouterr()).count("chatter") < 10
    assert "no convergence" in Path("out/manifest.json").read_text()


def test_extras_are_stored_with_their_trials_and_averaged():
    body = "x = X[0, 0].real\nreturn [10, 40], {'x': x} | ({'rare': 1} if x > 0 else {})"
    write({"p.py": estimator(body)})
    run_unrehearsed("p.py", estimators="music", trials=3)  # a shard with no such columns
    done = run_unrehearsed("p.py", estimators=["mine", "music"], trials=20)
    job = JOB | {"estimators": "music"}
    values = np.array([foha_dist.simulate(job, n).snapshots[0, 0].real for n in range(20)])
    mine, music = done.results.to_dict("records")
    trials = done.trials(mine["point"])
    assert trials["extras.x"].tolist() == values.tolist()
    assert trials["extras.rare"].notna().tolist() == (values > 0).tolist()
    interval = scipy.stats.ttest_1samp(values, 0).confidence_interval()
    cells = [mine[f"extras.x{end}"] for end in ("", "_lo", "_hi")]
    assert cells == pytest.approx([values.mean(), *interval])
    assert mine["extras.rare"] == 1 and np.isnan(music["extras.x"])
    assert foha_dist.plot("out", x="estimator", y="extras.x", out="x.svg").exists()
    foha_dist.report("out")
    assert f">{values.mean():.4g}<" in Path("out/report.html").read_text()


def test_on_error_counts_or_stops_whatever_is_stored():
    body = "if X[0, 0].real > 1:\n    raise ArithmeticError('stuck')\nreturn [11, 41]"
    write({"p.py": estimator(body)})
    job = JOB | {"estimators": "music"}
    raising = [n for n in range(40) if foha_dist.simulate(job, n).snapshots[0, 0].real > 1]
    (stopped,) = run_unrehearsed("p.py", "fresh", trials=40).results.to_dict("records")
    assert stopped["trials"] == raising[0] and "`on_error: count`" in stopped["reason"]

    (counted,) = run_unrehearsed("p.py", trials=40, on_error="count").results.to_dict("records")
    assert (counted["status"], counted["trials"], counted["rmse_deg"]) == ("complete", 40, 1)
    assert counted["raised"] == counted["failed"] == len(raising)
    assert counted["point"] == stopped["point"]
    run_unrehearsed("p.py", trials=40)
    assert table_bytes("out") == table_bytes("fresh")


@pytest.mark.parametrize(
    "fault", ["import absent_module", "raise MemoryError", "open('/absent/w')"]
)
def test_a_fault_of_the_machine_is_never_counted(fault):
    assert run_unrehearsed(write({"p.py": estimator(fault)}), on_error="count").status == "error"


@pytest.mark.slow
def test_on_ray_it_has_the_users_home_and_the_table_is_the_same(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    body = (
        "warnings.warn('careful')\nkeep = np.random.choice(200, 30)\n"
        "return esprit(X[:, keep], array, sources) + float((Path.home() / '.shift').read_text())"
    )
    before = ESPRIT + "import warnings\nfrom pathlib import Path"
    write({"study/p.py": estimator(body, before), "home/.shift": "1"})
    for workers in (0, 2):
        caplog.clear()
        done = foha_dist.run(
            JOB, plugin="study/p.py", workers=workers, out=str(workers), figures=False
        )
        assert caplog.text.count("careful") == 1
    assert table_bytes("0") == table_bytes("2") and done.results["warned"][0] == JOB["trials"]
    assert done.results["bias_deg"][0] == pytest.approx(1, abs=0.1)
