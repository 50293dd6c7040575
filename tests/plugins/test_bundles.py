"""No stored trial is used again once any file that its plugin reaches has changed."""

import json
import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

import foha_dist
from foha_dist import FohaError, InputError
from foha_dist.files import content_name
from tests.plugins.made import (
    JOB,
    frozen_by_reading,
    kept,
    run_frozen,
    run_unrehearsed,
    shifted,
    write,
)
from tests.support import run_here, table_bytes

BESIDE = {
    "study/plugin.py": shifted("shift()", "from lib.model import shift"),
    "study/lib/model.py": """
        from pathlib import Path
        def shift():
            return (Path(__file__).parents[1] / "".join(["weig", "hts.txt"])).read_text()
    """,
    "study/weights.txt": "5",
    "study/.env": "KEY=secret",
    "study/notes.txt": "unrelated",
}


def rmse(results):
    return results.results["rmse_deg"][0]


def last_run(folder="out"):
    return json.loads(Path(folder, "manifest.json").read_text())["runs"][-1]


def test_a_plugin_is_its_file_and_what_it_reaches():
    done = run_here(JOB, plugin=write(BESIDE))
    assert rmse(done) == 5 and kept() == {"plugin.py", "lib/model.py", "weights.txt"}
    assert "numpy" in last_run()["versions"] and not list(Path("study").rglob("__pycache__"))

    point = done.results["point"][0]
    write({"study/weights.txt": "6"})
    with pytest.raises(InputError, match=r"unchanged.*The folder keeps .*plugin\.py"):
        foha_dist.replay("out", point=point, plugin="study/plugin.py")
    (copy,) = Path("out/plugins").glob("*/plugin.py")
    assert foha_dist.replay("out", point=point, plugin=copy).matches_stored


@pytest.mark.slow
def test_after_any_edits_the_table_is_that_of_a_fresh_folder():
    """Each file adds one digit to the RMSE, so the right value is known without the product."""
    reading = "float((HERE / ''.join({!r})).read_text())"
    templates = {
        "s/p.py": shifted(
            "({} + top.N + deep.value() + late() + by_path.N) / 10",
            "import importlib, runpy, sys, types, top\nfrom k import deep\n"
            "HERE = Path(__file__).parent\nsys.path.append(str(HERE.parent / 'common'))\n"
            "by_path = types.SimpleNamespace(**runpy.run_path(str(HERE / 'ru') + 'n.py'))\n"
            "late = lambda: importlib.import_module('la' + 'te').N + __import__('outside').N",
        ),
        "s/top.py": "N = {}",
        "s/late.py": "N = {}",
        "s/run.py": "N = {}",
        "common/outside.py": "N = {}",
        "s/k/deep.py": "from pathlib import Path\nHERE = Path(__file__).parent\n"
        f"value = lambda: {{}} + {reading.format(list('w.txt'))}",
        "s/k/w.txt": "{}",
        "s/unrelated.py": "N = {}",
        "s/k/unrelated.txt": "{}",
    }
    rng, digits, seen = random.Random(0), dict.fromkeys(templates, 1), set()
    edits = rng.sample(sorted(templates), len(templates))
    for step, edited in enumerate(edits):
        digits[edited] = rng.choice([2, 3, 4])
        for name, template in templates.items():
            write({name: template.replace("{}", str(digits[name]))})
            if rng.random() < 0.8:
                os.utime(name, (1e9, 1e9))  # an edit that keeps both the size and the time
        job = JOB | {"trials": 4 + step}
        reached = tuple(digit for name, digit in digits.items() if "unrelated" not in name)
        assert rmse(run_here(job, plugin="s/p.py")) == pytest.approx(sum(reached) / 10)
        assert last_run()["trials_computed"] == (1 if reached in seen else job["trials"])
        seen.add(reached)
        run_here(job, f"fresh{step}", plugin="s/p.py")
        assert table_bytes("out") == table_bytes(f"fresh{step}")


def test_an_edit_during_the_run_changes_nothing():
    write({"p.py": shifted("open('w.txt').read() + __import__('late').S", "import os")})
    write({"w.txt": "1", "late.py": "S = '0'", "p.py": Path("p.py").read_text() + "import late\n"})
    plugin = frozen_by_reading("p.py")
    write({"w.txt": "2", "late.py": "S = '5'", "p.py": "broken("})
    assert rmse(run_frozen(plugin)) == 10


@pytest.mark.parametrize(
    "expression",
    [
        "open(name).read()",
        "open(os.path.join(FIXED, name)).read()",
        "(Path(__file__).parent / name).exists()",
        "caught(name)",
        "__import__(name[:-4]).N",
    ],
)
def test_what_was_not_found_is_an_error_that_names_include(expression, tmp_path):
    before = (
        f"import os\nFIXED, name = {str(tmp_path)!r}, 'txt.w'[::-1]\n"
        "def caught(name):\n    try:\n        return open(name).read()\n"
        "    except Exception:\n        return 0"
    )
    write({"p.py": shifted(expression, before), "w.txt": "1", "w.py": "N = 1"})
    os.utime("w.txt")
    (row,) = run_unrehearsed("p.py", on_error="count").results.to_dict("records")
    assert row["status"] == "error" and "name it with --include" in row["reason"]
    assert rmse(run_frozen(frozen_by_reading("p.py", ["w.txt", "w.py"]))) == 1


def test_a_file_that_is_read_by_its_absolute_path_is_never_mixed(tmp_path):
    write({"p.py": shifted(f"open({str(tmp_path / 'w.txt')!r}).read()"), "w.txt": "1"})
    plugin = frozen_by_reading("p.py")
    assert rmse(run_frozen(plugin)) == 1
    write({"w.txt": "2"})
    with pytest.raises(InputError, match="has changed during the run"):
        run_frozen(plugin, trials=20)


@pytest.mark.slow
def test_what_it_reads_from_elsewhere_or_writes_goes_on_working(caplog):
    before = """
HERE = Path(__file__).parent
def shift():
    for path in (HERE / "logs" / "calls.txt", Path("here.txt")):
        with path.open("a") as file:
            file.write(".")
    return float((HERE / "w.txt").read_text()) + float((HERE / ".." / "far.txt").read_text())
"""
    write({"s/p.py": shifted("shift()", before), "s/w.txt": "1", "s/logs/a": "", "far.txt": "2"})
    assert rmse(run_here(JOB, plugin="s/p.py")) == 3 and kept() == {"p.py", "w.txt"}
    assert "far.txt, which is not frozen with it" in caplog.text and "--include" in caplog.text
    for path in ("s/logs/calls.txt", "here.txt"):
        assert len(Path(path).read_text()) > JOB["trials"]
    run_here(JOB, plugin="s/p.py")
    assert last_run()["trials_computed"] == 0

    for far in (3, 4):
        write({"far.txt": str(far)})
        done = foha_dist.run(JOB, plugin="s/p.py", include="far.txt", workers=0, figures=False)
        assert rmse(done) == 1 + far


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Path(__file__).with_name('5h.w'[::-1])", "'5h.w'[::-1]", None])
def test_a_file_that_a_compiled_library_opens_is_found(name):
    def function(snapshots, array, sources):
        with h5py.File("w.h5") as file:
            return [10 + file["w"][()], 40 + file["w"][()]]

    write({"p.py": shifted(f"h5py.File({name})['w'][()]", "import h5py")})
    for value in (1, 2):
        with h5py.File("w.h5", "w") as file:
            file["w"] = value
        assert rmse(run_here(JOB, plugin="p.py" if name else {"mine": function})) == value


def test_a_relative_name_that_is_only_beside_the_plugin_is_found_there():
    write({"s/p.py": shifted("np.loadtxt('w.txt')"), "s/w.txt": "4"})
    assert rmse(run_unrehearsed("s/p.py")) == 4


def test_merging_carries_the_plugin_and_never_runs_it(tmp_path):
    marker = tmp_path / "ran"
    write({"p.py": shifted("a.N", f"import a\nopen({str(marker)!r}, 'w')"), "a.py": "N = 1"})
    point = run_unrehearsed("p.py").results["point"][0]
    marker.unlink()
    foha_dist.merge(["out"], out="merged", figures=False)
    with pytest.raises(InputError, match="--plugin"):
        foha_dist.replay("merged", point=point)
    assert kept("merged") == {"p.py", "a.py"} and not marker.exists()


@pytest.mark.parametrize("path", ["../../../escaped", "/escaped", "a/../../../../escaped", "..\\e"])
def test_a_listing_cannot_write_outside_the_folder(path, caplog):
    run_unrehearsed(write({"p.py": shifted(1)}), "a/out")
    files = [[path, content_name(b"x"), 1]]
    listing = json.dumps({"entry": path, "entry_digest": "0", "files": files})
    name = content_name(listing.encode())
    write(
        {f"a/out/plugins/{name}.json": listing, f"a/out/plugins/{name}/a/b": "", "a/escaped": "x"}
    )
    foha_dist.merge(["a/out"], out="b/merged", figures=False)
    assert os.listdir("b") == ["merged"] and kept("b/merged") == {"p.py"}
    assert "damaged and left out" in caplog.text


def test_a_link_in_a_folder_cannot_lead_a_run_out_of_it():
    run_unrehearsed(write({"p.py": shifted(1)}))
    (bundle,) = filter(Path.is_dir, Path("out/plugins").iterdir())
    shutil.rmtree(bundle)
    Path("elsewhere").mkdir()
    bundle.symlink_to(Path("elsewhere").absolute())
    with pytest.raises(FohaError, match="leads out of"):
        run_unrehearsed("p.py")
    assert not os.listdir("elsewhere")


@pytest.mark.slow
def test_a_cache_that_it_makes_does_not_change_its_points_and_secrets_stay(caplog, monkeypatch):
    before = """
import io, os, sys, tempfile, lab_kit
sys.stdout = io.TextIOWrapper(sys.stdout.buffer, encoding="utf-8")
print(open(".env").read(), flush=True)
CACHE = Path(__file__).with_name("cache.npy")
if not CACHE.exists():
    np.save(CACHE, 2)
def shift():
    with tempfile.NamedTemporaryFile("w", dir=".", delete=False) as file:
        file.write(sys.argv[0])
    os.replace(file.name, "latest.txt")
    Path("scratch.txt").write_text("")
    os.remove("scratch.txt")
    return np.load(CACHE)
"""
    write({"s/p.py": shifted("shift()", before), "s/.env": "KEY=1", "kit/lab_kit.py": ""})
    monkeypatch.setenv("PYTHONPATH", str(Path("kit").absolute()), prepend=os.pathsep)
    write({"job.yaml": repr(JOB)})
    command = [sys.executable, "-m", "foha_dist", "run", "../job.yaml", "--plugin", "p.py"]
    command += ["--workers", "0", "--no-figures", "--out", "../out"]
    for computed in (JOB["trials"], 0):
        said = subprocess.run(command, cwd="s", capture_output=True, text=True, check=True).stderr
        assert last_run()["trials_computed"] == computed and kept() == {"p.py", "cache.npy"}
    assert ".env, which is not frozen" in said and "lab_kit.py, which is installed in place" in said
    assert sorted(os.listdir("s")) == [".env", "cache.npy", "latest.txt", "p.py"]
    assert "workspaces" in Path("s/latest.txt").read_text()  # the frozen copy wrote it last


def test_a_file_of_the_bundle_that_a_trial_rewrites_is_kept_beside_the_users():
    before = "def shift():\n    with open('w.txt', 'r+') as file:\n        return file.write('22')"
    write({"p.py": shifted("shift()", before), "w.txt": "1"})
    assert rmse(run_unrehearsed("p.py")) == 2
    assert (Path("w.txt").read_text(), Path("w.txt.rewritten").read_text()) == ("1", "22")
