"""Our versions of MATLAB's functions, against SciPy and NumPy."""

import contextlib
import os

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from foha_dist.plugins.octave.process import OctaveProcess, literal
from tests.support import ROOT

pytestmark = pytest.mark.octave
seeds = st.integers(0, 2**32 - 1)


@pytest.fixture(scope="module")
def octave():
    """Yield a function that runs a command, with X set, and returns `angles` as a vector."""
    with contextlib.closing(OctaveProcess(dict(os.environ))) as process:
        process.ask(f"addpath({literal(str(ROOT / 'foha_dist/plugins/octave/supplied'))});")

        def run(command, data=((0,),)):
            reply = process.ask(f"X = real(X); {command};", np.atleast_2d(data))
            assert not reply["error"], reply["error"]
            return np.array(reply["angles"][0].split(), float).view(complex)

        yield run


def noise(seed, shape=60):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32).astype(float)


@given(seeds)
@pytest.mark.parametrize(
    ("options", "scipys"),
    [
        ("", {}),
        (", 'MinPeakHeight', 0.5", {"height": 0.5}),
        (", 'minpeakprom', 1", {"prominence": 1}),
        (", 'Threshold', 0.3", {"threshold": 0.3}),
        (", 'MinPeakDistance', 4", {"distance": 5}),  # SciPy keeps peaks exactly that far apart
        (", 'MinPeakWidth', 1.2, 'MaxPeakWidth', 4", {"width": (1.2, 4)}),
    ],
)
def test_findpeaks(octave, options, scipys, seed):
    y = noise(seed)
    at, _ = scipy.signal.find_peaks(y, **scipys)
    widths, prominences = (
        scipy.signal.peak_widths(y, at)[0],
        scipy.signal.peak_prominences(y, at)[0],
    )
    found = octave(f"[a, b, c, d] = findpeaks(X{options}); angles = [a, b, c, d]", y)
    assert found == pytest.approx(np.concatenate([y[at], at + 1, widths, prominences]))


@given(seeds)
def test_findpeaks_sorts_counts_and_takes_locations(octave, seed):
    y = noise(seed)
    at, _ = scipy.signal.find_peaks(y)
    highest = at[np.argsort(-y[at])[:3]]
    call = "[~, angles] = findpeaks(X', -30:29, 'SortStr', 'descend', 'NPeaks', 3)"
    assert octave(f"{call}; assert(iscolumn(angles))", y).tolist() == (highest - 30).tolist()
    assert octave("[~, angles] = findpeaks(X, 4, 'NPeaks', 2)", y).tolist() == (at[:2] / 4).tolist()
    assert octave("angles = find(islocalmax(X))", y).tolist() == (at + 1).tolist()
    prominent, _ = scipy.signal.find_peaks(-y, prominence=1)
    found = octave("angles = find(islocalmin(X, 'MinProminence', 1))", y)
    assert found.tolist() == (prominent + 1).tolist()


@given(seeds, st.integers(1, 7), st.sampled_from([1, 2]))
def test_maxk_and_mink(octave, seed, k, dim):
    matrix = np.round(noise(seed, (5, 4)))  # with ties
    for name, sign in (("maxk", -1), ("mink", 1)):
        places = np.argsort(sign * matrix, dim - 1, kind="stable")
        places = places[:k] if dim == 1 else places[:, :k]
        values = np.take_along_axis(matrix, places, dim - 1)
        found = octave(f"[v, i] = {name}(X, {k}, {dim}); angles = [v(:); i(:)]", matrix)
        assert found.tolist() == [*values.ravel("F"), *(places.ravel("F") + 1)]


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("nthargout(2, @findpeaks, [5 0 2 2 2 0 3 3 4 Inf 0 NaN 1 0 9])", [3, 10]),
        ("size(findpeaks([1 2 3]))", [1, 0]),
        ("size(findpeaks([1; 2; 1], 'MinPeakHeight', 5))", [0, 1]),
        ("findpeaks([-3 -1 -3 -2 -3])", [-1, -2]),
        ("find(islocalmax([0 2 2 2 0 1 0], 'MaxNumExtrema', 1))", [3]),
        ("[maxk([1 NaN 3], 3)(1:2), mink([NaN 3 1], 2), maxk([1 -3i 2], 1)]", [3, 1, 1, 3, -3j]),
        ("[size(maxk([1; 2; 3], 2)), size(mink([1 2 3], 2)), maxk(4, 2)]", [2, 1, 1, 2, 4]),
        ("[db2pow(20), db2mag(20), pow2db(100), mag2db(100)]", [100, 10, 20, 40]),
        ("[db(-10), db(10, 'power'), rms([3 -4i])]", [20, 10, 12.5**0.5]),
        ("dftmtx(4)(2, :)", [1, -1j, -1, 1j]),
        ("wrapTo180([180 -180 181 540 -540 -725])", [180, -180, -179, 180, -180, -5]),
        ("wrapToPi(7)", [7 - 2 * np.pi]),
        ("physconst('lightspeed')", [299792458]),
        ("lsqminnorm([1 1], 2)", [1, 1]),
        ("double(contains({'music', 'esprit'}, {'us', 'x'}))", [1, 0]),
    ],
)
def test_known_values(octave, expression, value):
    assert octave(f"angles = {expression}") == pytest.approx(value)
