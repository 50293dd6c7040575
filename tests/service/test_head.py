"""What runs on a head, here with no Ray and with a Python that has only the standard library."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from foha_dist.service import log_lines, records
from foha_dist.service.errands import parse_records
from foha_dist.service.keeper import is_keeper_command, keeper_command
from foha_dist.service.records import Record
from tests.support import ROOT

BARE_PYTHON = [sys.executable, "-S"]  # Without `site`, no installed package can be imported.
BARE_ENVIRONMENT = {"PYTHONPATH": str(ROOT)}

# This stands in for a stored copy of the package. The keeper is ours, and the driver is a script.
FAKE_CODE = """
import sys
from foha_dist.service.keeper import main

if sys.argv[-1] != "drive":
    main()
elif '"starts": 1' in open(sys.argv[1] + "/record.json").read():
    print("error: the first attempt broke")
    sys.exit(1)
else:
    print("progress: done=7 total=9 cores=2")
    print("ended: partial")
"""


@pytest.fixture
def record(tmp_path, monkeypatch):
    """Return a job that is stored under the default root, with a copy of this package."""
    root = tmp_path / "root"
    monkeypatch.setenv(records.ROOT_VARIABLE, str(root))
    made = Record(id="job-1", name="job", root=str(root), folder="job", python=sys.executable)
    records.store_job(made, b"name: job", b"")
    return made


def run_bare(*arguments):
    return subprocess.run(
        [*BARE_PYTHON, *arguments],
        env=os.environ | BARE_ENVIRONMENT,
        capture_output=True,
        text=True,
        timeout=60,
    )


def run_errand(**request):
    Path("request.json").write_text(json.dumps({"root": None} | request))
    return run_bare("-m", "foha_dist.service.head")


@pytest.mark.parametrize("module", ["head", "keeper"])
def test_what_runs_on_a_head_imports_only_the_standard_library(module):
    """Our dependencies are within reach here, so an import that tolerates failure shows too."""
    script = (
        "import sys; before = set(sys.modules); "
        f"import foha_dist.service.{module}; print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    packages = {name.partition(".")[0] for name in loaded}
    assert packages - sys.stdlib_module_names == {"foha_dist"}


def test_an_errand_says_which_dependencies_the_head_lacks():
    done = run_errand(action="keep")
    (error,) = log_lines.ERROR.find_all(done.stdout)
    assert done.returncode == 1 and "lacks" in error and "numba" in error


def test_an_index_lists_jobs_and_cancels_them(record):
    assert parse_records(run_errand(action="index").stdout) == {record.id: record}
    listed = parse_records(run_errand(action="index", cancel=[record.id]).stdout)
    assert listed[record.id].state == "cancelled" and record.cancel_requested


def test_a_job_whose_keeper_never_starts_fails_in_the_end(record):
    for _ in range(records.MAX_DEATHS):
        assert Record.read(record.job_folder).state is None
        run_errand(action="index", died={record.id: [0, "no Python"]})
    stored = Record.read(record.job_folder)
    assert stored.state == "failed" and stored.reason.endswith("the last time: no Python")


def test_the_stored_copy_of_the_package_runs_the_keeper(record):
    record.request_cancel()
    command = keeper_command(record)
    assert is_keeper_command(command) and not is_keeper_command([*command, "drive"])
    done = run_bare("-E", *command[1:])  # -E hides PYTHONPATH, so only the copy can be imported.
    assert done.returncode == 143 and done.stdout.endswith("ended: cancelled\n")


def test_a_keeper_starts_a_dead_driver_again_and_stores_the_end(record):
    Path("code").mkdir()
    Path("code/__main__.py").write_text(FAKE_CODE)
    done = run_bare("code", str(record.job_folder))
    assert done.returncode == 3
    assert log_lines.WARNING.find_all(done.stdout) == ["the job died: the first attempt broke"]
    stored = Record.read(record.job_folder)
    assert (stored.state, stored.reason, stored.starts) == ("partial", None, 2)
    assert stored.progress == "progress: done=7 total=9 cores=2"
    (text,) = log_lines.STORED_LOG.find_all(run_errand(action="log", id=record.id).stdout)
    assert log_lines.find_end(json.loads(text)) == ("partial", None)
