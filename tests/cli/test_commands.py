import json
from pathlib import Path

import pytest

from foha_dist.cli.display import duration
from tests.support import SMALL


def test_init_writes_a_valid_job_and_never_overwrites(foha):
    assert foha("init")[0] == 0
    status, out, _ = foha("check", "job.yaml")
    assert status == 0 and "10 points, 1,000 trials" in out and "CPU time" in out
    Path("job.yaml").write_text("mine")
    assert foha("init")[0] == 2 and Path("job.yaml").read_text() == "mine"


def test_run_prints_results_on_stdout_and_progress_on_stderr(foha):
    Path("job.yaml").write_text(str(SMALL))
    status, out, err = foha("run", "job.yaml", "--workers", 0, "--set", "trials=5", "--no-figures")
    assert status == 0 and "RMSE" in out and "published" in out and "5 of 5 trials" in err
    assert foha("report", "results/small", "--no-figures")[1] == out
    point = Path("results/small/results.csv").read_text().splitlines()[1].split(",")[1]
    status, out, _ = foha(
        "replay", "results/small", "--point", point, "--trial", 3, "--plot", "t.pdf"
    )
    assert (
        status == 0
        and "trial 3: 3 of 3 found" in out
        and Path("t.pdf").read_bytes().startswith(b"%PDF")
    )


def test_a_point_that_raises_exits_1(foha):
    Path("job.yaml").write_text(str(SMALL | {"estimators": ["bad", "ss-music"]}))
    Path("p.py").write_text("ESTIMATORS = {'bad': lambda *_: [0, 1, 120]}")
    status, out, err = foha("run", "job.yaml", "--workers", 0, "--plugin", "p.py", "--no-figures")
    assert status == 1 and "trial 0: ValueError" in err and "complete" in out


def test_array(foha):
    info = json.loads(foha("array", "FOHA(CNA)", "--sensors", 9, "--json", "--plot", "a.png")[1])
    assert info["dof"] == 413 and {
        "positions",
        "aperture",
        "redundancy",
        "leakage",
        "provenance",
    } <= set(info)
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert "FAILS" in foha("array", "--positions", "0,2,8")[1]
    assert "stand-in" in foha("array")[1]


@pytest.mark.slow
def test_search_prints_a_line_for_a_job(foha):
    status, out, _ = foha(
        "search", "--sensors", 5, "--seconds", 0.1, "--workers", 0, "--start", "foha-cna"
    )
    Path("job.yaml").write_text("trials: 0\n" + out.splitlines()[-1])
    assert status == 0 and foha("check", "job.yaml")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run absent.yaml", "cannot be read"),
        ("run job.yaml --workers -1", "--workers"),
        ("run job.yaml --workers 2 --address auto", "cannot go with"),
        ("run job.yaml --address http://127.0.0.1:1", "foha submit"),
        ("run job.yaml --out job.yaml", "cannot be used"),
        ("run job.yaml --set trials", "KEY=VALUE"),
        ("report absent", "holds no results"),
        ("array foha-na", "needs `sensors`"),
        ("array ula --sensors 4 --spacing 0", "above 0"),
        ("array ula --sensors 4 --plot a.doc", ".png"),
        ("array --positions 0,x", "--positions"),
        ("search --sensors 9 --max-aperture 5", "need an aperture"),
        ("jobs --address ray://127.0.0.1:1", "dashboard"),
    ],
)
def test_bad_arguments_exit_2_and_write_nothing(arguments, cause, foha):
    Path("job.yaml").write_text(str(SMALL))
    status, _, err = foha(*arguments.split())
    assert status == 2 and cause in err and [path.name for path in Path().iterdir()] == ["job.yaml"]


def test_durations():
    assert [duration(each) for each in (0.42, 59, 190, 29100)] == [
        "0.42s",
        "59s",
        "3m 10s",
        "8h 05m",
    ]
