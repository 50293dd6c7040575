import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from foha_dist.arrays.coarray import normalise
from foha_dist.arrays.coupling import PAPER_COUPLING
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.methods import METHODS
from foha_dist.estimation.refusals import ProblemSize
from foha_dist.estimation.solvers.esprit import virtual_esprit
from foha_dist.estimation.solvers.music import virtual_music
from foha_dist.estimation.solvers.subspace import signal_subspace
from foha_dist.signals.scene import Scene
from foha_dist.signals.simulate import simulate
from tests import textbook


def exact_lags(reach, angles, kurtoses, spacing=0.5):
    return textbook.steering(np.arange(reach + 1), angles, spacing) @ np.resize(
        kurtoses, len(angles)
    )


@pytest.mark.parametrize("signal", ["bpsk", "qpsk", "laplace"])
@pytest.mark.parametrize("coupling", [None, PAPER_COUPLING])
def test_estimates_match_the_dense_reference(signal, coupling):
    positions = tuple(textbook.FOHA_CNA[11])
    angles = tuple(np.linspace(-85, 85, 22))
    scene = Scene(angles_deg=angles, snr_db=2, snapshots=8000, signal=signal, coupling=coupling)
    _, x = simulate(positions, scene, 0, 0)
    # A fine grid, so that the reference ranks near-equal peaks by their true heights.
    expected = textbook.SmoothedMusic(positions, grid_points=18_000).estimate(x.astype(complex), 22)
    assert (
        np.abs(
            METHODS["ss-music"].estimate(x, SensorArray(positions=positions), 22).angles_deg
            - expected
        ).max()
        < 1e-3
    )


@given(st.integers(50, 300), st.integers(1, 12), st.sampled_from([1e-9, 1e-3, 0.3, 30]))
def test_lanczos_finds_the_dense_subspace(size, count, noise):
    rng = np.random.default_rng(size)
    z = exact_lags(size - 1, rng.uniform(-80, 80, count), [1, -1]) + rng.normal(
        0, noise, (size, 2)
    ) @ [1, 1j]
    z[0] = z[0].real
    values, vectors = np.linalg.eigh(scipy.linalg.toeplitz(z))
    dense = vectors[:, np.argsort(-abs(values))[:count]]
    rows = signal_subspace(z, count)
    assert scipy.linalg.subspace_angles(rows.T, dense).max() < 1e-5
    assert rows @ rows.conj().T == pytest.approx(np.eye(count), abs=1e-8)


SCENES = {
    "uneven": (206, [-61.3, -7, 0.4, 0.9, 38], 0.5),
    "symmetric": (381, np.linspace(-60, 60, 22), 0.5),
    "repeated eigenvalues": (199, np.degrees(np.arcsin(np.arange(-9, 10) / 10)), 0.5),
    "as many sources as U": (56, np.degrees(np.arcsin(np.linspace(-0.98, 0.97, 56))), 0.5),
    "near endfire": (206, [-89.2, -3, 88.5], 0.5),
    "on the visible edge": (92, [-90, 12, 89], 0.3),
}


@pytest.mark.parametrize("method", [virtual_music, virtual_esprit])
@pytest.mark.parametrize("kurtoses", [[-2], [3], [-1, 3, -2]])
@pytest.mark.parametrize("scene", SCENES)
def test_exact_cumulants_give_the_truth(method, kurtoses, scene):
    reach, angles, spacing = SCENES[scene]
    found = method(exact_lags(reach, angles, kurtoses, spacing), len(angles), spacing).angles_deg
    assert found == pytest.approx(angles, abs=1e-3)


@pytest.mark.parametrize("estimator", METHODS)
def test_every_estimator_undoes_known_coupling(estimator):
    positions, truth = (0, 1, 2, 3, 7, 11), (-50.0, -21.0, -4.0, 13.0, 30.0, 44.0, 62.0)
    if METHODS[estimator].refusal(ProblemSize(positions, len(truth))):
        truth = (30.0,) if estimator == "bartlett" else truth[::3]
    scene = Scene(angles_deg=truth, snr_db=20, snapshots=40_000, coupling=PAPER_COUPLING)
    array = SensorArray(positions=positions, coupling=textbook.coupling_matrix(positions))
    found = METHODS[estimator].estimate(simulate(positions, scene, 0, 0)[1], array, len(truth))
    assert found.angles_deg == pytest.approx(truth, abs=0.15)


@given(
    st.sets(st.integers(2, 20), max_size=4),
    st.integers(1, 15),
    st.sampled_from([-60, 10, 300]),
    st.sampled_from([2, 5, 300]),
    st.sampled_from([0.5, 0.3, 0.001]),
)
def test_no_scene_is_so_hopeless_that_an_estimator_raises(
    others, sources, snr_db, snapshots, spacing
):
    positions, angles = normalise({0, 1, *others}), tuple(np.linspace(-80, 89, sources))
    scene = Scene(angles_deg=angles, snr_db=snr_db, snapshots=snapshots, spacing=spacing)
    x, array = (
        simulate(positions, scene, 0, 0)[1],
        SensorArray(positions=positions, spacing=spacing),
    )
    for method in METHODS.values():
        if not method.refusal(ProblemSize(positions, sources, snapshots)):
            found = method.estimate(x, array, sources).angles_deg
            assert (
                len(found) <= sources
                and (np.abs(found) <= 90).all()
                and (np.diff(found) >= 0).all()
            )
