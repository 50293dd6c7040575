"""Record what a release computes, or compare the code as it stands with such a record.

    python -m tests.releases.record write FILE [CASE ...]
    python -m tests.releases.record check FILE [CASE ...]

`check` demands every bit, so it needs a record made on the same machine with the same libraries.
test_record.py compares the stored records with a tolerance instead. A CASE is the start of a name,
such as `trials` or `recordings/sound`.

Only the public API is used, so that this file runs against any release. A stored record depends
on the cases below: add new ones, and never change one.
"""

import dataclasses
import inspect
import json
import logging
import math
import re
import sys
import tempfile
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import scipy.io
import soundfile
from typer.main import get_command

import foha_dist
from foha_dist.cli.main import app
from tests.recordings import made, sounds

PYTHON_PLUGIN = Path(__file__).with_name("plugin.py")
OCTAVE_PLUGIN = Path(__file__).with_name("shifted.m")

FOURTH_ORDER = ["ss-music", "ss-esprit", "cumulant-fit", "symbol-fit"]
ON_DIFFERENCES = ["coarray-music", "root-music", "interpolated-music"]
ON_SENSORS = ["music", "mvdr", "bartlett", "sbl", "spice"]
ESTIMATORS = FOURTH_ORDER + ON_DIFFERENCES + ON_SENSORS

BASE_JOB = {
    "name": "record",
    "seed": 11,
    "trials": 2,
    "arrays": ["foha-cna"],
    "sensors": 7,
    "estimators": ["ss-music", "music"],
    "angles_deg": [-31, 4, 38],
    "snr_db": 8,
    "snapshots": 700,
}
SCENE_KEYS = {
    "span_deg": {"span_deg": [-50, 50], "sources": 4},
    "span_sin": {"span_sin": [-0.7, 0.6], "sources": 4},
    "separation_deg": {"separation_deg": 3, "center_deg": 20, "sources": 2},
    "random_span_deg": {"random_span_deg": [-60, 60], "min_separation_deg": 8, "sources": 3},
    "spacing": {"spacing": 0.37},
    "powers_db": {"powers_db": [0, -3, 2]},
    "power_spread_db": {"power_spread_db": 4},
    "jitter_deg": {"jitter_deg": 2},
    "gain_error_db": {"gain_error_db": 0.3},
    "phase_error_deg": {"phase_error_deg": 2},
    "position_error_wavelengths": {"position_error_wavelengths": 0.005},
    "noise_correlation": {"noise_correlation": 0.4},
    "source_correlation": {"source_correlation": 0.2},
    "carrier_phase": {"carrier_phase": "random"},
    "carrier_offset": {"carrier_offset": 0.01},
    "oversampling": {"oversampling": 3, "snapshots": 2500},
    "failed_sensors": {"failed_sensors": 1},
}
SIGNALS = ["bpsk", "qpsk", "8psk", "16qam", "uniform", "laplace", "exponential", "gaussian"]
CATALOGUE = [
    "foha-na",
    "foha-cna",
    "fl-na",
    "se-fl-na",
    "fo-fractal-na",
    "sd-fosa-na",
    "sd-fosa-cna-na",
    "fo-sde-na",
    "ula",
    "nested",
    "coprime",
    "cna",
    "mra",
    "super-nested",
    "misc",
    "thinned-coprime",
    "two-generator",
    "searched",
]

JOBS = {
    "estimators": {"estimators": ESTIMATORS, "arrays": ["foha-cna", "nested"]},
    "counting": {"estimators": ESTIMATORS, "arrays": ["nested"], "sources_known": False},
    "coupling": {
        "estimators": ESTIMATORS,
        "arrays": ["nested"],
        "coupling": "paper",
        "sweep": {"coupling_known": [False, True]},
    },
    "many sources": {
        "estimators": ESTIMATORS,
        "sensors": 9,
        "arrays": ["foha-cna", "coprime"],
        "angles_deg": np.linspace(-55, 55, 10).tolist(),
        "snapshots": 5000,
    },
    "options": {
        "arrays": ["ula"],
        "signal": "qpsk",
        "estimators": [
            {"name": "music", "options": {"smoothing": True}},
            {"name": "mvdr", "options": {"loading": 0.1}},
            {"name": "symbol-fit", "options": {"alphabet": "qpsk"}},
        ],
        "sweep": {"sources_known": [True, False]},
    },
    "signals": {"estimators": ["cumulant-fit", "root-music"], "sweep": {"signal": SIGNALS}},
    "scene keys": {
        "estimators": ["ss-music", "cumulant-fit", "music"],
        "experiments": [{"name": name, **keys} for name, keys in SCENE_KEYS.items()],
    },
    "shared draws": {"trials": 6, "sweep": {"snapshots": [1500, 4096, 5000], "snr_db": [0, 5]}},
    "catalogue": {"estimators": ["ss-music"], "arrays": CATALOGUE, "sensors": 9, "trials": 1},
    "stopping": {"trials": 200, "precision": 0.3, "min_trials": 20, "snapshots": 200},
}
PYTHON_JOB = {
    "arrays": ["doubling", "ula"],
    "sensors": 5,
    "estimators": ["ss-music", "scan", {"name": "scan", "options": {"points": 721}}],
    "sweep": {"signal": ["bpsk", "ternary"], "distortion": ["none", "clip"]},
}
OCTAVE_JOB = {
    "arrays": ["ula"],
    "estimators": ["shifted", {"name": "shifted", "options": {"shift": 2}}],
    "angles_deg": [-12, 4, 21],
}


def plain(value):
    """Return a value as JSON holds it. What was not measured is None."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if pd.isna(value):
        return None
    return value.item() if isinstance(value, np.generic) else value


def job_record(changes, plugin=None):
    """Run a job. Return each point's row of the results, with its trials' directions."""
    with tempfile.TemporaryDirectory() as folder:
        job = BASE_JOB | changes
        results = foha_dist.run(job, out=folder, workers=0, plugin=plugin, figures=False)
        trials = results.trials()
    rows = []
    for row in plain(results.results.to_dict("records")):
        own = trials[(trials["point"] == row["point"]) & (trials["trial"] < row["trials"])]
        row["truth_deg"] = plain(list(own["truth_deg"]))
        row["estimates_deg"] = plain(list(own["estimates_deg"]))
        rows.append({column: cell for column, cell in row.items() if cell is not None})
    return rows


def answer(data, **keys):
    """Return all that `estimate` says of a recording, or why it refuses."""
    try:
        found = foha_dist.estimate(data, **keys)
    except foha_dist.FohaError as error:
        return {"refused": str(error)}
    fields = ("angles_deg", "powers_db", "errors_deg", "aliases_deg", "warning", "notes")
    return plain({name: getattr(found, name) for name in fields})


def radio_recordings():
    """Narrowband snapshots, sound or with a fault, with the sources given and counted."""
    answers = {}
    for seed, kind in enumerate(made.GOOD + made.FAULTS):
        snapshots, keys, _ = made.recording(kind, seed)
        answers[kind] = answer(snapshots, **keys)
        answers[f"{kind}, counted"] = answer(snapshots, **keys | {"sources": None})
    return answers


def radio_options():
    """One recording through every estimator, and every way of describing it."""
    positions = (0, 1, 2, 3, 7, 11)
    snapshots, keys, _ = made.recording("plain", 3, (positions, 0.5))
    answers = {name: answer(snapshots, **keys, estimator=name) for name in ESTIMATORS}
    answers["plugin"] = answer(snapshots, **keys, estimator="scan", plugin=PYTHON_PLUGIN)
    answers["conjugate"] = answer(snapshots, **keys, conjugate=True, keep_mean=True)
    answers["channels"] = answer(snapshots, positions=[3, 0, 1, 2], channels=[3, 0, 1, 2])
    answers["aliased"] = answer(snapshots, **keys | {"spacing": 0.9}, estimator="music")
    for name in ("bartlett", "music"):
        answers[f"one snapshot, {name}"] = answer(snapshots[:, :1], **keys, estimator=name)
    gains = np.exp(0.1 * np.arange(6) + 1j * np.arange(6) ** 2)
    answers["calibration"] = answer(snapshots * gains[:, None], **keys, calibration=gains)
    metres = {"positions_m": np.array(positions) * 0.35, "speed": 3e8, "frequency": 3e8 / 0.7}
    answers["metres"] = answer(snapshots, **metres)
    covariance = snapshots @ snapshots.conj().T / snapshots.shape[1]
    for name in (None, "sbl", "root-music", "ss-music"):
        answers[f"covariance, {name}"] = answer(covariance, **keys, covariance=True, estimator=name)
    answers["covariance, counted"] = answer(covariance, positions=positions, covariance=True)
    off_grid = (0, 0.93, 2.171, 3.0519, 4.47, 5.70711)
    snapshots, keys, _ = made.recording("plain", 5, (off_grid, 0.5))
    for name in (None, "ss-music", *ON_SENSORS):
        answers[f"off the grid, {name}"] = answer(snapshots, **keys, estimator=name)
    return answers


def sound_recordings():
    """Each kind of sound in each setting, and the options of a wideband estimate."""
    answers = {}
    for seed, kind in enumerate(sounds.SOUNDS):
        for setting in sounds.SETTINGS:
            samples, keys, _ = sounds.heard(seed, kind, setting, rate=16000, seconds=0.5)
            answers[f"{kind}, {setting}"] = answer(samples, **keys)
    samples = made.sound(sounds.MICS, [-25, 30])
    keys = {"positions_m": sounds.MICS, "speed": 343, "rate": 16000, "sources": 2}
    answers["band"] = answer(samples, **keys, band="1500:4000")
    answers["frequency"] = answer(samples, **keys, frequency=3000)
    for name in ("music", "mvdr", "root-music", "ss-music"):
        answers[name] = answer(samples, **keys, estimator=name)
    return answers


def file_recordings():
    """One recording in each format."""
    snapshots, keys, _ = made.recording("plain", 1, ((0, 1, 2, 3, 4), 0.5))
    interleaved = np.ascontiguousarray(snapshots.T, np.complex64)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "x.npy", snapshots)
        np.savez(folder / "x.npz", x=snapshots)
        scipy.io.savemat(folder / "x.mat", {"x": snapshots})
        with h5py.File(folder / "x.h5", "w") as file:
            file["x"] = snapshots
        np.savetxt(folder / "x.csv", interleaved.view(np.float32), delimiter=",")
        interleaved.tofile(folder / "x.bin")
        interleaved.tofile(folder / "x.sigmf-data")
        header = {"core:datatype": "cf32_le", "core:num_channels": 5, "core:version": "1.0.0"}
        meta = {"global": header, "captures": [{"core:sample_start": 0}], "annotations": []}
        (folder / "x.sigmf-meta").write_text(json.dumps(meta))
        kinds = ("npy", "npz", "mat", "h5", "sigmf-meta")
        answers = {kind: answer(folder / f"x.{kind}", **keys) for kind in kinds}
        answers["csv"] = answer(folder / "x.csv", **keys, iq="pairs")
        answers["raw"] = answer(folder / "x.bin", **keys, format="cf32")
        for kind in ("wav", "flac"):
            soundfile.write(folder / f"x.{kind}", made.sound(sounds.MICS, [-25, 30]).T / 10, 16000)
            answers[kind] = answer(folder / f"x.{kind}", positions_m=sounds.MICS, speed=343)
    return answers


def interface():
    """List every public name, parameter, field and flag, each with its default."""
    entries = []
    for name in foha_dist.__all__:
        entries.append(name)
        thing = getattr(foha_dist, name)
        if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
            for number, each in enumerate(inspect.signature(thing).parameters.values()):
                place = "keyword" if each.kind == each.KEYWORD_ONLY else number
                entries.append(f"{name}({place}: {each.replace(annotation=each.empty)})")
        if dataclasses.is_dataclass(thing):
            entries += [f"{name}.{each}" for each in vars(thing) if not each.startswith("_")]
    commands = dict(get_command(app).commands)
    commands |= {f"node {name}": each for name, each in commands["node"].commands.items()}
    for name, command in {"": get_command(app), **commands}.items():
        for each in command.params:
            for flag in each.opts + each.secondary_opts:
                entries.append(f"foha {name} {flag} = {each.default}")
    return sorted(entries)


CASES = {
    "interface": interface,
    **{f"trials/{name}": partial(job_record, changes) for name, changes in JOBS.items()},
    "trials/python plugin": partial(job_record, PYTHON_JOB, PYTHON_PLUGIN),
    "trials/octave plugin": partial(job_record, OCTAVE_JOB, OCTAVE_PLUGIN),
    "recordings/radio": radio_recordings,
    "recordings/radio options": radio_options,
    "recordings/sound": sound_recordings,
    "recordings/files": file_recordings,
}


def differences(old, new, where, tolerance=0.0):
    """Yield a line for each value of `old` that `new` lacks or has otherwise.

    `new` may have further keys. Real numbers may differ by `tolerance`. With any tolerance, the
    figures in a sentence are not compared, since their rounding can fall either way.
    """
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from differences(value, new.get(key), f"{where}/{key}", tolerance)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for number, (first, second) in enumerate(zip(old, new, strict=True)):
            yield from differences(first, second, f"{where}[{number}]", tolerance)
    elif isinstance(old, float) and isinstance(new, float):
        # With two trials, Student's t makes an interval's ends 13 times as sensitive as the rest.
        allowed = 13 * tolerance if re.search(r"_(lo|hi)(_deg)?$", where) else tolerance
        if not math.isclose(old, new, rel_tol=0, abs_tol=allowed):
            yield f"{where}: was {old!r}, is {new!r}"
    elif tolerance and isinstance(old, str) and isinstance(new, str) and " " in old:
        if re.sub(r"\d+", "0", old) != re.sub(r"\d+", "0", new):
            yield f"{where}: was {old!r}, is {new!r}"
    elif old != new:
        yield f"{where}: was {old!r}, is {new!r}"


def compare(name, old, tolerance=0.0):
    """Compute a case, and return how it differs from its record. The interface may grow."""
    new = CASES[name]()
    if name == "interface":
        return [f"{entry} is gone" for entry in old if entry not in new]
    return list(differences(old, new, name, tolerance))


def main(action, path, *starts):
    logging.disable(logging.WARNING)
    names = [name for name in CASES if name.startswith(starts or "")]
    if not names or action not in ("write", "check"):
        return __doc__
    if action == "write":
        record = json.loads(Path(path).read_text()) if Path(path).exists() else {}
        record |= {name: CASES[name]() for name in names}
        lines = [f"{json.dumps(name)}: {json.dumps(case)}" for name, case in record.items()]
        Path(path).write_text("{\n" + ",\n".join(lines) + "\n}\n")
        return 0
    record = json.loads(Path(path).read_text())
    found = [line for name in names for line in compare(name, record[name])]
    print(*found[:40], f"{len(found)} differences in {len(names)} cases", sep="\n")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
