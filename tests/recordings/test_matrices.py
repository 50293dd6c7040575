import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import foha_dist
from foha_dist import InputError
from foha_dist.recordings import conditioning
from tests import textbook
from tests.recordings.made import gaussian

POSITIONS = [0, 1, 4, 6]
X = textbook.simulate(POSITIONS, [-30, 5, 41], 10, 1500, np.random.default_rng(3), "qpsk")
EXPECTED = textbook.SmoothedMusic(POSITIONS).estimate(X, 3)


def angles(source, positions=POSITIONS, **options):
    return foha_dist.estimate(source, positions=positions, sources=3, **options).angles_deg


def save_mat73(path, **variables):
    """Write as MATLAB does: a header, reversed dimensions, and complex numbers as pairs."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.rec.fromarrays([value.real.T, value.imag.T], names="real,imag")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "x.npy": lambda path, x: np.save(path, x),
    "x.npz": lambda path, x: np.savez_compressed(path, rate=8000, positions=POSITIONS, x=x),
    "v5.mat": lambda path, x: scipy.io.savemat(path, {"rate": 8000, "note": "text", "x": x}),
    "v73.mat": lambda path, x: save_mat73(path, x=x, rate=np.ones((1, 1))),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("transposed", [False, True])
def test_each_format_in_either_orientation_matches_the_reference(name, transposed):
    WRITERS[name](name, X.T if transposed else X)
    found = foha_dist.estimate(name, positions=POSITIONS, sources=3)
    assert np.allclose(found.angles_deg, EXPECTED, atol=1e-3)
    assert any(("each column" if transposed else "each row") in note for note in found.notes)


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_file_is_refused(name):
    WRITERS[name](name, X)
    Path(name).write_bytes(Path(name).read_bytes()[:2000])
    with pytest.raises(InputError, match="cannot be read"):
        angles(name)


@pytest.mark.parametrize("estimator", ["ss-music", "cumulant-fit"])
@pytest.mark.parametrize("scale", [1e-200, 1e-9, 32767, 1e200])
def test_scale_does_not_matter(estimator, scale):
    assert np.allclose(
        angles(X * scale, estimator=estimator), angles(X, estimator=estimator), atol=1e-4
    )


def test_offset_channels_order_and_conjugation():
    assert np.allclose(angles(X + 2048 + 100j), EXPECTED, atol=0.02)
    wide = np.vstack([np.full(X.shape[1], np.nan), X[::-1], X[:1].real]).T
    assert np.allclose(angles(wide, [16, 14, 11, 10], channels=[1, 2, 3, 4]), EXPECTED, atol=1e-3)
    assert np.allclose(angles(X.conj(), conjugate=True), EXPECTED, atol=1e-3)
    assert np.allclose(angles(X.conj()), -EXPECTED[::-1], atol=1e-3)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (np.where(np.arange(1500) == 7, np.nan, X), {}, "NaN .* snapshot 7"),
        (X.real, {}, "real"),
        (X.real + 0j, {}, "real"),
        (X[:, :4], {}, "cannot be told"),
        (X[:3], {}, "--channels"),
        (X, {"channels": [1, 2, 3, 4]}, "0 to 3"),
        (X.reshape(4, 3, 5, -1), {}, "matrix"),
        (X.reshape(4, 4, -1), {}, "--channel-axis 0 or 1"),
        (np.array([X.real, X.imag]), {}, "--iq first.*--iq none"),
        (X[:, :1], {}, "one snapshot is too few"),
        (
            X,
            {"positions": [0, 0.19, 0.33, 0.56], "estimator": "root-music"},
            "needs .* grid.* mvdr",
        ),
        (X, {"positions": "0,1,1,2"}, "repeated"),
        (X, {"positions": None, "positions_m": "0:3"}, "--frequency"),
        (X, {"positions": None, "positions_m": "0:3", "frequency": 50}, "--speed"),
        (X, {"calibration": [1, 1]}, "2 values for 4"),
        (X, {"covariance": True}, "square"),
        (X[:, :4], {"covariance": True}, "Hermitian"),
        (X @ X.conj().T, {"covariance": True, "estimator": "ss-music"}, "needs snapshots"),
        (X, {"options": {"loading": 1}}, "no option"),
        (X * [[1], [0], [1], [1]], {}, "sensor 1 .* never changes"),
        (X[:2], {"positions": [0, 1]}, "at most U = 2"),
        (X, {"estimator": "ss-musik"}, "did you mean"),
    ],
)
def test_unusable_data_is_refused(data, options, cause):
    with pytest.raises(InputError, match=cause):
        angles(data, **options)


def test_an_ambiguous_variable_must_be_chosen():
    np.savez("two.npz", first=X.conj(), second=X)
    with pytest.raises(InputError, match=r"first \(4 x 1500\), second"):
        angles("two.npz")
    assert np.allclose(angles("two.npz", variable="second"), EXPECTED, atol=1e-3)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.pkl"])
def test_pickles_are_never_loaded(name):
    np.save("a.npy", np.array([Trap()]))
    np.savez("a.npz", x=np.array([Trap()]))
    Path("a.pkl").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(InputError, match="pickled"):
        angles(name)
    assert not Path("unpickled").exists()


def test_the_command_prints_json_and_plots(foha):
    np.save("x.npy", X)
    status, out, err = foha(
        "estimate", "x.npy", "--positions", "0,1,4,6", "--sources", 3, "--json", "--plot", "s.svg"
    )
    assert status == 0 and "each row" in err and "<svg" in Path("s.svg").read_text()
    assert np.allclose(json.loads(out)["angles_deg"], EXPECTED, atol=1e-3)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (np.stack([X.real, X.imag], axis=-1), {}),
        (np.stack([X.real.T, X.imag.T]), {"iq": "first"}),
        (np.ascontiguousarray(X.T).view(float), {}),
        (np.vstack([X.real, X.imag]), {"iq": "halves"}),
        (X.reshape(4, 15, 100).swapaxes(0, 1), {}),
        (X.reshape(4, 4, -1).T, {"channel_axis": 2}),
        (X[None, :, None], {}),
        (np.rec.fromarrays([X.imag, X.real], names="im,re"), {}),
        (X, {"positions": "0, 1 4,6"}),
        (X, {"positions": [-1.5, -1, 0.5, 1.5], "spacing": 1}),
        (X, {"positions": [0, 2, 8, 12], "spacing": 0.25}),
        (X, {"positions": None, "positions_m": "0,.1,.4,.6", "frequency": 1715, "speed": 343}),
        (X * [[1], [2j], [-1], [0.5]], {"calibration": [1, 2j, -1, 0.5]}),
    ],
)
def test_other_shapes_and_units_give_the_same_angles(data, options):
    assert np.allclose(angles(data, **options), EXPECTED, atol=1e-3)


def test_halves_are_not_taken_for_pairs():
    with pytest.raises(InputError, match=r"--iq pairs.*--iq halves"):
        angles(np.vstack([X.real, X.imag]))


def test_a_covariance_gives_what_its_snapshots_do():
    for name in ("music", "root-music", "sbl"):
        expected = angles(X, estimator=name)
        assert np.allclose(
            angles(X @ X.conj().T, covariance=True, estimator=name), expected, atol=1e-3
        )


@pytest.mark.parametrize("estimator", [None, "mvdr", "bartlett"])
def test_positions_off_any_grid(estimator):
    places = np.array([0.5, -0.21, 0.1234, -0.5, 0.77 / np.pi])
    x = textbook.steering(places, [23.4], 2.2) @ X[:1] + 1e-3 * gaussian(
        np.random.default_rng(0), 5, 1500
    )
    found = foha_dist.estimate(x, positions=places, spacing=2.2, sources=1, estimator=estimator)
    assert found.angles_deg == pytest.approx([23.4], abs=0.005) and found.warning is None


@pytest.mark.parametrize(("angle", "alias"), [(20, None), (50, -64.2)])
def test_aliases_are_listed(angle, alias):
    x = textbook.steering(range(4), [angle], 0.6) @ X[:1] + 1e-3 * X[::-1, ::-1]
    found = foha_dist.estimate(x, positions="0:3", spacing=0.6, sources=1)
    assert found.angles_deg == pytest.approx([angle], abs=0.05)
    if alias:
        assert (
            found.aliases_deg[0] == pytest.approx([alias], abs=0.1) and f"{alias}" in found.warning
        )
    else:
        assert not found.aliases_deg and not found.warning


@pytest.mark.parametrize("estimator", ["ss-music", "music", "cumulant-fit", "symbol-fit"])
def test_a_recording_too_long_to_hold_gives_the_same_answer(estimator, monkeypatch):
    rng = np.random.default_rng(0)
    x = textbook.simulate(POSITIONS, [-30, 5, 41], 10, 90_000, rng) + 0.3
    x[2, 50_000] = 1e4
    np.save("long.npy", x)
    whole = foha_dist.estimate("long.npy", positions=POSITIONS, sources=3, estimator=estimator)
    monkeypatch.setattr(conditioning, "MAX_HELD_SAMPLES", 1000)
    found = foha_dist.estimate("long.npy", positions=POSITIONS, sources=3, estimator=estimator)
    assert found.angles_deg == pytest.approx(whole.angles_deg, abs=1e-4)
    assert found.notes == whole.notes and any("glitch" in note for note in found.notes)
