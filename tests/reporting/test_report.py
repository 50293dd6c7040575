import base64
import csv
import re
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import foha_dist
from foha_dist.files import safe_name
from foha_dist.plan.planner import make_plan
from foha_dist.plugins import guest
from foha_dist.reporting import presentation
from foha_dist.reporting.figures.charts import charts
from foha_dist.reporting.figures.style import render, styled
from foha_dist.reporting.sections import sections
from foha_dist.trials import trial
from tests.support import SMALL, run_here

NAMES = ["<script>", "=1+1", "_a_b$^$", "../x"]
COLUMNS = """experiment point array estimator sensors sources snr_db snapshots signal coupling
separation_deg status reason trials failed rmse_deg rmse_lo_deg rmse_hi_deg median_rmse_deg bias_deg
p_resolved p_resolved_lo p_resolved_hi sources_found dof aperture redundancy leakage provenance
crb_deg misfit worst_trial stopped_by median_rmse_lo_deg median_rmse_hi_deg rmse_resolved_deg
rmse_resolved_lo_deg rmse_resolved_hi_deg ospa_deg ospa_lo_deg ospa_hi_deg wrapped caveat
dof2 bound_deg theory_deg p_count_right p_count_right_lo p_count_right_hi warned raised"""


def figures_of(job):
    table = run_here(job).results
    (section,) = sections(make_plan(job), table)
    with styled():
        return table, {chart.name: chart.draw() for chart in charts(section)}


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_table_follows_from_the_stored_estimates():
    results = run_here(snr_db=-8, trials=40)
    trials, row = results.trials(), pd.read_csv("out/results.csv").iloc[0]
    errors = np.stack(trials["estimates_deg"]) - [-20, 10, 45]
    assert list(row.index) == COLUMNS.split() == list(pd.read_parquet("out/results.parquet"))
    assert (row["rmse_deg"], row["bias_deg"]) == pytest.approx(
        ((errors**2).mean() ** 0.5, errors.mean())
    )
    assert row["worst_trial"] == (errors**2).sum(axis=1).argmax()
    replay = foha_dist.replay("out", point=row["point"][:6])
    assert (
        replay.trial == row["worst_trial"] and replay.matches_stored and replay.plot.stat().st_size
    )
    assert np.array_equal(replay.angles_deg, trials["estimates_deg"][replay.trial])


def test_estimates_that_wrap_round_endfire_are_counted_and_said(foha):
    job = {"arrays": [{"positions": [0, 1, 4, 6]}], "angles_deg": [-30, 10, 88], "snr_db": 0}
    results = run_here(job | {"snapshots": 1000, "trials": 40})
    count = sum(each[0] < -80 for each in results.trials()["estimates_deg"])
    assert results.results["wrapped"][0] == count > 0
    said = f"wrapped round endfire in {count} trials"
    assert said in foha("report", "out")[1] and said in Path("out/report.html").read_text()


def test_the_ospa_cut_off_changes_its_column_and_recomputes_nothing():
    cutoffs = [{"name": str(each), "ospa_cutoff_deg": each} for each in (1e-6, 180)]
    results = run_here(experiments=cutoffs)
    table, errors = results.results, np.sqrt(results.trials()["mse_deg2"])
    assert len(errors) == 12 and table["ospa_deg"].tolist() == pytest.approx([1e-6, errors.mean()])


def test_timings_are_each_estimators_own(monkeypatch):
    """On a clock that only the estimators and the simulation move."""
    clock = SimpleNamespace(now=0.0)
    clock.perf_counter, simulate = lambda: clock.now, trial.draw_trial

    def slow_simulate(*arguments):
        clock.now += 100
        return simulate(*arguments)

    monkeypatch.setattr(trial, "time", clock)
    monkeypatch.setattr(guest, "time", clock)
    monkeypatch.setattr(trial, "draw_trial", slow_simulate)
    Path("p.py").write_text(
        "from foha_dist.trials import trial\n"
        "def slow(*_):\n    trial.time.now += 3\n    return []\nESTIMATORS = {'slow': slow}"
    )
    run_here(plugin="p.py", estimators=["slow", "ss-music"])
    timings = pd.read_csv("out/timings.csv")[["estimator", "trials", "seconds"]]
    assert timings.values.tolist() == [["slow", 12, 3], ["ss-music", 12, 0]]


def test_points_that_cannot_run_say_why_and_hold_no_zeros():
    arrays = [
        {"name": "pair", "positions": [0, 1]},
        {"name": "even", "positions": [0, 2, 8]},
        "foha-cna",
    ]
    assert run_here(arrays=arrays).status == "complete"
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["infeasible", "infeasible", "complete"]
    assert "U = 2" in rows[0]["reason"] and "ambiguous" in rows[1]["reason"]
    assert {rows[0][key] for key in ("rmse_deg", "failed", "p_resolved", "crb_deg")} == {
        ""
    } and rows[0]["dof"] == "5"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)


def test_names_stay_text_everywhere(tmp_path):
    arrays = [{"name": name, "positions": [0, 1, 4, 9 + index]} for index, name in enumerate(NAMES)]
    job = SMALL | {"name": "../x", "arrays": arrays, "trials": 3}
    folder = foha_dist.run(job, workers=0).folder
    assert folder.resolve().parent == tmp_path / "results"
    assert all(folder in path.parents for path in Path().rglob("*") if path.is_file())
    page = Page((folder / "report.html").read_text())
    assert set(NAMES) <= set(page.texts) and "script" not in dict(page.tags)
    images = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert {base64.b64decode(each.partition(",")[2]) for each in images} == {
        each.read_bytes() for each in folder.glob("figures/*.png")
    }
    assert len(images) == len(list(folder.glob("figures/*.pdf"))) == 4
    assert pd.read_csv(folder / "results.csv")["array"].tolist() == [
        "<script>",
        "'=1+1",
        *NAMES[2:],
    ]
    assert pd.read_parquet(folder / "results.parquet")["array"].tolist() == NAMES
    latex = (folder / "tables/arrays.tex").read_text()
    assert (
        r"\_a\_b\$\textasciicircum{}\$ &" in latex and r"\textless{}script\textgreater{} &" in latex
    )
    assert legend(figures_of(job)[1]["rmse-vs-array"])[:4] == NAMES

    (folder / "figures/mine.png").touch()
    foha_dist.report(folder, figures=False)
    assert [path.name for path in folder.glob("figures/*")] == ["mine.png"]


@given(
    st.text(st.characters(codec="utf-8"), min_size=1), st.sampled_from(["/", ".", "..", "\\", ":"])
)
def test_any_name_makes_one_file_name_of_its_own(text, more):
    name = safe_name(text)
    assert re.fullmatch(r"[^./\\:-][^/\\:\0]*", name) and len(name.encode()) < 120
    assert name != safe_name(text + more)


def test_figures_show_the_tables_numbers_with_their_caveats():
    arrays = ["foha-cna", "fo-sde-na", {"name": "tiny", "positions": [0, 1, 2]}]
    sweep = {"snr_db": [10, -20], "signal": ["bpsk", "qpsk"]}
    table, figures = figures_of(SMALL | {"arrays": arrays, "sweep": sweep, "sensors": 6})
    assert set(figures) == {
        f"{name}-vs-{key}" for name in ("rmse", "ospa", "resolution", "found") for key in sweep
    }
    rmse = figures["rmse-vs-snr_db"]
    assert {"fo-sde-na (stand-in), N = 6", "some trials failed", "Gaussian CRB (reference)"} <= set(
        legend(rmse)
    )
    assert [axes.get_title() for axes in rmse.axes] == ["Signal: bpsk"] * 2 + ["Signal: qpsk"] * 2
    rows = table.query("array == 'foha-cna' and signal == 'qpsk'").sort_values("snr_db")
    for axes, column in zip(rmse.axes[2:], ["rmse_deg", "median_rmse_deg"], strict=True):
        assert (
            axes.get_yscale() == "log"
            and axes.lines[0].get_xydata().tolist() == rows[["snr_db", column]].values.tolist()
        )


def test_a_curve_with_no_trials_is_not_in_the_legend():
    arrays = ["foha-cna", {"name": "pair", "positions": [0, 1]}]
    _, figures = figures_of(SMALL | {"arrays": arrays, "sweep": {"snr_db": [0, 10]}})
    assert legend(figures["found-vs-snr_db"]) == ["foha-cna, N = 5"]


def test_an_axis_spans_its_sweep_even_if_no_point_has_a_value():
    close = {"angles_deg": [10, 10.01], "snr_db": -40, "trials": 2}
    table, figures = figures_of(SMALL | close | {"sweep": {"snapshots": [10, 100, 1000]}})
    assert table["rmse_resolved_deg"].isna().all()
    figure = figures["ospa-vs-snapshots"]
    with styled():
        assert render(figure, "png")
    for axes in figure.axes:
        low, high = axes.get_xlim()
        assert axes.get_xscale() == "log" and 5 < low < 10 and 1000 < high < 2000


def test_a_figure_that_cannot_be_drawn_is_named_and_the_page_is_still_made(monkeypatch, caplog):
    monkeypatch.setattr(presentation, "render", lambda *_: 1 / 0)
    assert run_here(figures=True).status == "complete"
    for text in (Path("out/report.html").read_text(), caplog.text):
        assert "small-rmse-vs-array was not drawn: ZeroDivisionError" in text
    caplog.clear()


def test_geometry_alone_needs_no_scenario():
    table, figures = figures_of(
        {"trials": 0, "arrays": ["foha-na", "ula"], "sweep": {"sensors": "8:9"}}
    )
    assert table["dof"].tolist() == [265, 397, 29, 33] and table["rmse_deg"].isna().all()
    assert "lower bound" in legend(figures["redundancy-vs-sensors"])
