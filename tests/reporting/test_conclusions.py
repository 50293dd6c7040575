"""Comparisons, thresholds, the page's findings and figures made to order, on one real sweep."""

import re
import shutil
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import foha_dist
from foha_dist.reporting.figures.custom import custom_figure
from foha_dist.reporting.figures.style import distinct_looks, styled
from foha_dist.reporting.study import study_folder
from tests.support import SMALL, run_here

JOB = SMALL | {"arrays": ["foha-cna", "ula"], "estimators": ["ss-music", "ss-esprit"], "trials": 60}
JOB |= {"sweep": {"snr_db": [-16, -8, 0, 8], "signal": ["bpsk", "qpsk"]}}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return run_here(JOB, out=tmp_path_factory.mktemp("sweep"))


@pytest.fixture
def table(stored):
    shutil.copytree(stored.folder, "out")
    return stored.results.set_index("point")


@pytest.mark.parametrize(("label", "kind"), [("ULA", "array"), ("ss-music", "estimator")])
def test_each_point_meets_the_baselines_point_that_is_otherwise_alike(label, kind, table, foha):
    status, out, _ = foha("compare", "out", "--against", label, "--no-figures")
    rows = pd.read_csv("out/comparisons.csv")
    assert status == 0 and len(rows) == 16 * 5 and rows["paired"].all()
    assert f"{rows['ratio'].count()} comparisons with {label.lower()}" in out
    alike = [key for key in ("array", "estimator", "snr_db", "signal") if key != kind]
    for row in rows.dropna(subset="ratio").itertuples():
        own, other = table.loc[row.point], table.loc[row.against]
        assert own[alike].equals(other[alike]) and other[kind] == label.lower()
        assert (
            1 / row.ratio == pytest.approx(other[row.metric] / own[row.metric])
            if own[row.metric]
            else not row.ratio
        )
    clear = rows[rows["verdict"] != "unclear"]
    higher = (clear["verdict"] == "better") == (clear["metric"] == "p_resolved")
    assert len(clear) and np.where(higher, clear["ratio_lo"] > 1, clear["ratio_hi"] < 1).all()


def test_comparisons_follow_later_runs_and_go_with_their_baseline():
    job = SMALL | {"arrays": ["foha-cna", "ula"]}
    first = foha_dist.compare(run_here(job).folder, against="ula", figures=False)
    assert run_here(job, trials=20).comparisons["ratio"][0] != first["ratio"][0]
    run_here()
    assert not Path("out/comparisons.csv").exists() and not Path("out/thresholds.csv").exists()


def test_points_of_another_seed_are_marked_as_unpaired(foha):
    run_here(experiments=[{"name": "a"}, {"name": "b", "arrays": "ula", "seed": 5}])
    assert "not paired" in foha("compare", "out", "--against", "ula", "--no-figures")[1].replace(
        "\n", " "
    )
    assert pd.read_csv("out/comparisons.csv")["paired"].tolist() == [False] * 5


def test_a_baseline_of_several_sizes_is_met_at_equal_size():
    table = run_here(arrays=["foha-cna", "ula"], sweep={"sensors": [5, 6]}).results.set_index(
        "point"
    )
    rows = foha_dist.compare("out", against="ula", figures=False)
    assert (
        table["sensors"][rows["against"]].tolist() == rows["sensors"].tolist() == [5] * 5 + [6] * 5
    )


def test_thresholds_lie_between_the_points_that_straddle_them(table):
    rows = pd.read_csv("out/thresholds.csv")
    assert len(rows) == 16 and set(rows["key"]) == {"snr_db"} and rows["threshold"].notna().any()
    for row in rows.itertuples():
        curve = table.query(
            "array == @row.array and estimator == @row.estimator and signal == @row.signal"
        )
        below = curve["snr_db"][curve["p_resolved"] < row.level]
        above = curve["snr_db"][curve["p_resolved"] >= row.level]
        assert (
            below.max() <= row.threshold <= above.min()
            if len(above) and len(below)
            else np.isnan(row.threshold)
        )


def test_the_page_opens_with_who_led_and_sets_sources_beside_the_nominal_dof():
    job = {key: value for key, value in SMALL.items() if key != "angles_deg"}
    arrays = ["foha-cna", {"name": "<b>", "positions": [0, 1, 2, 3, 4]}]
    job |= {"arrays": arrays, "span_deg": [-50, 50], "trials": 80, "sweep": {"sources": [2, 3, 20]}}
    foha_dist.compare(run_here(job).folder, against="<b>")
    page = Path("out/report.html").read_text()
    opening = page[: page.index("<img")]
    assert "By OSPA, foha-cna clearly led at sources = 2 and 3, with 0." in opening
    assert "Nominal DOF" in page and "Against &lt;b&gt;" in page and "<b>" not in page
    assert Path("out/figures/small-ospa-ratio-vs-sources.pdf").exists()


@pytest.mark.parametrize(
    ("words", "listed"),
    [
        ("compare out --against ulaa", "foha-cna, ula, ss-music, ss-esprit"),
        ("plot out --x snr --y rmse_deg --out f.pdf", "sources, snr_db, snapshots"),
        ("plot out --x snr_db --y status --out f.pdf", "rmse_deg, rmse_lo_deg"),
        ("plot out --x snr_db --y dof --by colour --out f.pdf", "array, estimator"),
        ("plot out --x snr_db --y dof --where colour=red --out f.pdf", "array, estimator"),
        ("plot out --x array --y dof --where snr_db=3 --out f.pdf", "-16, -8, 0, 8"),
        ("plot out --x snr_db --y dof --where signal --out f.pdf", "KEY=VALUE"),
        ("plot out --x snr_db --y dof --width nan --out f.pdf", "inches"),
        ("plot out --x snr_db --y dof --out f.doc", ".pdf"),
        ("plot out --x separation_deg --y dof --out f.pdf", "no point has"),
    ],
)
def test_what_is_unknown_exits_2_and_lists_what_there_is(words, listed, table, foha):
    status, _, err = foha(*words.split())
    assert status == 2 and listed in err and [path.name for path in Path().iterdir()] == ["out"]


def test_a_plot_shows_the_tables_numbers_and_mixes_no_scenarios(table):
    with styled():
        options = {"by": "signal", "where": ["array=foha-cna"], "width": 3.5}
        figure = custom_figure(study_folder(Path("out")), x="snr_db", y="ospa_deg", **options)
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert len(labels) == 4
    for label, line in zip(labels, figure.axes[0].lines, strict=True):
        signal, estimator = label.removeprefix("Signal: ").split(", ")
        rows = table[
            (table[["array", "signal", "estimator"]] == ["foha-cna", signal, estimator]).all(axis=1)
        ]
        assert line.get_xydata().tolist() == rows[["snr_db", "ospa_deg"]].values.tolist()


def test_a_plot_has_the_width_asked_for_and_carries_its_fonts(table):
    made = {
        kind: foha_dist.plot(
            "out", x="array", y="seconds", where={"snr_db": 8}, out=f"f.{kind}"
        ).read_bytes()
        for kind in ("pdf", "svg", "png")
    }
    assert re.search(rb"MediaBox \[ 0 0 252 ", made["pdf"]) and b'width="252pt"' in made["svg"]
    assert struct.unpack(">I", made["png"][16:20]) == (3.5 * 600,)
    assert (
        b"/FontFile2" in made["pdf"]
        and b"/Type3" not in made["pdf"]
        and b"<text" not in made["svg"]
    )


@pytest.mark.parametrize(("heads", "tails"), [(40, 1), (9, 4), (2, 20), (8, 5)])
def test_no_two_curves_look_alike_in_grey(heads, tails):
    names = [(str(head), str(tail)) for head in range(heads) for tail in range(tails)]
    looks = distinct_looks(*zip(*names, strict=True))
    assert len({(look["marker"], look["fillstyle"]) for look in looks}) == len(names)
