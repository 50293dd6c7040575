"""Raw samples and SigMF."""

import json
from pathlib import Path

import numpy as np
import pytest
import sigmf

import foha_dist
from foha_dist import InputError
from tests.recordings.formats.samples import PAIRS, X, read


def quantised(name):
    """Return interleaved samples of a SigMF type, and the size of 1 in it."""
    kind, bits = name[1], int(name[2:].partition("_")[0])
    dtype = np.dtype(f"{'>' if name.endswith('be') else '<'}{kind}{bits // 8}")
    if kind == "f":
        return PAIRS.astype(dtype), 1
    unit = 2 ** (bits - 1) - 1
    return (PAIRS * unit + (unit + 0.5) * (kind == "u")).round().astype(dtype), unit


TYPES = [
    f"c{part}_{end}" for part in ("f64", "f32", "i32", "i16", "u32", "u16") for end in ("le", "be")
]


@pytest.mark.parametrize("name", [*TYPES, "ci8", "cu8"])
def test_sigmf_and_raw_in_every_type(name):
    samples, unit = quantised(name)
    samples.tofile("x.sigmf-data")
    about = {"core:datatype": name, "core:num_channels": 3, "core:sample_rate": 1e6}
    meta = sigmf.SigMFFile(data_file="x.sigmf-data", global_info=about)
    meta.add_capture(0, {"core:frequency": 433e6})
    for file in ("x.sigmf-meta", "a.sigmf", "b.sigmf.gz"):
        meta.tofile(file)
        assert read(file) / unit == pytest.approx(X, abs=0.01 if name[-1] == "8" else 1e-4)
    assert (read("x.sigmf-data", format=name) == read("x.sigmf-data")).all()
    found = foha_dist.estimate("a.sigmf", positions_m=np.arange(3) * 299_792_458 / 866e6, sources=1)
    assert found.angles_deg == pytest.approx([25], abs=0.5)


def test_sigmf_with_headers_between_captures_and_with_faults():
    samples = PAIRS.astype("<f4")
    captures = [{"core:sample_start": n, "core:header_bytes": 5} for n in (0, 20)]
    about = {"core:datatype": "cf32_le", "core:num_channels": 3, "core:dataset": "x.dat"}
    Path("x.dat").write_bytes(b"first" + samples[:20].tobytes() + b"again" + samples[20:].tobytes())
    Path("x.sigmf-meta").write_text(
        json.dumps({"global": about, "captures": captures, "annotations": []})
    )
    assert read("x.sigmf-meta") == pytest.approx(X, abs=1e-6)
    Path("x.dat").write_bytes(Path("x.dat").read_bytes()[:-3])
    with pytest.raises(InputError, match="cut short"):
        read("x.sigmf-meta")
    with pytest.raises(InputError, match="whole number of samples"):
        read("x.dat", format="cf32")
    with pytest.raises(InputError, match="--format"):
        read("x.dat")
