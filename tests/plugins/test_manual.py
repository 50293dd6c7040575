"""The two walks through docs/plugins.md, as they are written there."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from tests.support import ROOT

PAGE = (ROOT / "docs/plugins.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("language", "wrapper"),
    [
        pytest.param("python", "wrapper.py", marks=pytest.mark.slow),
        pytest.param("matlab", "mine.m", marks=pytest.mark.octave),
    ],
)
def test_a_folder_becomes_a_comparison(language, wrapper, foha):
    assert (ROOT / f"examples/{language}-study" / wrapper).read_text() in PAGE
    Path("examples").symlink_to(ROOT / "examples")
    (block,) = [each for each in re.findall(r"```sh\n(.*?)```", PAGE, re.S) if language in each]
    for line in block.splitlines():
        status, _, error = foha(*shlex.split(line)[1:])
        assert status == 0 and "warning" not in error, error
    table = pd.read_csv(f"results/{language}/results.csv").query("snr_db == 10")
    errors = table.set_index("estimator")["rmse_deg"]
    assert 0.8 < errors["mine"] / errors["music"] < 3
    assert "mine" in set(pd.read_csv(f"results/{language}/comparisons.csv")["estimator"])
