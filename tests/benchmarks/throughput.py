"""How full Ray keeps the cores, how many batches the driver can take, and what `check` predicts.

Run from the repository: python -m tests.benchmarks.throughput
"""

import contextlib
import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import foha_dist
from foha_dist.cluster import driver, startup
from foha_dist.cluster.run import execute
from foha_dist.cluster.startup import connected
from foha_dist.plan.planner import make_plan
from foha_dist.trials.trial import run_segments
from foha_dist.trials.work import Block, Segment, Simulation, TaskResult
from tests.benchmarks.scale import SCENE
from tests.benchmarks.trial import trial_seconds

ROUNDS, TURNS, TURN_SECONDS, START_SECONDS = 3, 60, 0.5, 25


def record(out, workers, pipe):
    """Run a little longer than the turns last, and send back the progress against time."""
    seconds = START_SECONDS + 2 * TURNS * TURN_SECONDS + 3
    plan, seen = make_plan(SCENE | {"trials": 10**6, "max_time": seconds}), []
    execute(
        plan,
        None,
        out=out,
        workers=workers,
        figures=False,
        on_progress=lambda now: seen.append((time.monotonic(), now.done)),
    )
    pipe.send(seen)


def take_turns(sides):
    """Let each side have the machine in turn, so that changes in its speed fall on both."""

    def tell(side, action):
        for process in side:
            with contextlib.suppress(psutil.NoSuchProcess):
                action(process)

    try:
        for turn in range(2 * TURNS):
            tell(sides[turn % 2], psutil.Process.suspend)
            tell(sides[1 - turn % 2], psutil.Process.resume)
            time.sleep(TURN_SECONDS)
    finally:
        tell([*sides[0], *sides[1]], psutil.Process.resume)


def efficiency(folder):
    spawn = multiprocessing.get_context("spawn")
    for number in range(ROUNDS):
        pipes, runs = [spawn.Pipe() for _ in range(3)], []
        for workers, (_, pipe) in zip((0, 0, 2), pipes, strict=True):
            out = folder / f"{number}-{len(runs)}"
            runs.append(spawn.Process(target=record, args=(out, workers, pipe)))
            runs[-1].start()
        *alone, on_ray = (psutil.Process(run.pid) for run in runs)
        time.sleep(START_SECONDS)
        started = time.monotonic()
        take_turns([alone, [on_ray, *on_ray.children(recursive=True)]])
        ended, rates = time.monotonic(), []
        for run, (pipe, _) in zip(runs, pipes, strict=True):
            times, done = np.array(pipe.recv()).T
            run.join()
            steady = (started + 3 < times) & (times < ended) & (np.diff(done, prepend=0) > 0)
            rates.append(2 * np.polyfit(times[steady], done[steady], 1)[0])
        print(
            f"two processes {sum(rates[:2]):.0f} trials/s, two Ray workers {rates[2]:.0f}: "
            f"{rates[2] / sum(rates[:2]):.1%}",
            flush=True,
        )


def capacity(folder, trials_a_batch):
    """Return batches a second through the real driver and aggregator, from instant workers.

    The batches are as large as real ones, and 128 are in flight, as if from a larger cluster.
    """
    from foha_dist.cluster import workers

    plan = make_plan(SCENE | {"trials": 10**7, "max_time": 8, "sweep": {"snr_db": "0:9"}})
    point = plan.points[0]
    (model,) = run_segments(
        [Segment(Simulation.of(point), {point.id: point.call}, range(1))]
    ).blocks
    # Made once, since these workers share their cores with what is being measured.
    truth = np.repeat(model.truth, trials_a_batch, axis=0)
    estimates = truth + np.random.default_rng(0).random(truth.shape)
    columns = (
        truth,
        estimates,
        *(np.repeat(a, trials_a_batch) for a in (model.scores, model.seconds)),
    )

    def instant(segments, _plugin):
        batch = TaskResult(seconds=[1 / trials_a_batch] * len(segments))
        for segment in segments:
            rows = (each[: len(segment.trials)] for each in columns)
            batch.blocks.append(Block(*segment.estimators, segment.trials.start, *rows))
        return batch

    class Wide(workers.RayWorkers):
        has_room = property(lambda self: len(self._flying) < 128)

    seen, saved = [], (workers.run_task, workers.RayWorkers, driver.batch_seconds)
    workers.run_task, workers.RayWorkers, driver.batch_seconds = instant, Wide, lambda *_: 1.0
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
        workers.run_task, workers.RayWorkers, driver.batch_seconds = saved
    times, done = np.array(seen).T
    return (
        np.polyfit(times[times > times[-1] - 5], done[times > times[-1] - 5], 1)[0] / trials_a_batch
    )


def projection(folder):
    positions = foha_dist.array("foha-cna", sensors=11).positions
    each = np.median([trial_seconds(positions, "ss-music") for _ in range(9)])
    # One object store stands for those of many machines. At its usual size it would spill to disk.
    startup.OBJECT_STORE_BYTES *= 4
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
