"""Machines for which Ray has no wheel."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.support import ROOT, SMALL, run_here, table_bytes


@pytest.mark.parametrize(
    ("system", "machine", "wanted"),
    [
        ("linux", "x86_64", True),
        ("linux", "aarch64", True),
        ("darwin", "arm64", True),
        ("win32", "AMD64", True),
        ("darwin", "x86_64", False),
        ("win32", "ARM64", False),
        ("linux", "ppc64le", False),
    ],
)
def test_pip_asks_for_ray_only_where_it_has_a_wheel(system, machine, wanted):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (ray,) = (each for each in map(Requirement, project["dependencies"]) if each.name == "ray")
    where = {"sys_platform": system, "platform_machine": machine, "python_version": "3.12"}
    assert ray.marker.evaluate(where) == wanted


@pytest.mark.slow
def test_a_run_uses_one_process_and_says_so():
    Path("job.yaml").write_text(str(SMALL))
    script = "import sys; sys.modules['ray'] = None; from foha_dist.cli.main import main; main()"
    words = [sys.executable, "-c", script, "run", "job.yaml", "--no-figures", "--out"]
    done = subprocess.run([*words, "alone"], capture_output=True, text=True)
    assert done.returncode == 0 and "one process" in done.stderr
    assert table_bytes("alone") == table_bytes(run_here().folder)
    done = subprocess.run([*words, "other", "--address", "auto"], capture_output=True, text=True)
    assert done.returncode == 1 and "Ray is not installed" in done.stderr
