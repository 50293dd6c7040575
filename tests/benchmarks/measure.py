"""Running the command as a process, and watching its time and memory."""

import contextlib
import json
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass
class Measured:
    """A run's wall-clock time, and the peak memory of its driver and its aggregator."""

    seconds: float
    driver_mb: float
    aggregator_mb: float
    run: dict
    """The manifest's record."""


def start(job, out, *options):
    """Start `foha run` on a job, and return its process."""
    path = Path(f"{out}.yaml")
    path.write_text(json.dumps(job))
    words = [
        sys.executable,
        "-m",
        "foha_dist",
        "run",
        path,
        "--out",
        out,
        "--no-figures",
        *map(str, options),
    ]
    return psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def last_run(out):
    """Return the manifest's record of the latest run in a folder."""
    return json.loads(Path(out, "manifest.json").read_text())["runs"][-1]


def peak_mb(process):
    """The high-water mark of resident memory, which Linux keeps; 0 once the process has gone."""
    with contextlib.suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        kilobytes = int(status.split("VmHWM:")[1].split()[0])
        return kilobytes / 1024
    return 0


def measure(job, out, *options):
    """Run a job to its end, reading the memory of its processes as it goes."""
    started = time.monotonic()
    process = start(job, out, *options)
    driver, aggregator = 0, 0
    actors = []
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            if not actors and time.monotonic() - started < 30:
                actors = [
                    each
                    for each in process.children(recursive=True)
                    if "ray::Aggregator" in " ".join(each.cmdline())
                ]
        driver = max(driver, peak_mb(process))
        aggregator = max([aggregator, *map(peak_mb, actors)])
        time.sleep(0.05 if actors or "0" in map(str, options) else 0.3)
    assert process.returncode == 0
    return Measured(time.monotonic() - started, driver, aggregator, last_run(out))
