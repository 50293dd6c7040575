"""How often a wrong convention for angles is named, and a right one accused, in whole runs.

Run from the repository: python -m tests.benchmarks.conventions [SCENES [SEED]]

Each random scene is run with three sound methods in our convention, the same in three wrong ones
drawn at random, and six poor methods. A method counts as wrong-and-named only if the cause that is
given is the true one, or is an error that names the axis for an answer beyond 90 degrees.
"""

import logging
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import foha_dist
from foha_dist.statistics.conventions import WRONG

PLUGIN = """
import numpy as np
import foha_dist

GRID = np.linspace(-90, 90, 361)

def beams(X, array, sources):
    power = (np.abs(array.steering(GRID).conj().T @ X) ** 2).sum(axis=1)
    return foha_dist.peaks(power, GRID, sources)

def music(X, array, sources):
    noise = np.linalg.eigh(X @ X.conj().T)[1][:, :-sources]
    power = (np.abs(noise.conj().T @ array.steering(GRID)) ** 2).sum(axis=0)
    return foha_dist.peaks(1 / power, GRID, sources)

def lags(X, array, sources):
    z = foha_dist.virtual_signal(X, array.positions, order=2)
    index = np.subtract.outer(range(len(z)), range(len(z)))
    U = np.linalg.eigh(np.where(index >= 0, z[abs(index)], z[abs(index)].conj()))[1][:, -sources:]
    steps = np.angle(np.linalg.eigvals(np.linalg.pinv(U[:-1]) @ U[1:]))
    return np.degrees(np.arcsin(np.clip(steps / (2 * np.pi * array.spacing), -1, 1)))

MAPS = {
    "mirrored": lambda a: -a,
    "radians": np.radians,
    "mirrored radians": lambda a: -np.radians(a),
    "sines": lambda a: np.sin(np.radians(a)),
    "mirrored sines": lambda a: -np.sin(np.radians(a)),
    "axis": lambda a: 90 - a,
    "mirrored axis": lambda a: 90 + a,
    "axis radians": lambda a: np.radians(90 - a),
    "mirrored axis radians": lambda a: np.radians(90 + a),
}

def sound(method):
    return lambda X, a, d, way="right": MAPS.get(way, np.positive)(method(X, a, d))

ESTIMATORS = {each.__name__: sound(each) for each in (beams, music, lags)} | {
    "guess": lambda X, a, d: np.random.uniform(-90, 90, d),
    "untrained": lambda X, a, d: np.tanh(X.real[0, :d] / 9),
    "fixed": lambda X, a, d: np.linspace(-0.4, 0.7, d),
    "shrunk": lambda X, a, d: 0.5 * music(X, a, d) + 4,
    "signless": lambda X, a, d: music(X, a, d) * np.random.choice([-1, 1]),
    "hasty": lambda X, a, d: np.round(beams(X[:, :1], a, d) / 10) * 10,
}
"""
SOUND = ["beams", "music", "lags"]
POOR = ["guess", "untrained", "fixed", "shrunk", "signless", "hasty"]


def random_scene(rng):
    sensors = int(rng.integers(6, 13))
    sources = int(rng.integers(1, min(sensors // 2, 5) + 1))
    half_span = int(rng.choice([10, 30, 60])) if sources < 3 else int(rng.choice([40, 60]))
    scene = {
        "arrays": str(rng.choice(["ula", "ula", "nested", "mra"])),
        "sensors": sensors,
        "snr_db": int(rng.choice([-10, 0, 10, 20])),
        "snapshots": int(rng.choice([50, 200, 1000])),
        "signal": str(rng.choice(["gaussian", "qpsk"])),
        "jitter_deg": float(rng.choice([0, 0.5])),
    }
    angles = np.linspace(-half_span, half_span, sources) if sources > 1 else np.zeros(1)
    if rng.random() < 0.5:  # the others are their own mirror images
        angles = np.sort(
            rng.choice(np.arange(-half_span, half_span + 1, 5), sources, replace=False)
        )
    return scene | {"angles_deg": angles.tolist(), "trials": 10}


def measure(scenes, seed, folder):
    """Return counts of (what the estimator is, what was said of it)."""
    rng, counts = np.random.default_rng(seed), Counter()
    plugin = Path(folder, "methods.py")
    plugin.write_text(PLUGIN)
    for number in range(scenes):
        ways = dict(zip(SOUND, rng.choice(list(WRONG), len(SOUND)).tolist(), strict=True))
        wrong = [{"name": n, "label": f"wrong {n}", "options": {"way": w}} for n, w in ways.items()]
        job = random_scene(rng) | {"estimators": [*SOUND, *POOR, *wrong], "seed": number}
        out = Path(folder, str(number))
        table = foha_dist.run(job, plugin=plugin, out=out, workers=0, figures=False).results
        for row in table.fillna({"caveat": "", "reason": ""}).itertuples():
            named = [name for name, each in WRONG.items() if each.caveat in row.caveat]
            way = ways.get(row.estimator.removeprefix("wrong "))
            if not row.estimator.startswith("wrong "):
                outcome = "right", "accused" if named else "let be"
            elif named == [way] or ("axis" in way and "array's axis" in row.reason):
                outcome = "wrong", "named"
            else:
                outcome = "wrong", "misnamed" if named else "missed"
            counts[outcome] += 1
            if outcome[1] not in ("named", "let be"):
                print(outcome[1], row.estimator, way, named, job | {"estimators": ...})
    return counts


if __name__ == "__main__":
    logging.disable(logging.ERROR)
    scenes, seed = [*map(int, sys.argv[1:]), *[70, 0][len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory() as scratch:
        counts = measure(scenes, seed, scratch)
    for (kind, said), count in sorted(counts.items()):
        total = sum(each for (other, _), each in counts.items() if other == kind)
        print(f"{kind} convention, {said}: {count} of {total} ({count / total:.1%})")
