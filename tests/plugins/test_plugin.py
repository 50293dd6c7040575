from pathlib import Path

import pytest

import foha_dist
from foha_dist import InputError
from tests.support import ROOT, SMALL, run_here


def test_the_shipped_example():
    changes = {"arrays": ["golomb"], "estimators": ["capon", "ss-music"], "snapshots": 2000}
    results = run_here(plugin=ROOT / "examples/plugin.py", **changes)
    assert results.results["p_resolved"].tolist() == [1, 1] and set(
        results.results["provenance"]
    ) == {"custom"}
    point = results.results["point"][0]
    assert foha_dist.replay("out", point=point, plugin=ROOT / "examples/plugin.py").matches_stored
    with pytest.raises(InputError, match="--plugin"):
        foha_dist.replay("out", point=point)


@pytest.mark.slow
def test_its_content_enters_the_identity_of_its_own_points_only():
    ids = []
    for angle in (10, 11):
        Path("p.py").write_text(
            f"ESTIMATORS = {{'mine': lambda x, array, sources: [45, {angle}, -20]}}"
        )
        table = run_here(plugin="p.py", estimators=["mine", "ss-music"]).results
        assert table["rmse_deg"][0] == pytest.approx((angle - 10) / 3**0.5)
        ids.append(table["point"])
    assert (ids[0] == ids[1]).tolist() == [False, True]


def test_an_estimator_cannot_spoil_the_snapshots_of_others():
    Path("p.py").write_text(
        "def wipe(x, array, sources):\n    x[:] = 0\n    return []\nESTIMATORS = {'wipe': wipe}"
    )
    table = run_here(plugin="p.py", estimators=["wipe", "ss-music"]).results
    assert (
        table["failed"].tolist() == [12, 0]
        and table["rmse_deg"][1] == run_here(out="alone").results["rmse_deg"][0]
    )


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("x = 1\nimport absent_module", "p.py:2: ModuleNotFoundError"),
        ("def f(:", "p.py:1: SyntaxError"),
        ("x = 1", "must define"),
        ("ESTIMATORS = {'SS_music': print}", "built in"),
        ("ARRAYS = {'mine': lambda n: [0, 1]}", "gave 2 positions, not 5"),
    ],
)
def test_a_bad_plugin_is_refused(source, cause):
    Path("p.py").write_text(source)
    with pytest.raises(InputError, match=cause):
        foha_dist.check(SMALL | {"arrays": "mine"}, plugin="p.py")


def test_a_job_alone_runs_no_code():
    Path("p.py").write_text("open('ran', 'w')")
    for changes in ({"plugin": "p.py"}, {"estimators": "p.py"}, {"arrays": "p:family"}):
        with pytest.raises(InputError, match="unknown"):
            foha_dist.check(SMALL | changes)
    assert not Path("ran").exists()
