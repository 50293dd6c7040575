"""Real Ray on loopback, and a job whose estimator misbehaves on request.

A test gives an *order* by creating a file of that name, which the estimator checks in each trial:

- `die` and `freeze` make one worker kill or suspend itself. It leaves its process id in the file
  `die-taken` or `freeze-taken`.
- `dawdle` slows every trial for as long as the file exists, so that a test can act in mid-run.

Each trial also leaves the file `seen-NODE_NAME`, which shows the nodes that have done work.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pytest
import yaml

from foha_dist.cluster.run import execute
from foha_dist.cluster.startup import connected
from foha_dist.plan.planner import make_plan
from foha_dist.trials.preparation import prepare
from tests.support import SMALL, table_bytes

PLUGIN = """
import os, signal, sys, time
from pathlib import Path

ORDERS = Path({orders!r})

def take(order):
    if "trials.guard" in " ".join(sys.orig_argv):  # a rehearsal must leave orders to the workers
        return False
    try:
        (ORDERS / order).unlink()
    except FileNotFoundError:
        return False
    (ORDERS / (order + "-taken")).write_text(str(os.getpid()))
    return True

def obedient(snapshots, array, sources):
    if take("die"):
        os.kill(os.getpid(), signal.SIGKILL)
    if take("freeze"):
        os.kill(os.getpid(), signal.SIGSTOP)
    if (ORDERS / "dawdle").exists():
        time.sleep(0.1)
    (ORDERS / ("seen-" + os.environ.get("NODE_NAME", ""))).touch()
    return [-20 + snapshots[0, 0].real, 10, 45]

ESTIMATORS = {{"obedient": obedient}}
"""


@dataclass
class Trouble:
    """The job, its plugin, and the folder in which orders are left."""

    job: Path
    plugin: Path
    orders: Path
    undisturbed: bytes = b""
    """The results.csv of a run with no orders."""

    @cached_property
    def frozen(self):
        """The frozen plugin, which is rehearsed only once."""
        return prepare(self.job, (), self.plugin).plugin

    def order(self, name):
        """Give the estimator an order."""
        (self.orders / name).touch()

    def hurry(self):
        """Withdraw the order `dawdle`."""
        (self.orders / "dawdle").unlink(missing_ok=True)

    def run(self, on_progress=None, out="out", **where):
        """Run the job. `where` may give `workers` or `address`."""
        plugin = self.frozen.renewed()
        plan = make_plan(self.job, (), plugin)
        return execute(plan, plugin, out=Path(out), figures=False, on_progress=on_progress, **where)

    def run_with(self, disturb, **where):
        """Call `disturb` once in mid-run, and check that the table does not show it."""
        calls = []

        def once(progress):
            if progress.done and not calls:
                calls.append(progress)
                disturb()
                self.hurry()

        self.order("dawdle")
        assert self.run(once, **where).exit_status == 0
        assert calls[0].done < calls[0].total / 2 and table_bytes("out") == self.undisturbed


@pytest.fixture
def trials():
    """The trials for each point of the job. A test file may define its own."""
    return 400


@pytest.fixture
def trouble(tmp_path, trials):
    """A job of four points, two of which have the estimator that takes orders."""
    made = Trouble(tmp_path / "job.yaml", tmp_path / "plugin.py", tmp_path / "orders")
    made.orders.mkdir()
    made.plugin.write_text(PLUGIN.format(orders=str(made.orders)))
    job = SMALL | {
        "trials": trials,
        "estimators": ["ss-music", "obedient"],
        "sweep": {"snr_db": [0, 10]},
    }
    made.job.write_text(yaml.safe_dump(job))
    made.undisturbed = table_bytes(made.run(out="undisturbed", workers=0).results.folder)
    return made


@pytest.fixture(scope="module")
def local_ray():
    """One Ray for a whole file, since it takes seconds to start."""
    with connected(2, None):
        yield
