from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import foha_dist
from foha_dist import InputError
from foha_dist.plan.planner import make_plan
from tests.support import ROOT, SMALL, run_here

ULA = SMALL | {"arrays": "ula", "sensors": 6}
SHIFT = """
def shifted(x, array, sources, by=0.0, mode="up"):
    return [a + (by if mode == "up" else -by) for a in (-20, 10, 45)]
ESTIMATORS = {"shifted": shifted, "plain": lambda x, array, sources: [-19, 11, 46]}
ARRAYS = {"ramp": lambda n, step=1: [0, *range(1, step * (n - 1) + 1, step)]}
"""


@pytest.fixture
def plugin():
    Path("p.py").write_text(SHIFT)
    return "p.py"


def ids(**changes):
    return [point.id for point in make_plan(ULA | changes).points]


def test_options_are_part_of_a_points_identity_unless_at_their_default():
    plain = ids(estimators="mvdr")
    assert ids(estimators=[{"name": "mvdr", "label": "other", "options": {}}]) == plain
    swept = ids(estimators="mvdr", sweep={"options.loading": [0, 0.1, 1]})
    assert swept[:1] == plain and len(set(swept)) == 3
    assert ids(estimators=[{"name": "mvdr", "options": {"loading": "1e-1"}}]) == swept[1:2]


@pytest.mark.slow
def test_a_swept_option_reaches_the_entries_that_have_it(plugin):
    job = ULA | {"estimators": ["shifted", "plain"], "sweep": {"options.by": [0.5, 2]}}
    done = run_here(job, plugin=plugin, figures=True)
    table = pd.read_csv("out/results.csv")
    assert table["estimator"].tolist() == ["shifted", "shifted", "plain"]
    assert table["options.by"].tolist()[:2] == [0.5, 2] and np.isnan(table["options.by"][2])
    assert table["rmse_deg"].tolist() == pytest.approx([0.5, 2, 1])
    assert "shifted clearly led at options.by = 0.5" in (done.folder / "report.html").read_text()
    for against, ratios in (("plain", [0.5, 2]), ("shifted", [2, 0.5])):
        found = foha_dist.compare("out", against=against).query("metric == 'rmse_deg'")
        assert found["ratio"].tolist() == pytest.approx(ratios)
        assert found["options.by"].tolist() == [0.5, 2]
    assert foha_dist.plot("out", x="options.by", y="rmse_deg", out="f.png").exists()
    assert foha_dist.report("out", figures=False).results.equals(done.results)


@pytest.mark.slow
def test_namesakes_are_told_apart_by_their_options(plugin):
    entries = [{"name": "shifted", "options": {"by": 1, "mode": m}} for m in ("up", "down")]
    arrays = [{"name": "ramp", "options": {"step": 3}}, "ramp"]
    done = run_here(ULA, plugin=plugin, estimators=entries, arrays=arrays)
    assert done.results["estimator"][1] == "shifted (by=1, mode=down)"
    assert done.results["bias_deg"].abs().tolist() == pytest.approx([1] * 4)
    assert done.arrays[["array", "aperture"]].values.tolist() == [
        ["ramp (step=3)", 13],
        ["ramp", 5],
    ]
    assert (
        foha_dist.replay("out", point=done.results["point"][1], plugin=plugin).angles_deg[0] == -21
    )


def test_an_arrays_option_can_be_swept_and_set():
    job = {"arrays": ["nested", "ula"], "sensors": 8, "trials": 0}
    table = run_here(job, sweep={"options.dense": "2:4"}).results
    assert table["aperture"].tolist() == [17, 19, 19, 7]
    assert make_plan(job, ["options.dense=2"]).points[0].array.positions[-1] == 17


def test_folders_that_differ_in_an_option_merge_into_a_sweep():
    for loading in (0.1, 1):
        run_here(ULA, f"l{loading}", estimators=[{"name": "mvdr", "options": {"loading": loading}}])
    merged = foha_dist.merge(["l0.1", "l1"], out="both", figures=False)
    assert merged.results["options.loading"].tolist() == [0.1, 1]
    assert set(merged.thresholds["key"]) == {"options.loading"}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            {"estimators": [{"name": "mvdr", "options": {"lading": 1}}]},
            "no option `lading`; it takes loading",
        ),
        ({"estimators": [{"name": "plain", "options": {"by": 1}}]}, "`plain` has no option `by`"),
        ({"estimators": [{"name": "mvdr", "loading": 1}]}, "options go under `options`"),
        ({"estimators": "mvdr", "sweep": {"options.loading": [1, -1]}}, "from 0 up"),
        ({"estimators": "music", "sweep": {"options.smoothing": ["lots"]}}, "true, false or"),
        ({"sweep": {"options.by": [1]}}, "nothing here has the option `by`"),
        ({"arrays": [{"name": "ula", "options": {"m": 1}}]}, "it takes none"),
        ({"arrays": [{"name": "nested", "options": {"dense": 9}}]}, "`dense` is 9"),
        ({"signal": {"name": "bpsk", "options": {"duty": 1}}}, "no option `duty`"),
        (
            {"estimators": ["music", {"name": "mvdr", "label": "music"}]},
            "two estimators are called",
        ),
        ({"distortion": "clip"}, "distortion"),
    ],
)
def test_a_wrong_option_is_refused_before_any_work(plugin, change, cause):
    with pytest.raises(InputError, match=cause):
        run_here(ULA | change, plugin=plugin)
    assert not Path("out").exists()


def test_a_plugin_keeps_a_name_that_was_later_built_in():
    Path("p.py").write_text("ESTIMATORS = {'root_music': lambda x, array, sources: [-19, 11, 46]}")
    row = run_here(ULA, plugin="p.py", estimators="root-music", signal="gaussian").results.iloc[0]
    assert row["rmse_deg"] == pytest.approx(1) and np.isnan(row["theory_deg"])


@pytest.mark.slow
def test_the_example_on_the_virtual_signal_runs_on_ray():
    job, plugin = ROOT / "examples/pencil.yaml", ROOT / "examples/pencil.py"
    done = foha_dist.run(job, plugin=plugin, overrides={"trials": 10}, workers=1, figures=False)
    assert done.results["rmse_deg"].nunique() == 5 and done.results["median_rmse_deg"][2] < 1
