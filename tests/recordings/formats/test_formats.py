"""Files as other programs write them, and as they look after damage."""

import contextlib
import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import sigmf
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import foha_dist
from foha_dist import InputError
from foha_dist.recordings.formats.opening import open_file
from foha_dist.recordings.layout import arrange
from tests import textbook

X = textbook.simulate(range(3), [25], 20, 60, np.random.default_rng(1), "qpsk").round(3) / 4
PAIRS = np.ascontiguousarray(X.T).view(float)


def read(name, sensors=3, iq=None, **keys):
    stored = open_file(Path(name), sensors=sensors, **keys)
    recording = arrange(stored, 3, iq=iq)
    return np.hstack([recording.read(0, 7), recording.read(7, recording.length)])


def lines(rows, delimiter, cell):
    return "\n".join(delimiter.join(map(cell, row)) for row in rows) + "\n"


def matlab(z):
    return f"{z.real:.5f}{z.imag:+.5f}i"


TEXTS = {
    "matlab": lines(X.T, ",", matlab),
    "rows": lines(X, "\t", matlab),
    "display": lines(
        X.T, "   ", lambda z: f"{z.real:.5f} {'+-'[int(z.imag < 0)]} {abs(z.imag):.5f}i"
    ),
    "numpy": "# a comment\n" + lines(X.T, " ", lambda z: f" ({z.real:.8e}{z.imag:+.8e}j)"),
    "c++": lines(X.T, ",", lambda z: f"({z.real},{z.imag})"),
    "pandas": pd.DataFrame(X.T).to_csv(),
    "german": "Messung 7\r\n\r\na;b;c\r\n"
    + lines(X.T, ";", matlab).replace(".", ",").replace("\n", ";\r\n"),
    "pairs": lines(PAIRS, ",", str),
    "q first": "time,Q0,I0,Q1,I1,Q2,I2\n"
    + lines(np.column_stack([np.arange(60) / 8, PAIRS[:, [1, 0, 3, 2, 5, 4]]]), ",", str),
    "halves": "ch1_re ch2_re ch3_re ch1_im ch2_im ch3_im\n"
    + lines(np.vstack([X.real, X.imag]).T, " ", str),
    "stamped": "".join(
        f'"12:00:{n:02}",{line}\n' for n, line in enumerate(lines(X.T, ",", matlab).split())
    ),
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_text(name, encoding):
    Path("x.csv").write_text(TEXTS[name], encoding=encoding)
    assert read("x.csv") == pytest.approx(X, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXTS["matlab"][:-20], "line 60 has 2 values"),
        (TEXTS["pairs"].replace(str(PAIRS[9, 2]), "n/a", 1), "`n/a` is not a number"),
        ("1,234;5;6\n" * 9, "decimals or thousands"),
        ("1.234;5;6\n" * 9, "decimals or thousands"),
        ("(1.5),5,6\n" * 9, "positive or negative"),
        (TEXTS["pairs"] + "#DIV/0!,1,2,3,4,5\n", "line 61"),
        ("ch2,ch1,ch3\n" + TEXTS["matlab"], "--channels 1,0,2"),
        ("just words\n", "no table"),
        ("", "empty"),
    ],
)
def test_text_that_cannot_be_trusted(text, cause):
    Path("x.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read("x.csv")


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


@pytest.mark.parametrize(
    ("variables", "format"),
    [
        ({"x": X}, "4"),
        ({"rec": {"meta": {"fs": 8000.0, "who": "us"}, "raw": {"x": X}}}, "5"),
        ({"I": X.real, "Q": X.imag}, "5"),
        ({f"ch{n}": row for n, row in zip((11, 9, 10), X[[2, 0, 1]], strict=True)}, "5"),
        ({f"{part}{n}": getattr(X[n], part) for n in range(3) for part in ("imag", "real")}, "4"),
        ({"rows": np.array([*X, None], object)[:3]}, "5"),
    ],
)
def test_matlab_variables(variables, format):
    scipy.io.savemat("x.mat", variables, format=format)
    assert read("x.mat") == pytest.approx(X)


def test_variables_by_name():
    scipy.io.savemat("x.mat", {"left": X[0], "mid": X[1], "right": X[2]})
    assert read("x.mat", variable="left,mid,right") == pytest.approx(X)
    with pytest.raises(InputError, match="one for each channel"):
        read("x.mat")


def test_a_mat_file_that_also_holds_an_object():
    def element(kind, content):
        return np.array([kind, len(content)], "<u4").tobytes() + content + bytes(-len(content) % 8)

    def flags(kind):
        return element(6, np.array([kind, 0], "<u4").tobytes())

    inner = (
        flags(13) + element(5, np.ones(2, "<i4").tobytes()) + element(1, b"") + element(6, bytes(4))
    )
    opaque = flags(17) + b"".join(element(1, word) for word in (b"when", b"MCOS", b"datetime"))
    scipy.io.savemat("x.mat", {"x": X})
    Path("x.mat").write_bytes(Path("x.mat").read_bytes() + element(14, opaque + element(14, inner)))
    assert read("x.mat") == pytest.approx(X)


def test_a_header_that_claims_too_much():
    np.save("x.npy", X)
    Path("x.npy").write_bytes(
        Path("x.npy").read_bytes().replace(b"60), }       ", b"600000000), }")
    )
    with pytest.raises(InputError, match=r"cut short.*28,800,000,000"):
        read("x.npy")


@pytest.mark.octave
def test_files_that_octave_writes():
    scipy.io.savemat("in.mat", {"X": X})
    saves = {
        f"{kind}.mat": f"save -{kind} {kind}.mat X" for kind in ("v4", "v6", "v7", "text", "hdf5")
    }
    saves |= {f"s{kind}.mat": f"save -{kind} s{kind}.mat s" for kind in ("v7", "text", "hdf5")}
    saves |= {
        "f.mat": "save f.mat F",
        "c.csv": "csvwrite('c.csv', X)",
        "d.txt": "dlmwrite('d.txt', X.', ' ')",
    }
    setup = "load in.mat; s.fs = 8000; s.raw.X = X; F = reshape(X, 3, 30, 2)"
    subprocess.run(
        ["octave-cli", "--norc", "--eval", ";\n".join([setup, *saves.values()])], check=True
    )
    for name in saves:
        assert read(name) == pytest.approx(X), name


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
