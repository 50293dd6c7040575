"""On one private Ray: budgets, and everything that can go wrong short of losing a node."""

import contextlib
from pathlib import Path

import psutil
import pytest

import foha_dist
from foha_dist.arrays.coarray import min_spacing
from foha_dist.cluster import workers
from tests.support import SMALL, brute_reach, run_here, table_bytes

pytestmark = pytest.mark.usefixtures("local_ray")


def run_on_ray(out="ray", plugin=None, **changes):
    return foha_dist.run(SMALL | changes, out=out, plugin=plugin, figures=False)


def test_two_workers_give_the_table_of_this_process():
    job = {
        "trials": 40,
        "sensors": 9,
        "estimators": ["ss-music", "cumulant-fit"],
        "sweep": {"coupling": ["none", "paper"]},
    }
    assert table_bytes(run_on_ray(**job).folder) == table_bytes(run_here(**job).folder)


def test_a_killed_worker(trouble):
    trouble.run_with(lambda: trouble.order("die"))
    assert (trouble.orders / "die-taken").exists()


@pytest.mark.slow
def test_a_frozen_worker(trouble, monkeypatch, caplog):
    monkeypatch.setattr(workers, "GRACE_SECONDS", 1)
    try:
        trouble.run_with(lambda: trouble.order("freeze"))
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(int((trouble.orders / "freeze-taken").read_text())).kill()
    assert "deadline" in caplog.text


def test_a_killed_aggregator(trouble, caplog):
    def kill():
        for child in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if "ray::Aggregator" in " ".join(child.cmdline()):
                    child.kill()

    trouble.run_with(kill)
    assert "aggregator was lost" in caplog.text


@pytest.mark.slow
def test_a_truncated_shard(trouble):
    trouble.run()
    shard = max(Path("out/trials").iterdir())
    shard.write_bytes(shard.read_bytes()[:500])
    assert table_bytes(trouble.run().results.folder) == trouble.undisturbed
    assert Path("out/damaged", shard.name).exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("failure", "cause"), [("1 / 0", "ZeroDivisionError"), ("os._exit(9)", "its worker died")]
)
def test_a_point_that_fails_names_its_trial_and_the_rest_finish(failure, cause, caplog):
    source = "import os\ndef f(x, array, sources):\n    {}\n    return [x[0, 0].real, 10, 45]\n"
    source += "ESTIMATORS = {{'f': f}}"
    Path("p.py").write_text(source.format("pass"))
    marker = next(
        each
        for each in run_here(plugin="p.py", estimators="f").trials()["estimates_deg"][2]
        if each not in (10, 45)
    )
    Path("p.py").write_text(source.format(f"if x[0, 0].real == {marker}: {failure}"))
    results = run_on_ray(plugin="p.py", estimators=["f", "ss-music"])
    assert results.status == "error" and f"trial 2: {cause}" in caplog.text
    assert results.results[["status", "trials"]].values.tolist() == [["error", 2], ["complete", 12]]
    assert results.results["reason"][0].startswith(f"trial 2: {cause}")


@pytest.mark.slow
def test_precision_stops_each_point_at_the_same_prefix_however_it_runs():
    job = {"trials": 200, "precision": 0.13, "min_trials": 20, "snapshots": 800}
    job |= {"sweep": {"snr_db": [-9, 10]}}
    run_here(out="ray", **job | {"precision": 0.0001, "trials": 150})
    table = run_on_ray(**job).results
    assert table_bytes("ray") == table_bytes(run_here(**job).folder)
    table["half_width"] = (table["rmse_hi_deg"] - table["rmse_lo_deg"]) / 2 / table["rmse_deg"]
    early, capped = (table.set_index("stopped_by").loc[why] for why in ("precision", "trials"))
    assert 20 < early["trials"] < 200 and early["half_width"] <= 0.13
    assert capped["trials"] == 200 and capped["half_width"] > 0.13
    fixed = run_here(
        out="fixed", snapshots=800, trials=int(early["trials"]), snr_db=float(early["snr_db"])
    )
    assert fixed.results["rmse_deg"][0] == early["rmse_deg"]


def test_a_time_budget_exits_3_with_true_counts(foha):
    Path("job.yaml").write_text(
        str(SMALL | {"trials": 10**7, "max_time": "1s", "sweep": {"snr_db": [0, 5]}})
    )
    assert foha("run", "job.yaml", "--out", "out", "--no-figures")[0] == 3
    results = foha_dist.report("out", figures=False)
    assert set(results.results["stopped_by"]) == {"max_time"} and results.status == "partial"
    assert results.results["trials"].sum() == len(results.trials())


@pytest.mark.slow
def test_a_search_keeps_to_its_limits():
    found = foha_dist.search(6, seconds=1, min_spacing=2, max_aperture=50)
    assert min_spacing(found.positions) >= 2 and found.aperture <= 50 and len(found.positions) == 6
    assert found.dof == 2 * brute_reach(found.positions) + 1 > 50
