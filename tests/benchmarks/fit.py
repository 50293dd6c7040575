"""The fit's counting, calibration, warnings and capacity, as docs/estimators.md reports them.

Run from the repository: python -m tests.benchmarks.fit [PART...]
"""

import sys
import tempfile

import numpy as np

import foha_dist
from foha_dist.estimation.methods import METHODS
from foha_dist.numerics.threads import one_thread
from tests.benchmarks.scale import SCENE
from tests.support import run_here

HEADLINE = SCENE | {"carrier_phase": "random", "seed": 1}
ARRAYS = ["foha-cna", "foha-na", "searched", "two-generator", "nested", "mra", "ula"]
SIGNALS = ["bpsk", "qpsk", "8psk", "16qam", "uniform", "laplace"]


def table(job, **keys):
    """Run a job in this process, and return its table of results."""
    with tempfile.TemporaryDirectory() as scratch:
        return run_here(job, scratch, **keys).results


def random_scene(rng):
    """Draw an array of 6 to 11 sensors, and up to twice as many sources if it has the DOF."""
    name, sensors = rng.choice(ARRAYS), int(rng.integers(6, 12))
    most = min(2 * sensors, foha_dist.array(name, sensors=sensors).max_sources // 2)
    return {
        "arrays": str(name),
        "sensors": sensors,
        "signal": str(rng.choice(SIGNALS)),
        "sources": int(rng.integers(1, most + 1)),
        "random_span_deg": [-75, 75],
        "min_separation_deg": 3,
        "snr_db": rng.uniform(-8, 25),
        "snapshots": int(np.exp(rng.uniform(np.log(300), np.log(8000)))),
        "power_spread_db": float(rng.choice([0, 6, 12, 20])),
        "carrier_phase": "random",
        "seed": int(rng.integers(1 << 30)),
    }


def answers(seed, count):
    """Yield each random scene, the errors of the fit's directions, and its answer."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        scene = random_scene(rng)
        snapshots, truth, array = foha_dist.simulate(scene)
        with one_thread():
            found = METHODS["cumulant-fit"].estimate(snapshots, array, len(truth))
        yield scene, np.abs(found.angles_deg - truth), found


def warnings(seed=2, count=900):
    """Print how often good and bad answers warn. The rules for that were chosen on seed 1."""
    warned = {True: [], False: []}  # by whether the answer is good
    covered = []
    for _, errors, found in answers(seed, count):
        good = bool(errors.max() <= 1)
        warned[good].append(found.warning is not None)
        if good:
            covered.extend(errors < 1.96 * found.errors_deg)
    print(
        f"{sum(warned[False])} of {len(warned[False])} answers over a degree out carry a warning, "
        f"and {sum(warned[True])} of {len(warned[True])} good ones; "
        f"1.96 errors cover {np.mean(covered):.1%} of the good ones' sources"
    )


def counts():
    """Print how often each estimator finds the right number of sources, from 0 to 30."""
    job = HEADLINE | {"sources_known": False, "estimators": ["cumulant-fit", "ss-music", "music"]}
    for spread, trials in ((0, 6), (10, 2), (20, 2)):
        # Counts share their draws, so each has a seed of its own.
        each = [{"name": f"d{count}", "sources": count, "seed": count} for count in range(31)]
        keys = {"power_spread_db": spread, "sweep": {"signal": ["bpsk", "qpsk"]}, "trials": trials}
        rows = table(job, experiments=each, **keys)
        rates = rows.groupby(["estimator", "signal"])["p_count_right"].mean().round(3).to_dict()
        print(f"powers over {spread} dB, {62 * trials} trials: {rates}", flush=True)


def calibration(trials=200):
    """Print the fit's median RMSE without and with errors in the sensors' gains and phases."""
    job = HEADLINE | {"sources": 20, "signal": "qpsk"}
    errors = {"none": [], "slope removed": []}
    for trial in range(trials):
        rng = np.random.default_rng(trial)
        clean, truth, array = foha_dist.simulate(job, trial)
        signal = foha_dist.simulate(job | {"snr_db": 300}, trial).snapshots
        phases = np.radians(rng.normal(0, 15, 11))
        phases -= np.polyval(np.polyfit(array.positions, phases, 1), array.positions)
        gains = 10 ** (rng.normal(0, 1.5, 11) / 20) * np.exp(1j * phases)
        for name, x in zip(errors, (clean, clean + (gains[:, None] - 1) * signal), strict=True):
            with one_thread():
                found = METHODS["cumulant-fit"].estimate(x, array, 20)
            errors[name].append(np.sqrt(np.mean((found.angles_deg - truth) ** 2)))
    print("median RMSE:", {name: f"{np.median(each):.4f}" for name, each in errors.items()})


def symbols():
    """Print the RMSE of symbol-fit, its bound, and the time of a trial."""
    job = HEADLINE | {"estimators": "symbol-fit", "trials": 50}
    with tempfile.TemporaryDirectory() as scratch:
        done = run_here(job, scratch)
    row = done.results.iloc[0]
    seconds = done.timings["seconds"].iloc[0]
    print(f"symbol-fit: {row['rmse_deg']:.5f}, bound {row['bound_deg']:.5f}, {seconds:.2f} s")


def capacity():
    """Print the most sources, evenly spread in sine, that the fit resolves in 90% of trials.

    The search goes up in fives with few trials, and then down one by one with more.
    """
    job = {key: value for key, value in HEADLINE.items() if key != "span_deg"}
    job |= {"span_sin": [-0.95, 0.95], "estimators": "cumulant-fit"}

    def resolves(name, count, trials):
        keys = {"arrays": name, "sources": count, "trials": trials, "max_misses": trials // 10 + 1}
        row = table(job, **keys).iloc[0]
        print(f"{name}, {count}: {row['p_resolved']:.1%} of {row['trials']}", flush=True)
        return row["p_resolved"] >= 0.9

    for name in ("foha-cna", "searched"):
        beyond = next(count for count in range(40, 200, 5) if not resolves(name, count, 20))
        print(name, next(count for count in range(beyond, 0, -1) if resolves(name, count, 200)))


if __name__ == "__main__":
    for part in (symbols, calibration, counts, warnings, capacity):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
