"""Two jobs on a head and two workers, with a fault drawn at random about once a minute.

tests/hosts/testnet .venv/bin/python -m tests.benchmarks.night [MINUTES]
"""

import contextlib
import random
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import psutil

import foha_dist
from tests.hosts.lab import HEAD, URL, WORKERS, Lab, host, processes, status
from tests.support import table_bytes

# Each trial of this estimator pauses, so that the pace is the cluster's and not the processor's.
# The pauses stop when the faults do.
PLUGIN = """
import os, time
from pathlib import Path
import foha_dist

def paced(snapshots, array, sources):
    folder = Path({folder!r})
    if (folder / "pace").exists():
        time.sleep(0.05)
        with (folder / "beats").open("a") as beats:
            print(time.time(), os.environ.get("NODE_NAME"), file=beats)
    return foha_dist.estimate(snapshots, positions=array.positions, sources=sources).angles_deg

ESTIMATORS = {{"paced": paced}}
"""
SCENE = {"arrays": "foha-cna", "sensors": 5, "angles_deg": [-20, 10, 45], "snapshots": 200}


def kill(name, wanted):
    """Kill the processes of a test host whose command lines satisfy `wanted`."""
    for each in processes(name):
        with contextlib.suppress(psutil.Error):
            if wanted(each.cmdline()):
                each.kill()


def power_cut(lab, name, seconds):
    lab.power_off(name)
    time.sleep(seconds)
    lab.boot(name)


def cable_out(_, name, seconds):
    host("cut", name)
    time.sleep(seconds)
    host("mend", name)


def ray_killed(_lab, name, _seconds):
    kill(name, lambda words: words[0].endswith("/gcs_server" if name == HEAD else "/raylet"))


def drivers_killed(_lab, name, _seconds):
    kill(name, lambda words: words[-1] == "drive")


FAULTS = {
    "the head loses power": (power_cut, [HEAD]),
    "the head's cable is out": (cable_out, [HEAD]),
    "the head's Ray is killed": (ray_killed, [HEAD]),
    "both drivers are killed": (drivers_killed, [HEAD]),
    "a worker loses power": (power_cut, WORKERS),
    "a worker's cable is out": (cable_out, WORKERS),
    "a worker's Ray is killed": (ray_killed, WORKERS),
}


def head_megabytes():
    """Return the memory of the head's processes, with shared pages counted once (PSS)."""
    total = 0
    for each in processes(HEAD):
        with contextlib.suppress(psutil.Error):
            total += each.memory_full_info().pss
    return total / 2**20


def await_recovery(folder, ids):
    """Return the seconds until both workers compute and both jobs count new trials."""
    since = time.time()
    counts = {}
    moved = set()
    while time.time() - since < 600:
        for job in filter(None, map(status, ids)):
            running = job.state == "running"
            if running and job.trials_done > counts.setdefault(job.id, job.trials_done):
                moved.add(job.id)
        beats = [line.split() for line in (folder / "beats").read_text().splitlines()[-200:-1]]
        # A task that was in hand may go on for a second or two with nobody to hear it.
        busy = {name for at, name in beats if float(at) > max(since + 3, time.time() - 2)}
        if len(moved) == len(ids) and busy >= set(WORKERS):
            return time.time() - since
        time.sleep(0.5)
    for job_id in ids:
        print(status(job_id), foha_dist.logs(job_id, address=URL)[-4000:], sep="\n")
    raise AssertionError(f"the jobs did not come back; moving: {moved}, busy: {busy}")


def disturb(lab, folder, ids, minutes):
    """Cause the faults in shuffled rounds. Return each recovery's seconds, by kind of fault."""
    rng = random.Random(1)
    undrawn = []
    lost = defaultdict(list)
    end = time.monotonic() + 60 * minutes
    while (started := time.monotonic()) < end:
        if not undrawn:
            undrawn = rng.sample(list(FAULTS), len(FAULTS))
        kind = undrawn.pop()
        fault, names = FAULTS[kind]
        fault(lab, rng.choice(names), rng.uniform(5, 40))
        lasted = time.monotonic() - started
        lost[kind].append(await_recovery(folder, ids))
        print(f"{kind} for {lasted:.0f} s: at work {lost[kind][-1]:.0f} s later", flush=True)
        time.sleep(max(5, started + rng.uniform(45, 70) - time.monotonic()))
    return lost


def night(lab, folder, minutes):
    """Run two jobs through the faults, and check their tables against undisturbed runs."""
    plugin = folder / "plugin.py"
    plugin.write_text(PLUGIN.format(folder=str(folder)))
    for name in ("pace", "beats"):
        (folder / name).touch()
    common = SCENE | {"estimators": "paced", "trials": int(750 * minutes) + 1000}
    jobs = [
        common | {"name": "snr", "sweep": {"snr_db": [-5, 5]}},
        common | {"name": "signal", "snr_db": 0, "sweep": {"signal": ["qpsk", "16qam"]}},
    ]
    lab.open()
    ids = [foha_dist.submit(job, plugin=plugin, address=URL) for job in jobs]
    await_recovery(folder, ids)
    time.sleep(20)
    first = head_megabytes()
    lost = disturb(lab, folder, ids, minutes)
    print(
        f"the head's memory (PSS): {first:.0f} MB at the start, {head_megabytes():.0f} at the end"
    )
    for kind, seconds in sorted(lost.items()):
        middle, most = statistics.median(seconds), max(seconds)
        print(f"{kind}: {len(seconds)} times, median {middle:.0f} s, most {most:.0f} s", flush=True)
    (folder / "pace").unlink()
    for job, job_id in zip(jobs, ids, strict=True):
        foha_dist.watch(job_id, address=URL, out=folder / job_id, figures=False)
        calm = foha_dist.run(job, plugin=plugin, out=folder / job["name"], workers=0, figures=False)
        assert table_bytes(folder / job_id) == table_bytes(calm.folder)
        print(f"{job['name']}: the table is the undisturbed one", flush=True)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        lab = Lab(scratch)
        try:
            night(lab, Path(scratch), float(sys.argv[1]) if sys.argv[1:] else 30)
        except BaseException:
            print(*map(lab.log, (HEAD, *WORKERS)), sep="\n")
            raise
        finally:
            lab.close()


if __name__ == "__main__":
    main()
