"""How often a recording's answer is wrong in silence, and what a long recording costs.

Run from the repository, on Linux: python -m tests.benchmarks.recordings [PART...]
"""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

import foha_dist
from tests.benchmarks.measure import peak_mb
from tests.recordings.made import FAULTS, GOOD, gaussian, is_wrong, recording, sound
from tests.recordings.sounds import SETTINGS, heard
from tests.textbook import steering

ESTIMATORS = ["ss-music", "music", "cumulant-fit"]


class Verdict(NamedTuple):
    """How one estimator did on one kind of recording."""

    kind: str
    estimator: str
    wrong: bool
    warned: bool


def answers(kinds, first, count):
    """Yield a verdict for each seed from `first`, giving each kind to each estimator in turn."""
    for number in range(count):
        kind = kinds[number // len(ESTIMATORS) % len(kinds)]
        name = ESTIMATORS[number % len(ESTIMATORS)]
        x, keys, truth = recording(kind, first + number)
        if name == "music" and keys["sources"] >= len(x):
            name = "sbl"  # MUSIC needs more sensors than sources
        found = foha_dist.estimate(x, estimator=name, **keys)
        yield Verdict(kind, name, is_wrong(found.angles_deg, truth), bool(found.warning))


def verdicts(first=100_000, count=1008):
    """Count silent errors and false warnings. The rules were chosen on seeds under 100,000."""
    faulty = list(answers(FAULTS, first, count))
    silent = Counter(
        (each.kind, each.estimator) for each in faulty if each.wrong and not each.warned
    )
    wrong = sum(each.wrong for each in faulty)
    print(f"of {count} faulty: {wrong} wrong, {silent.total()} of them in silence {dict(silent)}")
    good = answers(GOOD, first + count, count)
    warned = Counter((each.kind, each.estimator) for each in good if each.warned)
    print(f"of {count} good: {warned.total()} warn {dict(warned)}")


def sounds(first=100_000, count=400):
    """Print, for each setting of simulated sound, the verdicts and the error bars' coverage."""
    for setting in SETTINGS:
        outcomes = Counter()
        covered = []
        for seed in range(first, first + count):
            x, keys, truth = heard(seed, setting=setting)
            found = foha_dist.estimate(x, **keys)
            wrong = is_wrong(found.angles_deg, truth)
            outcomes["wrong" if wrong else "right", "warned" if found.warning else "quiet"] += 1
            if found.errors_deg is not None and len(found.angles_deg) == len(truth):
                covered += list(np.abs(found.angles_deg - truth) < 1.96 * found.errors_deg)
        print(f"{setting}: {sorted(outcomes.items())}, coverage {np.mean(covered):.3f}", flush=True)


def measured(*words):
    """Return the command's seconds, peak megabytes and answer."""
    started = time.monotonic()
    peak = 0
    command = [sys.executable, "-m", "foha_dist", "estimate", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        while child.poll() is None:
            time.sleep(0.05)
            peak = max(peak, peak_mb(child))
        answer = child.stdout.read().decode().strip()
    assert not child.returncode
    return f"{time.monotonic() - started:.1f} s, {peak:.0f} MB; {answer}"


def long_files():
    """Print the time and memory of `foha estimate` on files of 200 MB and 2 GB."""
    rng = np.random.default_rng(0)
    places = np.arange(8) * 0.03
    with tempfile.TemporaryDirectory() as scratch:
        raw, wav = Path(scratch, "long.cf32"), Path(scratch, "long.wav")
        waves = np.exp(0.5j * np.pi * rng.integers(4, size=(2, 312_500)))
        piece = steering(range(8), [-20, 35]) @ waves + 0.3 * gaussian(rng, 8, 312_500)
        audio = sound(places, [-20, 35], count=1_250_000).T / 8
        for pieces in (10, 100):
            with raw.open("wb") as file:
                for _ in range(pieces):
                    piece.T.astype(np.complex64).tofile(file)
            words = raw, "--format", "cf32", "--positions", "0:7", "--sources", 2
            for name in ("ss-music", "cumulant-fit"):
                print(f"{pieces * 20} MB raw, {name}:", measured(*words, "--estimator", name))
            raw.unlink()
            with soundfile.SoundFile(wav, "w", 16000, 8, "PCM_16") as file:
                for _ in range(pieces):
                    file.write(audio)
            words = wav, "--positions-m", "0:0.03:0.21", "--speed", 343, "--sources", 2
            print(f"{pieces * 20} MB WAV:", measured(*words), flush=True)


if __name__ == "__main__":
    for part in (verdicts, sounds, long_files):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
