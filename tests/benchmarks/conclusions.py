"""Whether stopping is fooled, how often intervals cover, and what a large comparison costs.

Run from the repository, on Linux: python -m tests.benchmarks.conclusions [PART...]
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import scipy.stats

from tests.benchmarks.measure import last_run
from tests.benchmarks.scale import CHEAP
from tests.statistics.known import KINDS, coverage, threshold_coverage
from tests.support import SMALL, run_here, without_probe

RARE = SMALL | {"sensors": 6, "snr_db": -5}
SCENES = {
    "ss-music, BPSK": RARE,
    "ss-music, QPSK": RARE
    | {"arrays": "foha-na", "sensors": 5, "angles_deg": [-40, -5, 12, 50]}
    | {"signal": "qpsk", "snr_db": 0, "snapshots": 500},
    "coarray-music": RARE
    | {"arrays": "nested", "estimators": "coarray-music", "signal": "gaussian"}
    | {"sensors": 12, "snr_db": -10, "snapshots": 120},
}


def stopping(folder):
    """Count the wrong stops of `precision` with and without probes, and what probes cost."""
    for name, scene in SCENES.items():
        long = run_here(scene, folder / name, seed=1000, trials=100_000).results.iloc[0]
        truth = long["rmse_deg"]
        fooled = {run_here: 0, without_probe: 0}
        for seed in range(20):
            job = scene | {"seed": seed, "trials": 5000, "precision": 0.1}
            for run in fooled:
                row = run(job, folder / f"{name}-{seed}").results.iloc[0]
                excluded = not row["rmse_lo_deg"] <= truth <= row["rmse_hi_deg"]
                if row["stopped_by"] == "precision" and excluded:
                    fooled[run] += 1
        print(
            f"{name}: {1 - long['p_resolved']:.3%} missed, RMSE {truth:.2f} "
            f"({long['rmse_resolved_deg']:.2f} resolved); of 20 seeds {fooled[run_here]} stop "
            f"wrongly, and {fooled[without_probe]} with no probe",
            flush=True,
        )
    for snr_db in (0, 10):
        costs = {run_here: 0, without_probe: 0}
        for seed in range(20):
            for run in costs:
                out = folder / f"{run.__name__}-{snr_db}-{seed}"
                run(RARE | {"snr_db": snr_db, "seed": seed, "trials": 5000, "precision": 0.1}, out)
                costs[run] += last_run(out)["trials_computed"] / 20
        print(f"at {snr_db} dB: {costs[run_here]:.0f} trials, {costs[without_probe]:.0f} unprobed")


def intervals(_):
    """Print how often the intervals cover a known truth."""
    for kind in KINDS:
        for trials, shared in ((200, 0.6), (1000, 0.6), (200, 0)):
            seen = coverage(kind, trials, 1000, shared)
            false = max(seen.pop(name) for name in list(seen) if "different" in name)
            least = min(seen, key=seen.get)
            pairing = "" if shared else ", unpaired"
            print(
                f"{kind}, {trials} trials{pairing}: least coverage "
                f"{seen[least]:.1%} ({least}); equal methods differ in at most {false:.1%}",
                flush=True,
            )
    shapes = scipy.stats.norm(0, 2), scipy.stats.logistic(0, 1), scipy.stats.gumbel_r(0, 1.5)
    held = [
        threshold_coverage(shape, trials, step, 300)
        for shape in shapes
        for trials in (50, 200, 1000)
        for step in (1, 3)
    ]
    print(f"thresholds: least coverage {min(held):.1%}", flush=True)


def million(folder):
    """Print the time and memory of `foha compare` on a million trials."""
    arrays = [{"name": "a", "positions": [0, 1, 3]}, {"name": "b", "positions": [0, 1, 4]}]
    run_here(CHEAP, folder, arrays=arrays, trials=500_000)
    started = time.monotonic()
    words = [sys.executable, "-m", "foha_dist", "compare", folder, "--against", "a"]
    subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"comparing a million trials: {time.monotonic() - started:.1f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    for part in (stopping, intervals, million):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
