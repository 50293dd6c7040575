"""The Jobs API, against a real head on loopback."""

import base64
import contextlib
import hashlib
import json
import os
import re
import secrets
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import foha_dist
from foha_dist import FohaError
from foha_dist.cluster.startup import QUIET, environment, private_home, private_settings
from foha_dist.service.transfer import parse_transfer
from tests.support import ROOT, SMALL, table_bytes, wait_until

TOKEN = secrets.token_hex(32)


def free_ports(count):
    with contextlib.ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            for _ in range(count)
        ]


@pytest.fixture(scope="module")
def head():
    """Yield the head's URL and its home, under which it keeps results."""
    port, dashboard, agent = free_ports(3)
    tools, url = Path(sys.executable).parent, f"http://127.0.0.1:{dashboard}"
    with private_home() as home, environment({"RAY_AUTH_TOKEN": TOKEN, "no_proxy": "127.0.0.1"}):
        settings = os.environ | private_settings(home) | QUIET | {"RAY_AUTH_TOKEN": TOKEN}
        settings |= {
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "PATH": f"{tools}{os.pathsep}{os.environ['PATH']}",
        }
        words = f"""start --head --block --node-ip-address 127.0.0.1 --dashboard-host 127.0.0.1
            --disable-usage-stats --port {port} --dashboard-port {dashboard}
            --dashboard-agent-listen-port {agent} --num-cpus 2 --temp-dir {home}
            --min-worker-port 0 --max-worker-port 0 --object-store-memory {80 << 20}"""
        with (home / "head.log").open("w") as log:
            process = subprocess.Popen(
                [tools / "ray", *words.split()],
                env={k: v for k, v in settings.items() if v is not None},
                stdout=log,
                stderr=log,
                cwd=home,
            )

        def answers():
            assert process.poll() is None, (home / "head.log").read_text()
            with contextlib.suppress(FohaError):
                return foha_dist.jobs(address=url) == []

        try:
            wait_until(answers)
            yield url, home
        finally:
            process.terminate()
            process.wait(60)


@pytest.mark.slow
def test_submit_follow_cancel_resubmit_and_fetch(head, trouble, foha):
    url, home = head
    submit = ["submit", trouble.job, "--plugin", trouble.plugin, "--address", url]
    trouble.order("dawdle")
    status, out, _ = foha(*submit)
    (first,) = out.split()
    assert status == 0
    wait_until(lambda: list(home.glob("foha-results/small/trials/*.parquet")))
    wait_until(lambda: foha_dist.status(first, address=url).seconds_left)
    assert "running" in foha("status", first, "--address", url)[1]
    assert foha_dist.fetch(first, address=url, out="out", figures=False).status == "partial"
    assert "cancelled" in foha("cancel", first, "--address", url)[1]
    assert "interrupt" in (home / "foha-results/small/results.csv").read_text()

    trouble.hurry()
    status, out, _ = foha(*submit, "--wait")
    (second,) = out.split()
    assert status == 0 and "of the trials already" in foha("logs", second, "--address", url)[1]
    assert foha("fetch", second, "--address", url, "--out", "out", "--no-figures")[0] == 0
    assert table_bytes("out") == trouble.undisturbed
    listed = json.loads(foha("jobs", "--address", url, "--json")[1])
    assert [(job["id"], job["state"]) for job in listed] == [
        (first, "cancelled"),
        (second, "complete"),
    ]
    assert listed[1]["trials_done"] == 1600
    written = [
        *Path("out").rglob("*"),
        *home.glob("foha-results/**/*"),
        *home.glob("session_2*/logs/job-driver*"),
    ]
    assert not any(TOKEN.encode() in path.read_bytes() for path in written if path.is_file())
    sent = list(home.glob("session_2*/logs/job-driver-foha-send*"))
    assert sent and not any(b"foha-file" in path.read_bytes() for path in sent)


@pytest.mark.slow
def test_a_submitted_job_takes_its_plugins_and_options_along(head):
    job, plugins = (
        ROOT / "examples/pencil.yaml",
        [ROOT / "examples/pencil.py", ROOT / "examples/plugin.py"],
    )
    given = {"plugin": plugins, "overrides": {"trials": 6, "distortion": "one-bit"}}
    job_id = foha_dist.submit(job, address=head[0], **given)
    foha_dist.watch(job_id, address=head[0], out="there", figures=False)
    assert foha_dist.run(job, out="here", workers=0, figures=False, **given).status == "complete"
    assert table_bytes("there") == table_bytes("here")


def job_processes(job_id):
    """Return a job's keeper, then its driver."""
    found = [
        each
        for each in psutil.Process().children(recursive=True)
        if any(
            word.endswith(f"/.jobs/{job_id}") for word in each.as_dict(["cmdline"])["cmdline"] or ()
        )
    ]
    return sorted(found, key=lambda each: len(each.cmdline()))


@pytest.mark.slow
def test_a_killed_driver_comes_back_and_a_killed_keeper_is_resumed(head, trouble, foha):
    url, root = head[0], str(Path("a root's $name").absolute())
    trouble.order("dawdle")
    job_id = foha_dist.submit(
        trouble.job, plugin=trouble.plugin, address=url, root=root, mirror=Path("copy").absolute()
    )
    trouble.plugin.unlink()
    assert foha_dist.resume(address=url) == []
    job_processes(job_id)[-1].kill()
    wait_until(lambda: "starting again" in foha_dist.logs(job_id, address=url))
    assert "killed by SIGKILL" in foha_dist.logs(job_id, address=url)
    for process in wait_until(lambda: len(both := job_processes(job_id)) == 2 and both):
        process.kill()
    wait_until(lambda: "resume" in (foha_dist.status(job_id, address=url).waiting_for or ""))
    assert foha_dist.status(job_id, address=url).seconds_left is None
    trouble.hurry()
    assert foha("resume", "--address", url)[:2] == (0, f"{job_id}\n")
    assert foha("watch", job_id, "--address", url, "--out", "out", "--no-figures")[0] == 0
    assert table_bytes("out") == table_bytes("copy") == trouble.undisturbed


@pytest.mark.slow
def test_a_job_that_keeps_dying_fails_with_the_reason(head):
    Path("p.py").write_text(
        "import os, sys\nif sys.orig_argv[-1] == 'drive': os.abort()\n"
        "ESTIMATORS = {'f': lambda *_: []}"
    )
    with pytest.raises(FohaError, match=r"died 5 times with no progress.*SIGABRT"):
        foha_dist.submit(SMALL | {"name": "doomed"}, plugin="p.py", address=head[0])
    assert foha_dist.jobs(address=head[0])[-1].state == "failed"


@pytest.mark.slow
def test_a_cluster_that_lacks_a_dependency(head, tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "bare"], check=True)
    with pytest.raises(FohaError, match=r"^[^\n]*lacks .*numba[^\n]*$"):
        foha_dist.submit(SMALL, address=head[0], python=str(tmp_path / "bare/bin/python"))


@pytest.mark.slow
def test_a_wrong_token_an_unknown_job_and_no_head(head, foha, monkeypatch):
    assert foha("status", "absent", "--address", head[0])[0] == 2
    monkeypatch.setenv("RAY_AUTH_TOKEN", "wrong-secret")
    for url, cause in (
        (head[0], "refused the token"),
        (f"127.0.0.1:{free_ports(1)[0]}", "no Ray head answers"),
    ):
        status, _, err = foha("jobs", "--address", url)
        assert (
            status == 1
            and cause in err
            and len(err.splitlines()) == 1
            and "wrong-secret" not in err
        )


def sent(name, content=b"{}", checksum=None):
    checksum = checksum or hashlib.sha256(content).hexdigest()
    return f"foha-file {name} {checksum} {base64.b64encode(content).decode()}\n"


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        (sent("../job.yaml") + "foha-end", "no part of a results folder"),
        (
            sent("trials/../../0123456789abcdef0123.parquet") + "foha-end",
            "no part of a results folder",
        ),
        (sent("manifest.json", checksum="00") + "foha-end", "damaged"),
        (sent("manifest.json"), "cut short"),
    ],
)
def test_a_bad_transfer_is_refused(log, cause):
    with pytest.raises(FohaError, match=cause):
        parse_transfer(log)


@pytest.mark.slow
def test_the_tutorial_runs_as_written(head):
    """Nodes are started on the test hosts elsewhere; here the head is the fixture's."""
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    for name, text in re.findall(r"`([\w.]+)`:\n\n```(?:python|yaml)\n(.*?)```", page, re.DOTALL):
        Path(name).write_text(text, encoding="utf-8")
    blocks = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    script = "".join(block for block in blocks if "foha node" not in block)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    settings = os.environ | {"PATH": path, "FOHA_ADDRESS": head[0]}
    subprocess.run(["bash", "-euc", script], env=settings, check=True)
    assert Path("ospa.pdf").read_bytes().startswith(b"%PDF")
    assert set(foha_dist.report("results/night", figures=False).results["trials"]) == {200}
    verdicts = foha_dist.compare("results/idea", against="foha-cna", figures=False)
    resolution = verdicts[verdicts["metric"] == "ospa_deg"]
    assert "better" in set(resolution["verdict"])
