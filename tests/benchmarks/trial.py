"""A trial's time against the dense reference, by stage, with the floor that arithmetic sets.

Run from the repository: python -m tests.benchmarks.trial
"""

import dataclasses
import time

import numpy as np

from foha_dist.arrays.coarray import consecutive_reach
from foha_dist.estimation.cumulants import virtual_signal
from foha_dist.estimation.spectrum import deepest_minima, null_polynomial
from foha_dist.estimation.subspace import signal_subspace
from foha_dist.experiment.point import Call
from foha_dist.experiment.simulation import Simulation
from foha_dist.experiment.trial import Segment, one_thread, run_segments
from foha_dist.signals.scene import Scene
from foha_dist.signals.simulate import simulate
from tests import textbook

ROUNDS = 7
SCENE = Scene(angles_deg=tuple(np.linspace(-85, 85, 22)), snr_db=2, snapshots=8000)


def seconds(function, *arguments):
    started = time.process_time()
    result = function(*arguments)
    return time.process_time() - started, result


def trial_seconds(positions, estimator, trials=100, scene=SCENE):
    """Time trials as a worker runs them: simulation, estimate and scores."""
    segment = Segment(Simulation(positions, scene, 0), {"point": Call(estimator)}, range(trials))
    spent, batch = seconds(run_segments, [segment], None)
    assert not batch.errors
    return spent / trials


def stage_seconds(positions, trials=100):
    times = []
    for trial in range(trials):
        simulating, (_, snapshots) = seconds(simulate, positions, SCENE, 0, trial)
        cumulants, z = seconds(virtual_signal, snapshots, positions)
        subspace, vectors = seconds(signal_subspace, z, 22)
        peaks, _ = seconds(lambda each: deepest_minima(null_polynomial(each), 22, 0.5), vectors)
        times.append([simulating, cumulants, subspace, peaks])
    return dict(
        zip(["simulate", "cumulants", "subspace", "peaks"], np.median(times, 0), strict=True)
    )


def gemm_rate():
    matrix = np.ones((1536, 1536), np.float32)
    return 2 * len(matrix) ** 3 / min(seconds(np.matmul, matrix, matrix)[0] for _ in range(8))


def main():
    rate = gemm_rate()
    print(f"single-precision GEMM: {rate / 1e9:.0f} GFLOP/s")
    for sensors, reference_trials in ((11, 3), (15, 1)):
        positions = tuple(textbook.FOHA_CNA[sensors])
        trial_seconds(positions, "ss-music", 3)
        # The two alternate, so that a change in the machine's load falls on both.
        rounds = np.array(
            [
                (
                    textbook.seconds_per_trial(sensors, reference_trials),
                    trial_seconds(positions, "ss-music"),
                )
                for _ in range(ROUNDS)
            ]
        )
        (reference, ours), ratios = np.median(rounds, axis=0), rounds[:, 0] / rounds[:, 1]
        print(f"{sensors} sensors (U = {consecutive_reach(positions)}):")
        print(f"  reference {1e3 * reference:.0f} ms, ss-music {1e3 * ours:.2f} ms")
        print(f"  ratio {np.median(ratios):.1f} (rounds: {ratios.min():.1f} to {ratios.max():.1f})")
        stages = stage_seconds(positions)
        print("  " + ", ".join(f"{name} {1e3 * each:.2f} ms" for name, each in stages.items()))
        # A Hermitian rank-K update of the P pair products takes 4 P^2 K real operations.
        pairs = sensors * (sensors + 1) // 2
        print(
            f"  floor for the moment matrix: {1e3 * 4 * pairs**2 * SCENE.snapshots / rate:.2f} ms"
        )
    positions = tuple(textbook.FOHA_CNA[11])
    trial_seconds(positions, "cumulant-fit", 2)
    fit = trial_seconds(positions, "cumulant-fit", 200, dataclasses.replace(SCENE, signal="qpsk"))
    print(f"cumulant-fit, 11 sensors, 22 QPSK sources: {1e3 * fit:.1f} ms")


if __name__ == "__main__":
    with one_thread():
        main()
