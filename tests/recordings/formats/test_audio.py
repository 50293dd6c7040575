"""Sound files, whole and cut short."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import foha_dist
from foha_dist import InputError
from tests.recordings.formats.samples import PAIRS, X, read


@pytest.mark.parametrize(
    ("name", "subtype"),
    [
        ("x.wav", "PCM_16"),
        ("x.wav", "PCM_24"),
        ("x.wav", "FLOAT"),
        ("x.flac", "PCM_24"),
        ("x.rf64", "PCM_16"),
    ],
)
def test_sound_files(name, subtype):
    soundfile.write(name, np.tile(PAIRS, (200, 1)), 8000, subtype)
    assert read(name)[:, -60:] == pytest.approx(X, abs=1e-4)
    with pytest.raises(InputError, match=r"--iq pairs.*--channels"):
        foha_dist.estimate(name, positions_m="0:2", speed=343)
    Path(name).write_bytes(Path(name).read_bytes()[:-4000])
    with pytest.raises(InputError, match="cut short"):
        foha_dist.estimate(name, positions="0:2")
