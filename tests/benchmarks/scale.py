"""Many trials, many points, many sensors and many snapshots: time, memory and resuming.

Run from the repository, on Linux: python -m tests.benchmarks.scale
"""

import tempfile
from pathlib import Path

from tests.benchmarks.measure import measure

CHEAP = {
    "arrays": [{"positions": [0, 1, 3]}],
    "angles_deg": [10],
    "snapshots": 16,
    "snr_db": 10,
    "estimators": "ss-esprit",
}
SCENE = {
    "arrays": "foha-cna",
    "sensors": 11,
    "sources": 22,
    "span_deg": [-85, 85],
    "snr_db": 2,
    "snapshots": 8000,
}


def main(folder):
    """Measure jobs of many cheap trials on Ray, and then jobs of large trials in one process."""
    jobs = {f"{count:,} trials": CHEAP | {"trials": count} for count in (100_000, 1_000_000)}
    for count in (500, 5000):
        jobs[f"{count:,} points of 50 trials"] = CHEAP | {
            "trials": 50,
            "sweep": {"snr_db": f"0.01:0.01:{count / 100}"},
        }
    for number, (name, job) in enumerate(jobs.items()):
        out = folder / f"many-{number}"
        first, again = measure(job, out), measure(job, out)
        print(
            f"{name}: {first.seconds:.1f} s, driver {first.driver_mb:.0f} MB, "
            f"aggregator {first.aggregator_mb:.0f} MB, "
            f"{len(list(out.glob('trials/*')))} shards, resumed in {again.seconds:.1f} s",
            flush=True,
        )
    jobs = {"30 sensors, 100 sources": SCENE | {"sensors": 30, "sources": 100}}
    jobs |= {f"{count:,} snapshots": SCENE | {"snapshots": count} for count in (100_000, 1_000_000)}
    for number, (name, job) in enumerate(jobs.items()):
        done = measure(job | {"trials": 20}, folder / f"large-{number}", "--workers", 0)
        print(
            f"{name}: {done.run['cpu_seconds'] / 20:.3f} s a trial, {done.driver_mb:.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
