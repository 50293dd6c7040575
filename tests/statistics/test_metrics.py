"""The table of metrics is all that a new one needs."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support import ROOT, run_here

WORST_ERROR = """
from foha_dist.statistics.averages import MEAN

def worst_error(truth, found):
    if truth.shape != found.shape:
        return np.full(len(truth), np.nan)
    return np.abs(found - truth).max(axis=1)

_TABLE.append(Metric("worst_deg", "Worst error", MEAN, of_directions=worst_error))
METRICS = """


@pytest.mark.slow
def test_one_more_line_reaches_every_table_and_figure_of_a_stored_folder():
    done = run_here(estimators=["ss-music", "music"])
    shutil.copytree(ROOT / "foha_dist", "foha_dist")
    table = Path("foha_dist/statistics/metrics.py")
    table.write_text(table.read_text().replace("\nMETRICS = ", WORST_ERROR))
    words = [sys.executable, "-m", "foha_dist", "compare", "out", "--against", "music"]
    assert "Worst error" in subprocess.check_output(words, text=True)

    results, trials = pd.read_csv("out/results.csv"), done.trials()
    errors = np.abs(np.stack(trials["estimates_deg"]) - np.stack(trials["truth_deg"])).max(axis=1)
    expected = [errors[trials["point"] == point].mean() for point in results["point"]]
    assert list(results) == [*done.results, "worst_deg", "worst_lo_deg", "worst_hi_deg"]
    assert results["worst_deg"].tolist() == pytest.approx(expected)
    ratios = pd.read_csv("out/comparisons.csv").set_index("metric")["ratio"]
    assert ratios["worst_deg"] == pytest.approx(expected[0] / expected[1])
    assert Path("out/figures/small-worst_deg-vs-array.png").exists()
    assert "Worst error" in Path("out/tables/small.tex").read_text()


def test_points_that_share_their_trials_keep_their_own_cutoffs():
    experiments = [{"name": str(cutoff), "ospa_cutoff_deg": cutoff} for cutoff in (1e-6, 50)]
    done = run_here(experiments=experiments)
    assert done.results["point"].nunique() == 1
    expected = [1e-6, np.sqrt(done.trials()["mse_deg2"]).mean()]
    assert done.results["ospa_deg"].tolist() == pytest.approx(expected)
