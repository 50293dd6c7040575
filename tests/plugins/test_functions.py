"""Functions that are given by name, as from a notebook."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import foha_dist
from foha_dist import InputError
from foha_dist.plugins.functions import pickle_function, unpickle_function
from tests.plugins.made import JOB, kept, write
from tests.support import run_here

NOTEBOOK = """
import dataclasses, functools, numpy as np
from scipy.special import gamma

WEIGHTS = np.arange(3.0)
NAMES = {"a", "b", "c"}

@dataclasses.dataclass
class Net:
    depth: int
    scale = 2
    @property
    def size(self):
        return self.depth * self.scale

@functools.cache
def helper(n, base=1):
    return base if n < 2 else helper(n - 1) + 1

def make(offset):
    return lambda x: [offset + WEIGHTS.sum() + len(NAMES) for _ in "a"][0] + x

net, inner = Net(3), functools.partial(make(5), 7)

def f():
    return net.size + helper(4) + inner() + gamma(3)
"""


def frozen(source):
    cells = {"__name__": "__main__"}
    exec(source, cells)
    return pickle_function(cells["f"], os.getcwd())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("arange(3.0)", "arange(1.0, 4.0)"),
        ('"c"}', '"c", "d"}'),
        ("Net(3)", "Net(4)"),
        ("scale = 2", "scale = 3"),
        ("depth * self", "depth + self"),
        ("base=1", "base=2"),
        ("- 1) + 1", "- 1) + 2"),
        ("make(5)", "make(6)"),
        (", 7)", ", 8)"),
        ("import gamma", "import erf as gamma"),
    ],
)
def test_a_change_to_anything_that_it_refers_to_changes_its_digest(old, new):
    first, second = frozen(NOTEBOOK), frozen(NOTEBOOK.replace(old, new))
    assert unpickle_function(first.content)() != unpickle_function(second.content)()
    assert first.digest != second.digest


def test_the_same_notebook_in_a_new_interpreter_has_the_same_digest():
    ending = "from foha_dist.plugins.functions import *\nprint(pickle_function(f, '/none').digest)"
    digests = {
        subprocess.check_output(
            [sys.executable, "-c", f"{start}{NOTEBOOK}\n{ending}"],
            env=os.environ | {"PYTHONHASHSEED": seed},
        )
        for seed, start in (("1", ""), ("2", "unrelated = 1\n\n"))
    }
    assert len(digests) == 1


@pytest.mark.slow
def test_what_runs_is_what_is_in_memory_with_the_files_that_it_opens(monkeypatch):
    write({"lab_tools.py": "SHIFT = 1\ndef shift():\n    return SHIFT", "w.txt": "10"})
    monkeypatch.syspath_prepend(os.getcwd())
    import lab_tools

    def mine(snapshots, array, sources):
        shift = lab_tools.shift() + float(Path("w.txt").read_text())
        return [10 + shift, 40 + shift]

    def rmse(workers=0):
        done = foha_dist.run(JOB, plugin={"mine": mine}, workers=workers, out="out", figures=False)
        return done.results["rmse_deg"][0]

    try:
        assert rmse(workers=2) == 11 and kept() == {"mine.pickle", "w.txt"}
        lab_tools.SHIFT = 2
        assert rmse() == 12
        write({"w.txt": "20", "lab_tools.py": "SHIFT = 9"})  # the module is not loaded again
        assert rmse() == 22
        point = foha_dist.report("out", figures=False).results["point"][0]
        assert foha_dist.replay("out", point=point, plugin={"mine": mine}).matches_stored
    finally:
        del sys.modules["lab_tools"]


def test_one_that_cannot_be_frozen_is_computed_anew_and_says_so(caplog):
    state = {"lock": threading.Lock(), "shift": 1}
    plugin = {"mine": lambda *_: [10 + state["shift"], 40 + state["shift"]]}
    for state["shift"] in (1, 2):
        done = foha_dist.run(JOB, plugin=plugin, out="out", figures=False)
        assert done.results["rmse_deg"][0] == state["shift"]
    assert "computed anew at every run" in caplog.text
    with pytest.raises(InputError, match="cannot be sent"):
        foha_dist.submit(JOB, plugin=plugin, address="http://127.0.0.1:1")


@pytest.mark.parametrize("plugin", [print, {"mine": 3}, [3]])
def test_anything_else_is_refused(plugin):
    with pytest.raises(InputError, match="`plugin` takes paths"):
        run_here(JOB, plugin=plugin)


def test_loading_a_copy_leaves_the_notebooks_own_classes_alone():
    cells = {"__name__": "__main__"}
    exec("K = 1\nclass Net:\n    def k(self):\n        return K\nf = lambda: Net().k()", cells)
    copy = unpickle_function(pickle_function(cells["f"], os.getcwd()).content)
    cells["K"] = 2
    assert (copy(), cells["f"]()) == (1, 2)


def test_a_variable_that_it_does_not_use_is_no_part_of_it():
    assert frozen(f"{NOTEBOOK}\nsize = sum = 7").digest == frozen(NOTEBOOK).digest
