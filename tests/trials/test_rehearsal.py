from pathlib import Path

import pytest

import foha_dist
from foha_dist.trials import preparation
from tests.plugins.made import ESPRIT, JOB, run_unrehearsed, shifted, write
from tests.support import run_here

SYMMETRIC = {key: value for key, value in JOB.items() if key != "angles_deg"} | {
    "sources": 4,
    "span_deg": [-50, 50],
}
CONVENTIONS = (
    ESPRIT
    + """
last = np.zeros(4)

def warm(X, array, sources):
    last[:] += 0.5 * (np.sort(esprit(X, array, sources)) - last)
    return last.copy()

def trained(X, array, sources):  # like a network that knows only its own span
    angles = esprit(X, array, sources)
    return -np.radians(angles) if np.abs(angles).max() < 21 else np.zeros(sources)

ESTIMATORS = {
    "right": esprit,
    "poor": lambda X, a, d: esprit(X[:, :2], a, d) * 0.6 + 3,
    "mirrored": lambda X, a, d: esprit(X.conj(), a, d),
    "radians": lambda X, a, d: np.radians(esprit(X, a, d)),
    "sines": lambda X, a, d: np.sin(np.radians(esprit(X, a, d))),
    "axis": lambda X, a, d: 90 - esprit(X, a, d),
    "warm": warm,
    "unseeded": lambda X, a, d: esprit(X, a, d) + np.random.default_rng().random(d),
    "grid": lambda X, a, d: np.round(esprit(X, a, d)),
    "trained": trained,
}
"""
)


def caveats(results):
    return dict(
        zip(results.results["estimator"], results.results["caveat"].fillna(""), strict=True)
    )


def test_a_symmetric_scene_hides_nothing_and_no_verdict_rests_on_a_wrong_convention():
    names = ["right", "poor", "mirrored", "radians", "sines", "warm", "unseeded"]
    done = run_here(SYMMETRIC, plugin=write({"p.py": CONVENTIONS}), estimators=names)
    found = caveats(done)
    assert found["right"] == found["poor"] == ""
    assert "phase sign" in found["mirrored"] and "conjugate" in found["mirrored"]
    assert "in radians" in found["radians"] and "are sines" in found["sines"]
    assert "keeps state" in found["warm"] and "cannot be repeated" in found["unseeded"]

    compared = foha_dist.compare("out", against="right").query("metric == 'rmse_deg'")
    verdicts = dict(zip(compared["estimator"], compared["verdict"], strict=True))
    assert verdicts["poor"] == "worse" and verdicts["radians"] == "unclear"
    assert "No verdict rests on mirrored, radians and sines" in Path("out/report.html").read_text()


def test_stored_trials_tell_where_the_scene_allows_it():
    names = ["right", "poor", "mirrored", "axis", "grid"]
    found = caveats(run_unrehearsed(write({"p.py": CONVENTIONS}), estimators=names))
    assert found["right"] == found["poor"] == ""
    assert "phase sign" in found["mirrored"] and "90 - angles" in found["axis"]
    assert "below `bound_deg`" in found["grid"] and "`jitter_deg`" in found["grid"]
    assert caveats(run_unrehearsed("p.py", estimators="grid", jitter_deg=0.5))["grid"] == ""


@pytest.mark.slow
def test_check_warns_of_the_same_before_any_run(caplog):
    job = JOB | {"angles_deg": [-20, 20], "estimators": ["trained", "grid", "right"]}
    foha_dist.check(job, plugin=write({"p.py": CONVENTIONS}))
    assert "`trained`: its angles are in radians and mirrored" in caplog.text
    assert "`grid` has no error at all" in caplog.text and "`right`" not in caplog.text


def test_check_shows_an_exception_through_the_users_own_files(foha):
    write({"p.py": shifted("solve()", "from lib.solver import solve"), "job.yaml": repr(JOB)})
    write({"lib/solver.py": "import numpy\ndef solve():\n    return numpy.linalg.inv([[0]])"})
    status, _, error = foha("check", "job.yaml", "--plugin", "p.py")
    assert status == 1 and "LinAlgError: Singular matrix" in error
    frames = [line.split('"')[1] for line in error.splitlines() if 'File "' in line]
    assert frames == [str(Path(name).resolve()) for name in ("p.py", "lib/solver.py")]


@pytest.mark.slow
def test_a_trial_that_is_too_slow_to_rehearse_is_still_run(monkeypatch, caplog):
    monkeypatch.setattr(preparation, "RUN_LIMIT_SECONDS", 0.2)
    write({"p.py": shifted("open('txt.w'[::-1]).read() + (time.sleep(1) or '')", "import time")})
    write({"w.txt": "3"})
    assert run_here(JOB, plugin="p.py", trials=1).results["rmse_deg"][0] == 3
    assert "not fully rehearsed" in caplog.text


def test_an_array_that_raises_is_traced_too(caplog):
    write({"p.py": "def mine(n):\n    return [][n]\nARRAYS = {'mine': mine}"})
    with pytest.raises(foha_dist.InputError, match="IndexError"):
        foha_dist.check(JOB | {"arrays": "mine", "estimators": "music"}, plugin="p.py")
    assert 'p.py", line 2, in mine' in caplog.text
