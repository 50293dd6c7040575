"""What tests in several folders share."""

import dataclasses
import itertools
import time
from pathlib import Path

import foha_dist
from foha_dist.cluster.run import execute
from foha_dist.plan.planner import make_plan

ROOT = Path(__file__).parents[1]
SMALL = {
    "name": "small",
    "trials": 12,
    "arrays": ["foha-cna"],
    "sensors": 5,
    "angles_deg": [-20, 10, 45],
    "snapshots": 200,
    "snr_db": 10,
}


def run_here(job=None, out="out", plugin=None, figures=False, **changes):
    """Run a job, by default a small one, without Ray."""
    return foha_dist.run(
        (job or SMALL) | changes, out=out, workers=0, plugin=plugin, figures=figures
    )


def without_probe(job, out):
    """Run a job as a release that had no probes planned it."""
    plan = make_plan(job)
    points = tuple(dataclasses.replace(point, probed=False) for point in plan.points)
    plan = dataclasses.replace(plan, points=points)
    return execute(plan, None, out=Path(out), workers=0, figures=False).results


def table_bytes(folder):
    return Path(folder, "results.csv").read_bytes()


def brute_reach(positions):
    """U, from every quadruple."""
    lags = {a + b - c - d for a, b, c, d in itertools.product(positions, repeat=4)}
    return next(lag for lag in itertools.count() if lag + 1 not in lags)


def wait_until(condition, seconds=120):
    """Poll for something that must happen; the limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result
