import numpy as np
import pytest

from foha_dist import steering
from foha_dist.signals.scene import Scene
from foha_dist.theory.large_sample import bound_deg, theory_deg
from tests.support import SMALL, run_here

NESTED = (0, 1, 2, 3, 7, 11)
GAUSSIAN = {"signal": "gaussian", "snr_db": 0, "seed": 3}


def test_theory_has_its_check_value():
    powers = tuple(10 * np.log10([1, 2, 3, 2]))
    scene = Scene(
        angles_deg=(-60, -25, 10, 45), powers_db=powers, snr_db=0, snapshots=100, signal="gaussian"
    )
    assert theory_deg(NESTED, scene) == pytest.approx(0.66270, abs=5e-6)


def test_errors_at_large_k_are_those_of_theory():
    angles, count = np.array([-40.0, -5, 20, 55]), 2000
    job = GAUSSIAN | {
        "arrays": {"positions": NESTED},
        "angles_deg": angles.tolist(),
        "trials": 1500,
    }
    job |= {"estimators": ["music", "coarray-music", "root-music"], "snapshots": count}
    table = run_here(job).results.set_index("estimator")
    assert table["rmse_deg"][1:].tolist() == pytest.approx(
        table["theory_deg"][1:].tolist(), rel=0.05
    )
    assert np.isnan(table["theory_deg"]["music"])

    # Stoica and Nehorai's variance, for uncorrelated sources at unit SNR.
    atoms = steering(NESTED, angles)
    slopes = 1j * np.pi * np.outer(NESTED, np.cos(np.radians(angles))) * atoms
    outside = (np.abs(slopes - atoms @ np.linalg.pinv(atoms) @ slopes) ** 2).sum(axis=0)
    variances = (1 + np.linalg.inv(atoms.conj().T @ atoms).diagonal().real) / (2 * count * outside)
    assert table["rmse_deg"]["music"] == pytest.approx(
        np.degrees(variances.mean() ** 0.5), rel=0.05
    )


def test_the_bound_is_met_by_an_estimator_that_knows_the_waveform():
    scene = Scene(angles_deg=(50.0,), powers_db=(3.0,), snr_db=5, snapshots=400, spacing=0.4)
    rng, places = np.random.default_rng(0), np.array(NESTED)
    # Correlating with the waveform leaves the steering vector, and noise that is K times weaker.
    noise = rng.standard_normal((2, 20_000, 6)) * (scene.noise_power / 800) ** 0.5
    phases = np.angle(10**0.15 + noise[0] + 1j * noise[1])
    sines = np.sin(np.radians(50)) + np.polyfit(places, phases.T, 1)[0] / (2 * np.pi * 0.4)
    assert np.degrees(np.arcsin(sines)).std() == pytest.approx(bound_deg(NESTED, scene), rel=0.02)


@pytest.mark.parametrize(
    ("change", "present"),
    [
        ({}, "crb bound theory"),
        ({"signal": "bpsk"}, "crb bound"),
        ({"oversampling": 2}, "bound"),
        ({"coupling": "paper"}, "crb"),
        ({"noise_correlation": 0.5}, "crb"),
        ({"source_correlation": 0.5}, ""),
        ({"failed_sensors": 1}, ""),
        ({"angles_deg": [0, 90]}, ""),
    ],
)
def test_a_reference_is_empty_where_its_assumptions_fail(change, present):
    job = SMALL | GAUSSIAN | {"arrays": "nested", "estimators": "coarray-music", "trials": 0}
    row = run_here(job | change).results.iloc[0]
    assert [key for key in ("crb", "bound", "theory") if row[f"{key}_deg"] > 0] == present.split()
