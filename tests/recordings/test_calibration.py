"""Files of the channels' gains and phases."""

from pathlib import Path

import pytest

import foha_dist
from foha_dist import InputError
from tests.recordings.formats.samples import X


@pytest.mark.parametrize(
    "text",
    [
        "gain_db,phase_deg\n0,0\n6.0206,90\n0,180\n",
        "channel;phase (rad);gain\n1;0;1\n2;1,5708;2\n3;3,1416;1\n",
        "1\n0+2i\n-1\n",
        "1, 2j, -1\n",
    ],
)
def test_calibration_files(text):
    Path("c.csv").write_text(text)
    found = foha_dist.estimate(
        X * [[1], [2j], [-1]], positions="0:2", sources=1, calibration="c.csv"
    )
    assert found.angles_deg == pytest.approx(
        foha_dist.estimate(X, positions="0:2", sources=1).angles_deg, abs=0.01
    )


@pytest.mark.parametrize("text", ["1,0\n2,90\n1,180\n", "gain,phase\n1,0\n2,90\n1,180\n"])
def test_a_calibration_must_give_its_units(text):
    Path("c.csv").write_text(text)
    with pytest.raises(InputError, match="degrees or radians"):
        foha_dist.estimate(X, positions="0:2", sources=1, calibration="c.csv")
