"""A trial's time against the dense reference, each stage beside its floor, and a sweep's cost.

Run from the repository: python -m tests.benchmarks.trial [PART...]
"""

import dataclasses
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import foha_dist
from foha_dist.arrays.coupling import PAPER_COUPLING
from foha_dist.estimation.moments.virtual import virtual_signal
from foha_dist.estimation.solvers.spectrum import deepest_minima, null_polynomial
from foha_dist.estimation.solvers.subspace import real_subspace
from foha_dist.numerics.threads import one_thread
from foha_dist.plan.point import Call
from foha_dist.signals.scene import Scene
from foha_dist.signals.simulate import simulate
from foha_dist.signals.streams import raw_words
from foha_dist.trials.trial import run_segments
from foha_dist.trials.work import Segment, Simulation
from tests import textbook
from tests.benchmarks.fit import HEADLINE
from tests.support import run_here, table_bytes

SCENE = Scene(angles_deg=tuple(np.linspace(-85, 85, 22)), snr_db=2, snapshots=8000)


def seconds(function, *arguments):
    """Return the CPU time of a call, and its result."""
    started = time.process_time()
    result = function(*arguments)
    return time.process_time() - started, result


def trial_seconds(positions, estimator, trials=100, scene=SCENE):
    """Time trials as a worker runs them: simulation, estimate and scores."""
    segment = Segment(Simulation(positions, scene, 0), {"point": Call(estimator)}, range(trials))
    spent, result = seconds(run_segments, [segment])
    assert not result.errors
    return spent / trials


def stage_seconds(positions, trials=100):
    """Return the median time of each stage of ss-music, and the length of its virtual signal."""
    times = []
    for trial in range(trials):
        simulating, (_, snapshots) = seconds(simulate, positions, SCENE, 0, trial)
        cumulants, z = seconds(virtual_signal, snapshots, positions)
        subspace, vectors = seconds(real_subspace, z, 22)
        peaks, _ = seconds(lambda each: deepest_minima(null_polynomial(each), 22, 0.5), vectors)
        times.append([simulating, cumulants, subspace, peaks])
    return np.median(times, 0), len(z)


def floors(positions, size, rate):
    """Return the seconds that each stage's arithmetic would take at `rate` operations a second.

    That is the rate of a large matrix product (GEMM), and is halved for double precision. `size` is
    the length of the virtual signal.
    """
    sensors = len(positions)
    rng = np.random.Generator(np.random.SFC64(0))
    bits = min(seconds(raw_words, rng, sensors * 8000)[0] for _ in range(50))
    lags = np.abs(np.unique(np.subtract.outer(positions, positions)))
    entries = np.count_nonzero(np.triu(np.abs(np.subtract.outer(lags, lags)) < size))

    def transforms(count, length):
        return count * 5 * length * np.log2(length) / (rate / 2)

    return [
        bits + 4 * sensors * 22 * 8000 / rate,
        2 * entries * 8000 / rate,
        transforms(2 * 62, size) + 2 * 22 * 62 * size / (rate / 2),
        transforms(22, size) + transforms(1, 8 * size),
    ]


def gemm_rate():
    """Return the operations a second of a large matrix product in single precision."""
    matrix = np.ones((1536, 1536), np.float32)
    return 2 * len(matrix) ** 3 / min(seconds(np.matmul, matrix, matrix)[0] for _ in range(8))


def alternate(label, reference, ours, rounds):
    """The two take turns, so that a change in the machine's load falls on both."""
    times = np.array([(reference(), ours()) for _ in range(rounds)])
    slow, fast = 1e3 * np.median(times, axis=0)
    ratios = times[:, 0] / times[:, 1]
    print(
        f"{label}: {slow:.0f} ms against {fast:.2f} ms, ratio {np.median(ratios):.2f} "
        f"({ratios.min():.2f} to {ratios.max():.2f})",
        flush=True,
    )


def trials():
    """Time ss-music against the dense reference, and each stage against its floor."""
    rate = gemm_rate()
    print(f"single-precision GEMM: {rate / 1e9:.0f} GFLOP/s")
    for sensors, count, rounds in ((11, 2, 31), (15, 1, 15), (19, 1, 3)):
        positions = textbook.FOHA_CNA[sensors] = tuple(
            foha_dist.array("foha-cna", sensors=sensors).positions
        )
        trial_seconds(positions, "ss-music", 3)
        alternate(
            f"{sensors} sensors",
            lambda n=sensors, count=count: textbook.seconds_per_trial(n, count),
            lambda positions=positions: trial_seconds(positions, "ss-music"),
            rounds,
        )
        stages, size = stage_seconds(positions)
        names = "simulation", "cumulants", "subspace", "peaks"
        for name, spent, floor in zip(names, stages, floors(positions, size, rate), strict=True):
            print(f"  {name}: {1e3 * spent:.2f} ms, floor {1e3 * floor:.2f}")


def fits():
    """Time cumulant-fit against the dense reference's ss-music."""
    positions = tuple(textbook.FOHA_CNA[11])
    for name, keys in {
        "QPSK": {"signal": "qpsk"},
        "QPSK, coupled": {"signal": "qpsk", "coupling": PAPER_COUPLING},
        "BPSK": {},
    }.items():
        scene = dataclasses.replace(SCENE, **keys)
        trial_seconds(positions, "cumulant-fit", 2, scene)
        alternate(
            f"cumulant-fit, {name}",
            lambda: textbook.seconds_per_trial(11, 3),
            lambda scene=scene: trial_seconds(positions, "cumulant-fit", 30, scene),
            5,
        )


def sweeps():
    """Time ten points as ten jobs and as one, and check that the tables agree."""
    for key, values in (("snapshots", range(9000, 18001, 1000)), ("snr_db", range(-6, 13, 2))):
        with tempfile.TemporaryDirectory() as scratch:
            folders = (Path(scratch, str(number)) for number in range(99))
            tables = {"together": [], "apart": []}

            def run(way, parts, key=key, folders=folders, tables=tables):
                started = time.process_time()
                job = {name: value for name, value in HEADLINE.items() if name != key}
                done = [
                    run_here(job, next(folders), trials=100, sweep={key: part}) for part in parts
                ]
                tables[way] = [
                    row for each in done for row in table_bytes(each.folder).splitlines()[1:]
                ]
                return time.process_time() - started

            alternate(
                f"ten values of {key}, apart and together",
                lambda values=values: run("apart", [[each] for each in values]),
                lambda values=values: run("together", [list(values)]),
                3,
            )
            assert tables["apart"] == tables["together"]


if __name__ == "__main__":
    with one_thread():
        for part in (trials, fits, sweeps):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
