"""deploy/slurm.sh on a real Slurm, whose two nodes are shared by two jobs."""

import contextlib
import os
import subprocess
from pathlib import Path

import pytest

from tests.hosts.lab import TOOLS, disk, on, processes
from tests.support import ROOT, table_bytes, wait_until

pytestmark = pytest.mark.hosts
NODES = ("h1", "h2")


@pytest.fixture
def slurm(lab, monkeypatch):
    monkeypatch.setenv("PATH", f"{TOOLS}{os.pathsep}{os.environ['PATH']}")
    lab.adopt("h0", *NODES)
    subprocess.run(["bash", ROOT / "tests/hosts/slurm"], check=True)
    monkeypatch.setenv("SLURM_CONF", f"{os.environ['TESTNET']}/slurm/slurm.conf")
    yield lambda *words: subprocess.check_output(on("h0", *words), text=True).strip()
    for log in sorted(Path().glob("slurm-*.out")):
        print(f"{log}:\n{log.read_text()}")


def test_two_jobs_at_once_with_port_10001_taken_and_one_requeued(slurm, lab, trouble):
    squat = "import socket, time; held = socket.create_server(('', 10001)); time.sleep(1200)"
    for name in NODES:
        lab.nodes[name] = subprocess.Popen(on(name, "python", "-c", squat))
        wait_until(lambda name=name: b":10001" in subprocess.check_output(on(name, "ss", "-ltn")))

    def state():
        files = [*Path("/tmp").glob("foha*"), *Path("/tmp").glob("ray*")]
        files += [path for name in NODES for path in (disk(name) / "t").iterdir()]
        return {*files, *(each for name in NODES for each in processes(name))}

    wait_until(lambda: slurm("sinfo", "-hN", "-o", "%t").split() == ["idle"] * len(NODES))
    before = state()
    trouble.order("dawdle")
    script = ["--nodes=2", "--cpus-per-task=1", "--mem-per-cpu=3G", ROOT / "deploy/slurm.sh"]
    run = [trouble.job, "--plugin", trouble.plugin, "--no-figures", "--out"]
    ids = {out: slurm("sbatch", "--parsable", *script, *run, out) for out in ("one", "and two")}

    def output(out):
        return path.read_text() if (path := Path(f"slurm-{ids[out]}.out")).exists() else ""

    def both_compute():
        assert len(slurm("squeue", "--noheader").splitlines()) == 2
        return all("on 2 cores, about" in output(o) and any(Path(o).glob("trials/*")) for o in ids)

    wait_until(both_compute, 240)
    slurm("scontrol", "requeue", ids["one"])
    wait_until(lambda: slurm("squeue", "-h", "-j", ids["one"], "-o", "%T") == "PENDING")
    trouble.hurry()
    slurm("scontrol", "update", f"JobId={ids['one']}", "StartTime=now")  # Slurm would wait 2 min
    wait_until(lambda: not slurm("squeue", "--noheader"), 400)
    for out, job in ids.items():
        assert "JobState=COMPLETED" in slurm("scontrol", "show", "job", job)
        assert table_bytes(out) == trouble.undisturbed
    assert "of the trials already" in output("one") and "already" not in output("and two")
    with contextlib.suppress(AssertionError):  # Slurm's own processes take a moment
        wait_until(lambda: state() <= before, 20)
    assert sorted(map(str, state() - before)) == []
