"""The command as a process of its own, with the Ray that it starts."""

import contextlib
import ipaddress
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

from foha_dist.cluster.startup import private_home, private_settings, quiet_ray
from tests.support import table_bytes, wait_until


@contextlib.contextmanager
def command(*arguments):
    words = [sys.executable, "-m", "foha_dist", *map(str, arguments)]
    with open("stdout", "w") as out, open("stderr", "w") as err:
        process = psutil.Popen(words, stdout=out, stderr=err, start_new_session=True)
    try:
        yield process
    finally:
        if process.poll() is None:
            process.kill()


@contextlib.contextmanager
def half_done(trouble, workers):
    trouble.order("dawdle")
    with command(
        "run", trouble.job, "--plugin", trouble.plugin, "--out", "out", "--workers", workers
    ) as process:
        wait_until(lambda: list(Path("out").glob("trials/*.parquet")) or process.poll() is not None)
        assert process.poll() is None, Path("stderr").read_text()
        yield process
    trouble.hurry()


def ray_home(process):
    return next(
        Path(each.path).parent for each in process.open_files() if each.path.endswith("owner.lock")
    )


def all_gone(processes):
    def gone(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE or not process.is_running()
        return True

    return all(map(gone, processes))


@pytest.mark.slow
def test_sigkill_then_resuming_with_one_worker(trouble):
    with half_done(trouble, 2) as process:
        children, home = process.children(recursive=True), ray_home(process)
        agents = {child for child in children if "Agent" in " ".join(child.cmdline())}
        process.kill()
        process.wait()
    stored = len(pd.read_parquet("out/trials"))
    assert table_bytes(trouble.run(workers=1).results.folder) == trouble.undisturbed
    assert (
        json.loads(Path("out/manifest.json").read_text())["runs"][-1]["trials_computed"]
        <= 1600 - stored
    )
    wait_until(lambda: all_gone(set(children) - agents))
    assert not home.exists()
    for agent in agents:  # Ray's own, which would leave by themselves after a minute
        with contextlib.suppress(psutil.NoSuchProcess):
            agent.kill()


def test_ctrl_c_saves_and_ray_stays_on_loopback_and_leaves_nothing(trouble):
    with half_done(trouble, 2) as process:
        children, home = process.children(recursive=True), ray_home(process)
        addresses = set()
        for member in (process, *children):
            with contextlib.suppress(psutil.NoSuchProcess):
                addresses |= {
                    end.ip
                    for each in member.net_connections("inet")
                    for end in (each.laddr, each.raddr)
                    if end
                }
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        assert process.wait(120) == 130
    assert addresses and all(
        ipaddress.ip_address(each.removeprefix("::ffff:")).is_loopback for each in addresses
    )
    wait_until(lambda: all_gone(children))
    assert not home.exists() and "same command to resume" in Path("stderr").read_text()
    table = pd.read_csv("out/results.csv")
    assert set(table["status"]) == {"partial"} and set(table["stopped_by"]) == {"interrupt"}
    assert table["trials"].sum() == len(pd.read_parquet("out/trials")) > 0
    assert table_bytes(trouble.run(workers=0).results.folder) == trouble.undisturbed


def test_sigterm_saves(trouble):
    with half_done(trouble, 0) as process:
        process.terminate()
        assert process.wait(120) == 143
    assert pd.read_csv("out/results.csv")["trials"].sum() == len(pd.read_parquet("out/trials")) > 0


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 1])
def test_sigterm_saves_however_often_it_is_passed_on(trouble, workers):
    with half_done(trouble, workers) as process:
        for _ in range(2000):
            if process.poll() is not None or Path("out/results.csv").exists():
                break
            process.terminate()
            time.sleep(0.002)
        assert process.wait(120) in (143, -signal.SIGTERM)  # a shell shows both as 143
    assert pd.read_csv("out/results.csv")["trials"].sum() == len(pd.read_parquet("out/trials")) > 0


@pytest.mark.slow
def test_ctrl_c_keeps_a_searchs_best():
    with command("search", "--sensors", 7, "--seconds", "1h", "--workers", 0, "--json") as process:
        wait_until(lambda: "best so far" in Path("stderr").read_text())
        process.send_signal(signal.SIGINT)
        assert process.wait(120) == 130
    assert json.loads(Path("stdout").read_text())["dof"] > 25


@pytest.mark.parametrize("private", [True, False])
def test_the_private_home_is_what_stops_metadata_requests(private, monkeypatch):
    asked = []
    with private_home() as home, quiet_ray(private_settings(home), loopback=True):
        from ray._common.usage import usage_lib

        monkeypatch.setattr(usage_lib, "get_cloud_from_metadata_requests", lambda: asked.append(1))
        if not private:
            (home / "ray_bootstrap_config.yaml").unlink()
        usage_lib.get_cluster_config_to_report(os.path.expanduser("~/ray_bootstrap_config.yaml"))
    assert bool(asked) != private


def test_help_and_check_import_only_what_they_need():
    script = """
import sys
import foha_dist.cli.main
print(sorted({"numpy", "pandas", "pydantic", "ray", "rich"} & set(sys.modules)))
import foha_dist
foha_dist.check({"trials": 0, "arrays": "ula", "sensors": 4})
print("ray" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == [
        "[]",
        "False",
    ]
