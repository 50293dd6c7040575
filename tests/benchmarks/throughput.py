"""How full Ray keeps the cores, how many batches the driver can take, and what `check` predicts.

Run from the repository: python -m tests.benchmarks.throughput
"""

import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np

import foha_dist
from foha_dist.cluster import driver
from foha_dist.cluster.run import execute
from foha_dist.cluster.startup import connected
from foha_dist.experiment.planner import make_plan
from foha_dist.experiment.trial import Batch, Block, Segment, Simulation, run_segments
from tests.benchmarks.scale import SCENE
from tests.benchmarks.trial import trial_seconds

ROUNDS = 9


def steady_rate(out, workers):
    """Return trials a second over a 12 s run, leaving out its first 4 s."""
    plan, seen = make_plan(SCENE | {"trials": 10**6, "max_time": 12}), []
    execute(
        plan,
        None,
        out=out,
        workers=workers,
        figures=False,
        on_progress=lambda now: seen.append((time.monotonic(), now.done)),
    )
    times, done = np.array(seen).T
    steady = (times > times[-1] - 8) & (np.diff(done, prepend=0) > 0)
    return np.polyfit(times[steady], done[steady], 1)[0]


def efficiency(folder):
    ratios = []
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        for number in range(ROUNDS):
            alone = sum(
                pool.starmap(steady_rate, [(folder / f"{side}{number}", 0) for side in "ab"])
            )
            on_ray = steady_rate(folder / f"ray{number}", 2)
            ratios.append(on_ray / alone)
            print(f"two processes {alone:.0f} trials/s, two Ray workers {on_ray:.0f}", flush=True)
    print(
        f"Ray's share: median {np.median(ratios):.0%}, from {min(ratios):.0%} to {max(ratios):.0%}"
    )


def capacity(folder, trials_a_batch):
    """Return batches a second through the real driver and aggregator, from instant workers.

    The batches are as large as real ones, and 128 are in flight, as if from a larger cluster.
    """
    from foha_dist.cluster import workers

    plan = make_plan(SCENE | {"trials": 10**7, "max_time": 8, "sweep": {"snr_db": "0:9"}})
    point = plan.points[0]
    (model,) = run_segments(
        [Segment(Simulation.of(point), {point.id: "ss-music"}, range(1))], None
    ).blocks
    truth, scores = model.truth, model.scores

    def instant(segments, _plugin):
        batch = Batch(seconds=[1 / trials_a_batch] * len(segments))
        for segment in segments:
            angles = np.repeat(truth, len(segment.trials), axis=0)
            estimates = angles + np.random.default_rng(segment.trials.start).random(angles.shape)
            batch.blocks.append(
                Block(
                    *segment.estimators,
                    segment.trials.start,
                    angles,
                    estimates,
                    np.repeat(scores, len(angles)),
                )
            )
        return batch

    class Wide(workers.RayWorkers):
        has_room = property(lambda self: len(self._flying) < 128)

    seen, saved = [], (workers.run_segments, workers.RayWorkers, driver.batch_seconds)
    workers.run_segments, workers.RayWorkers, driver.batch_seconds = instant, Wide, lambda *_: 1.0
    try:
        out = folder / f"capacity{trials_a_batch}"
        execute(
            plan,
            None,
            out=out,
            figures=False,
            on_progress=lambda now: seen.append((time.monotonic(), now.done)),
        )
    finally:
        workers.run_segments, workers.RayWorkers, driver.batch_seconds = saved
    times, done = np.array(seen).T
    return (
        np.polyfit(times[times > times[-1] - 5], done[times > times[-1] - 5], 1)[0] / trials_a_batch
    )


def projection(folder):
    positions = foha_dist.array("foha-cna", sensors=11).positions
    each = np.median([trial_seconds(positions, "ss-music") for _ in range(9)])
    with connected(2, None):
        for seconds in (0.2, 1, 3, 10):
            trials = round(seconds / each)
            rate = capacity(folder, trials)
            print(
                f"{trials} trials a batch ({seconds:g} s): {rate:.0f} batches/s, "
                f"enough for {rate * seconds:,.0f} cores; for 1,000 the driver would choose "
                f"{driver.batch_seconds(1 / rate, 1000, 1e9):.1f} s",
                flush=True,
            )


def predictions(folder):
    jobs = {
        "22 sources": SCENE | {"trials": 1000},
        "cumulant-fit": SCENE | {"trials": 200, "signal": "qpsk", "estimators": "cumulant-fit"},
        "cumulant-fit, coupled": SCENE
        | {"trials": 50, "coupling": "paper", "estimators": "cumulant-fit"},
        "mixed sizes": SCENE
        | {"trials": 30, "sweep": {"sensors": [7, 12, 20], "snapshots": [200, 20000]}},
    }
    for name, job in jobs.items():
        predicted, started = foha_dist.check(job).cpu_seconds, time.process_time()
        foha_dist.run(job, out=folder / name, workers=0, figures=False)
        print(
            f"{name}: predicted {predicted:.1f} s, took {time.process_time() - started:.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    for part in (efficiency, projection, predictions):
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch))
