"""Files of NumPy, MATLAB and Octave, and the choice among their variables."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from foha_dist import InputError
from tests.recordings.formats.samples import X, read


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
