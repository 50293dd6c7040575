"""The cache of compiled code, in a copy of the package that has two small kernels."""

import json
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from foha_dist.compiled import numerical_files
from tests.support import SMALL

INNER = "from foha_dist.compiled import compiled\n@compiled\ndef inner():\n    return {}\n"
OUTER = """
from foha_dist.compiled import compiled
from foha_dist.signals.inner import inner
@compiled
def outer():
    return inner() + 1
print(outer(), sum(outer.stats.cache_hits.values()))
"""


@pytest.fixture(autouse=True)
def _package():
    Path("a/foha_dist/signals").mkdir(parents=True)
    Path("a/foha_dist/__init__.py").touch()
    for path in numerical_files():
        if path.parent.name == "foha_dist":
            shutil.copy(path, "a/foha_dist")
    Path("a/foha_dist/signals/inner.py").write_text(INNER.format(1))
    Path("a/foha_dist/signals/outer.py").write_text(OUTER)


def value_and_hits(folder="a", **options):
    words = [sys.executable, "-B", "-m", "foha_dist.signals.outer"]
    settings = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").absolute())}
    return tuple(
        map(int, subprocess.check_output(words, cwd=folder, env=settings, **options).split())
    )


@pytest.mark.slow
def test_the_cache_follows_the_code_and_not_its_place():
    assert value_and_hits() == (2, 0)
    shutil.copytree("a", "b")
    assert value_and_hits("b") == (2, 1)
    Path("a/foha_dist/signals/inner.py").write_text(INNER.format(5))
    assert value_and_hits() == (6, 0)


def test_a_kernel_outside_the_hashed_code_is_refused():
    Path("a/foha_dist/elsewhere.py").write_text(INNER.format(1))
    words = [sys.executable, "-B", "-m", "foha_dist.elsewhere"]
    done = subprocess.run(words, cwd="a", capture_output=True, text=True)
    assert done.returncode and "inner is compiled outside the numerical packages" in done.stderr


@pytest.mark.slow
def test_a_full_quota_or_emptied_files_cost_only_a_compilation():
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    assert value_and_hits(preexec_fn=no_room) == value_and_hits() == (2, 0)
    for pattern in ("*.nbi", "*.nbc"):
        for path in Path("cache").rglob(pattern):
            path.write_bytes(b"")
        assert value_and_hits() == (2, 0)
    assert value_and_hits() == (2, 1)


@pytest.mark.slow
def test_the_process_that_compiles_gets_the_same_digits_as_those_that_load():
    code = (
        "import foha_dist; from foha_dist.estimation.methods import METHODS\n"
        "job = dict(arrays='foha-cna', sensors=9, angles_deg=[-9, 4], snr_db=0, snapshots=3001)\n"
        "x, _, array = foha_dist.simulate(job)\n"
        "for name in ('ss-music', 'cumulant-fit', 'music'):\n"
        "    print(METHODS[name].estimate(x.astype('F'), array, 2).angles_deg.tolist())"
    )
    settings = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").absolute())}
    first, second = (
        subprocess.check_output([sys.executable, "-c", code], env=settings) for _ in "12"
    )
    assert first == second


@pytest.mark.slow
def test_the_first_run_on_a_machine_says_that_it_compiles():
    Path("job.yaml").write_text(json.dumps(SMALL | {"estimators": "music"}))
    settings = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").absolute())}
    words = [sys.executable, "-m", "foha_dist", "run", "job.yaml", "--workers=0", "--no-figures"]
    said = [
        subprocess.run([*words, "--out", out], env=settings, capture_output=True, check=True).stderr
        for out in ("first", "second")
    ]
    assert [b"compiling" in each for each in said] == [True, False]
