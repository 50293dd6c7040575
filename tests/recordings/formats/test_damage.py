"""Files of each format, as they look after damage."""

import contextlib
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import foha_dist
from foha_dist import InputError
from tests.recordings.formats.samples import PAIRS, TEXTS, X


def _sample(name):
    if name == "x.npy":
        np.save(name, X)
    elif name == "x.npz":
        np.savez(name, I=X.real, Q=X.imag)
    elif name == "x.bin":
        PAIRS.astype("<f4").tofile(name)
    elif name == "x.sigmf-meta":
        PAIRS.astype("<f4").tofile("x.sigmf-data")
        about = {"core:datatype": "cf32_le", "core:num_channels": 3, "core:sample_rate": 1}
        return json.dumps({"global": about, "captures": [{"core:sample_start": 0}]}).encode()
    elif name == "x.mat":
        head = "# name: X\n# type: complex matrix\n# rows: 60\n# columns: 3\n"
        return (head + TEXTS["c++"].replace("),", ") ")).encode()
    return TEXTS[name].encode() if name in TEXTS else Path(name).read_bytes()


@pytest.mark.parametrize(
    "name", ["x.npy", "x.npz", "x.bin", "x.sigmf-meta", "x.mat", "german", "q first"]
)
@given(
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=4)), max_size=3),
    st.booleans(),
)
def test_a_damaged_file_gives_an_answer_or_an_input_error(name, edits, near_the_start):
    content = _sample(name)
    for place, length, new in edits:
        at = int(place * (150 if near_the_start else len(content)))
        content = content[:at] + new + content[at + (len(new) if length < 6 else length) :]
    Path(name).write_bytes(content)
    keys = {"format": "cf32"} if name == "x.bin" else {}
    with contextlib.suppress(*[InputError] * bool(edits)):
        found = foha_dist.estimate(name, positions="0:2", sources=1, **keys)
        assert found.warning or np.isfinite(found.angles_deg[0])
