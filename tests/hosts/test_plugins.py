"""A plugin travels to workers that share no disk with the host that submits it."""

import json
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import foha_dist
from tests.hosts.lab import HEAD, TOOLS, URL, WORKERS, disk, on, status
from tests.plugins.made import JOB, kept, shifted, write
from tests.support import wait_until

pytestmark = pytest.mark.hosts
LAPTOP = "h4"
WEIGHT_BYTES = 150_000_000


def submit_from_laptop(lab, job, files, **variables):
    """Write a study on a disk that only the laptop has, submit it, and switch the laptop off."""
    write({str(disk(LAPTOP) / "study" / name): text for name, text in files.items()})
    (disk(LAPTOP) / "job.yaml").write_text(json.dumps(job))
    words = ["submit", "/mnt/job.yaml", "--plugin", "/mnt/study/plugin.py", "--address", URL]
    job_id = subprocess.check_output(on(LAPTOP, TOOLS / "foha", *words, **variables), text=True)
    lab.power_off(LAPTOP)
    return job_id.strip()


def received_bytes(name):
    """Return what a host's network card has taken in. Its far end is in the test's own network."""
    words = ["ip", "-json", "-statistics", "link", "show", name]
    return json.loads(subprocess.check_output(words))[0]["stats64"]["tx"]["bytes"]


def test_large_weights_outlast_the_laptop_and_the_head_and_reach_each_node_once(lab, tmp_path):
    lab.open()
    lab.power_on(LAPTOP)
    weights = np.random.default_rng(0).integers(0, 256, WEIGHT_BYTES, np.uint8)
    (disk(LAPTOP) / "study").mkdir()
    weights.tofile(disk(LAPTOP) / "study/weights.bin")
    model = f"""
        import os, time, numpy as np
        from pathlib import Path
        MEAN = np.fromfile(Path(__file__).parents[1] / "weights.bin", np.uint8).mean()
        ORDERS = Path({str(tmp_path)!r})
        def shift():
            (ORDERS / os.environ["NODE_NAME"]).touch()
            if not (ORDERS / "hurry").exists():
                time.sleep(0.1)
            return MEAN / 100
    """
    files = {"plugin.py": shifted("shift()", "from net.model import shift"), "net/model.py": model}
    job_id = submit_from_laptop(lab, JOB | {"trials": 5000}, files | {".env": "KEY=1"})

    def await_both_workers():
        for name in WORKERS:
            (tmp_path / name).unlink(missing_ok=True)
        wait_until(lambda: all((tmp_path / name).exists() for name in WORKERS), 240)

    await_both_workers()
    lab.power_off(HEAD)
    time.sleep(3)
    lab.boot(HEAD)
    wait_until(lambda: (job := status(job_id)) and job.cores == len(WORKERS), 240)
    await_both_workers()
    (tmp_path / "hurry").touch()
    (row,) = foha_dist.watch(job_id, address=URL, out="out", figures=False).results.itertuples()

    assert (row.status, row.trials) == ("complete", 5000)
    assert row.rmse_deg == pytest.approx(weights.mean() / 100, rel=1e-9)
    for name in WORKERS:
        assert 1 < received_bytes(name) / WEIGHT_BYTES < 1.25, name
    assert kept() == {*files, "weights.bin"}
    (fetched,) = Path("out/plugins").glob("*/weights.bin")
    assert np.array_equal(np.fromfile(fetched, np.uint8), weights)


def test_a_worker_that_lacks_a_package_is_named_and_passed_over(lab, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", "/mnt/packages", prepend=":")
    lab.power_on(LAPTOP)
    for name in (LAPTOP, HEAD, WORKERS[0]):
        write({str(disk(name) / "packages/solver_kit.py"): "import time\nwait = time.sleep"})
    lab.open()
    files = {
        "plugin.py": shifted(
            "late()", "def late():\n    import solver_kit\n    return solver_kit.wait(0.05) or 2"
        )
    }
    job_id = submit_from_laptop(lab, JOB | {"trials": 200}, files)
    done = foha_dist.watch(job_id, address=URL, out="out", figures=False)
    assert done.status == "complete" and done.results["rmse_deg"][0] == 2
    assert f"{WORKERS[1]} lacks solver_kit" in foha_dist.logs(job_id, address=URL)

    lab.power_off(WORKERS[0])
    lab.power_on(LAPTOP)
    job_id = submit_from_laptop(lab, JOB | {"name": "stranded"}, files)
    wait_until(lambda: status(job_id).ended, 240)
    assert f"{WORKERS[1]} lacks solver_kit" in status(job_id).reason
