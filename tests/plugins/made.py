"""Plugins that tests write, and quick ways to run them."""

import dataclasses
import textwrap
from pathlib import Path

from foha_dist.cluster.run import execute
from foha_dist.plan.planner import make_plan
from foha_dist.plugins.finding.freezing import Freezer
from foha_dist.plugins.finding.watching import WatchLog
from foha_dist.plugins.naming import read_plugin

JOB = {
    "name": "job",
    "arrays": "ula",
    "sensors": 10,
    "estimators": "mine",
    "angles_deg": [10, 40],
    "snr_db": 20,
    "snapshots": 200,
    "trials": 8,
}
ESPRIT = """
import numpy as np

def esprit(X, array, sources):
    U = np.linalg.svd(X @ X.conj().T)[0][:, :sources]
    steps = np.angle(np.linalg.eigvals(np.linalg.lstsq(U[:-1], U[1:], rcond=None)[0]))
    return np.degrees(np.arcsin(np.clip(steps / (2 * np.pi * array.spacing), -1, 1)))
"""


def write(files):
    """Write these texts, by path. Return the first path."""
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return next(iter(files))


def shifted(expression, before=""):
    """Return a plugin whose RMSE on JOB is the value of this expression."""
    return (
        f"import numpy as np\nfrom pathlib import Path\n{before}\n"
        f"def mine(X, array, sources):\n    return np.array([10, 40]) + float({expression})\n"
        "ESTIMATORS = {'mine': mine}\n"
    )


def frozen_by_reading(plugin, include=None):
    """Freeze a plugin without running it."""
    named = read_plugin(plugin, include)
    parts = [Freezer(part, WatchLog("never-made", 0)).freeze()[0] for part in named.parts]
    return dataclasses.replace(named, parts=tuple(parts))


def files_of(plugin):
    return {file.path for file in plugin.files}


def run_frozen(plugin, out="out", on_progress=None, **changes):
    """Run JOB with a frozen plugin in this process, with no rehearsal, which takes seconds."""
    plan = make_plan(JOB | changes, (), plugin)
    return execute(
        plan, plugin.renewed(), out=Path(out), workers=0, figures=False, on_progress=on_progress
    ).results


def run_unrehearsed(plugin, out="out", **changes):
    return run_frozen(frozen_by_reading(plugin), out, **changes)


def kept(folder="out"):
    """Return the paths, within their bundles, of the files that a results folder keeps."""
    bundles = filter(Path.is_dir, Path(folder, "plugins").iterdir())
    return {p.relative_to(b).as_posix() for b in bundles for p in b.rglob("*") if p.is_file()}
