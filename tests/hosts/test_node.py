"""`foha node`: what it says, what it opens, and what it leaves."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

import foha_dist
from tests.hosts.lab import HEAD, TOOLS, URL, WORKERS, disk, on, processes, status
from tests.support import SMALL, run_here, table_bytes, wait_until

pytestmark = pytest.mark.hosts


@pytest.fixture
def oldest():
    return Path(os.environ["FOHA_TEST_OLDEST"], "bin")


def run_on(name, *words, **variables):
    return subprocess.run(
        on(name, *words, **variables), capture_output=True, text=True, timeout=200
    )


def ray_version(tools):
    script = "import ray; print(ray.__version__)"
    return subprocess.check_output([tools / "python", "-c", script], text=True).strip()


def test_a_new_lab_follows_the_commands_that_the_head_prints(lab, monkeypatch):
    monkeypatch.delenv("RAY_AUTH_TOKEN")
    monkeypatch.setenv("PATH", f"{TOOLS}{os.pathsep}{os.environ['PATH']}")
    for name in (HEAD, WORKERS[0]):
        lab.power_on(name)
    with open("h1.log", "w") as log:
        lab.nodes[HEAD] = subprocess.Popen(
            on(HEAD, "foha", "node", "head", "--cores", 0), stdout=log, stderr=log
        )
    lab.await_log(HEAD, "not encrypted")
    join, submit = map(shlex.split, re.findall(r"^ +(foha .*)", lab.log(HEAD), re.M))
    token = disk(HEAD) / "home/.ray/auth_token"
    assert token.stat().st_mode & 0o077 == 0 and token.read_text().strip() not in lab.log(HEAD)
    listening = run_on(HEAD, "ss", "-Hltn").stdout
    assert "127.0.0.1:8265" in listening and ":10001" not in listening

    Path("job.yaml").write_text(str(SMALL))
    sent = run_on(HEAD, *submit)
    assert sent.returncode == 0 and "no cores" in sent.stderr
    where = [sent.stdout.strip(), *submit[-2:]]
    said = run_on(HEAD, "foha", "status", *where).stdout
    assert "waiting for cores" in said and "left" not in said
    refused = run_on(WORKERS[0], *join)
    assert refused.returncode == 2 and "no token" in refused.stderr
    shutil.copytree(token.parent, disk(WORKERS[0]) / "home/.ray")
    lab.nodes[WORKERS[0]] = subprocess.Popen(on(WORKERS[0], *join))
    assert run_on(HEAD, "foha", "watch", *where, "--out", "out").returncode == 0
    assert table_bytes("out") == table_bytes(run_here(out="here").folder)


def test_a_wrong_token_and_another_ray_are_named(lab, oldest):
    lab.boot(HEAD)
    lab.power_on(WORKERS[0])
    lab.await_log(HEAD, "The head is up")
    wrong = run_on(WORKERS[0], TOOLS / "foha", "node", "join", HEAD, RAY_AUTH_TOKEN="not-it")
    assert wrong.returncode == 1 and "refused the token" in wrong.stderr
    other = run_on(WORKERS[0], oldest / "foha", "node", "join", HEAD)
    versions = f"has Ray {ray_version(TOOLS)} and this machine has Ray {ray_version(oldest)}"
    assert other.returncode == 1 and versions in other.stderr
    assert not processes(WORKERS[0])


@pytest.mark.parametrize("ray", ["newest", "oldest"])
def test_sigterm_leaves_nothing_and_the_next_start_resumes(ray, lab, oldest, trouble):
    lab.tools = oldest if ray == "oldest" else TOOLS
    lab.open()
    trouble.order("dawdle")
    job_id = foha_dist.submit(trouble.job, plugin=trouble.plugin, address=URL)
    done = wait_until(lambda: status(job_id).trials_done)
    for name in (WORKERS[0], HEAD):
        assert lab.stop_node(name) == 0
        assert not processes(name) and not list((disk(name) / "t").iterdir())
    saved = foha_dist.report(disk(HEAD) / "home/foha-results/small", figures=False)
    assert saved.results["trials"].sum() >= done
    trouble.hurry()
    lab.start_node(HEAD)
    wait_until(lambda: status(job_id))
    foha_dist.watch(job_id, address=URL, out="out", figures=False)
    assert table_bytes("out") == trouble.undisturbed
