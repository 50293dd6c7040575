"""How full Ray keeps the cores, how many tasks the driver can take, and what `check` predicts.

Run from the repository: python -m tests.benchmarks.throughput
"""

import contextlib
import multiprocessing
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

import foha_dist
from foha_dist.cluster import driver, startup
from foha_dist.cluster.pacing import task_seconds
from foha_dist.cluster.run import execute
from foha_dist.cluster.startup import connected
from foha_dist.plan.planner import make_plan
from foha_dist.trials.trial import run_segments
from foha_dist.trials.work import Block, Segment, Simulation, TaskResult
from tests.benchmarks.scale import SCENE
from tests.benchmarks.trial import trial_seconds

ROUNDS = 3
TURNS = 60  # for each side in a round
TURN_SECONDS = 0.5
START_SECONDS = 25  # allowed for start-up, before the turns begin


def record(out, workers, pipe):
    """Run a little longer than the turns last, and send back the progress against time."""
    seconds = START_SECONDS + 2 * TURNS * TURN_SECONDS + 3
    plan = make_plan(SCENE | {"trials": 10**6, "max_time": seconds})
    seen = []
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
    """Print the speed of two Ray workers against that of two processes without Ray."""
    spawn = multiprocessing.get_context("spawn")
    for number in range(ROUNDS):
        pipes = [spawn.Pipe() for _ in range(3)]
        runs = []
        for workers, (_, pipe) in zip((0, 0, 2), pipes, strict=True):
            out = folder / f"{number}-{len(runs)}"
            runs.append(spawn.Process(target=record, args=(out, workers, pipe)))
            runs[-1].start()
        *alone, on_ray = (psutil.Process(run.pid) for run in runs)
        time.sleep(START_SECONDS)
        started = time.monotonic()
        take_turns([alone, [on_ray, *on_ray.children(recursive=True)]])
        ended = time.monotonic()
        rates = []
        for run, (pipe, _) in zip(runs, pipes, strict=True):
            times, done = np.array(pipe.recv()).T
            run.join()
            steady = (started + 3 < times) & (times < ended) & (np.diff(done, prepend=0) > 0)
            # Each side has the machine for half of the time.
            rates.append(2 * np.polyfit(times[steady], done[steady], 1)[0])
        print(
            f"two processes {sum(rates[:2]):.0f} trials/s, two Ray workers {rates[2]:.0f}: "
            f"{rates[2] / sum(rates[:2]):.1%}",
            flush=True,
        )


def capacity(folder, trials_per_task):
    """Return tasks a second through the real driver and aggregator, from instant workers.

    The results are as large as real ones, and 128 tasks are out at once, as on a larger cluster.
    """
    from foha_dist.cluster import workers

    plan = make_plan(SCENE | {"trials": 10**7, "max_time": 8, "sweep": {"snr_db": "0:9"}})
    point = plan.points[0]
    (model,) = run_segments(
        [Segment(Simulation.of(point), {point.id: point.call}, range(1))]
    ).blocks
    # Made once, since these workers share their cores with what is being measured.
    truth = np.repeat(model.truth, trials_per_task, axis=0)
    estimates = truth + np.random.default_rng(0).random(truth.shape)
    columns = (
        truth,
        estimates,
        *(np.repeat(a, trials_per_task) for a in (model.scores, model.seconds)),
    )

    def instant(segments, _plugin):
        result = TaskResult(seconds=[1 / trials_per_task] * len(segments))
        for segment in segments:
            rows = (each[: len(segment.trials)] for each in columns)
            result.blocks.append(Block(*segment.estimators, segment.trials.start, *rows))
        return result

    class Wide(workers.RayWorkers):
        has_room = property(lambda self: len(self._calls) < 128)

    seen = []
    with (
        mock.patch.object(workers, "run_task", instant),
        mock.patch.object(workers, "RayWorkers", Wide),
        mock.patch.object(driver, "task_seconds", lambda *_: 1.0),
    ):
        out = folder / f"capacity{trials_per_task}"
        execute(
            plan,
            None,
            out=out,
            figures=False,
            on_progress=lambda now: seen.append((time.monotonic(), now.done)),
        )
    times, done = np.array(seen).T
    last_seconds = times > times[-1] - 5
    trials_per_second = np.polyfit(times[last_seconds], done[last_seconds], deg=1)[0]
    return trials_per_second / trials_per_task


def projection(folder):
    """Print how many cores one driver could keep busy, for several lengths of task."""
    positions = foha_dist.array("foha-cna", sensors=11).positions
    each = np.median([trial_seconds(positions, "ss-music") for _ in range(9)])
    # One object store stands for those of many machines. At its usual size it would spill to disk.
    startup.OBJECT_STORE_BYTES *= 4
    with connected(2, None):
        for seconds in (0.2, 1, 3, 10):
            trials = round(seconds / each)
            rate = capacity(folder, trials)
            print(
                f"{trials} trials a task ({seconds:g} s): {rate:.0f} tasks/s, "
                f"enough for {rate * seconds:,.0f} cores; for 1,000 the driver would choose "
                f"{task_seconds(1 / rate, 1000, 1e9):.1f} s",
                flush=True,
            )


def predictions(folder):
    """Print the CPU time that `check` predicts for some jobs, and the time that they take."""
    jobs = {
        "22 sources": SCENE | {"trials": 1000},
        "cumulant-fit": SCENE | {"trials": 200, "signal": "qpsk", "estimators": "cumulant-fit"},
        "cumulant-fit, coupled": SCENE
        | {"trials": 50, "coupling": "paper", "estimators": "cumulant-fit"},
        "mixed sizes": SCENE
        | {"trials": 30, "sweep": {"sensors": [7, 12, 20], "snapshots": [200, 20000]}},
    }
    for name, job in jobs.items():
        predicted = foha_dist.check(job).cpu_seconds
        started = time.process_time()
        foha_dist.run(job, out=folder / name, workers=0, figures=False)
        print(
            f"{name}: predicted {predicted:.1f} s, took {time.process_time() - started:.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    for part in (efficiency, projection, predictions):
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch))
