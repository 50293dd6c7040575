"""What the fit decides for itself, and whether what it says about its answer is true."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import foha_dist
from foha_dist.arrays.coupling import PAPER_COUPLING
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.fit.estimator import cumulant_fit
from foha_dist.estimation.methods import METHODS
from foha_dist.estimation.moments.glitches import glitches
from foha_dist.estimation.solvers.counting import mdl
from tests.estimation.fit.scenes import ARRAY, FOUR, POSITIONS, draw
from tests.support import SMALL, run_here


@pytest.mark.parametrize("signal", ["bpsk", "qpsk", "laplace"])
@pytest.mark.parametrize("count", [0, 1, 2, 7, 12])
def test_sources_are_counted(signal, count):
    truth = np.linspace(-60, 55, count)
    for trial in range(2):
        found = cumulant_fit(draw(trial, truth, signal=signal, snr_db=2), ARRAY, None)
        assert found.angles_deg == pytest.approx(truth, abs=0.2) and found.warning is None


@pytest.mark.parametrize(
    "keys",
    [
        {"coupling": PAPER_COUPLING},
        {"gain_error_db": 1, "phase_error_deg": 8},
        {"oversampling": 8},
        {"powers_db": (0, -25, 0, -10), "snr_db": 30},
    ],
)
def test_nothing_else_is_counted_as_a_source(keys):
    for trial in range(3):
        assert cumulant_fit(draw(trial, **keys), ARRAY, None).angles_deg == pytest.approx(
            FOUR, abs=0.3
        )


@pytest.mark.parametrize(
    "keys", [{"oversampling": 8}, {"snr_db": 90}, {"snr_db": 120}, {"signal": "gaussian"}]
)
def test_dependent_snapshots_and_rounding_are_no_imperfection(keys):
    for trial in range(6):
        found = cumulant_fit(draw(trial, **keys), ARRAY, 4)
        assert found.warning is None and not found.notes
        assert found.angles_deg == pytest.approx(
            FOUR, abs=0.1 * 10 ** (-keys.get("snr_db", 10) / 20)
        )


def test_only_real_valued_sources_get_the_widely_linear_fit():
    def wide(x):
        return any("widely linear" in note for note in cumulant_fit(x, ARRAY, 4).notes)

    mixed = draw(angles=FOUR[:3], signal="bpsk") + draw(1, FOUR[3:], snr_db=300)
    assert wide(draw(signal="bpsk")) and wide(draw(signal="uniform") * np.exp(0.7j))
    assert not any(map(wide, [draw(), mixed, draw(signal="bpsk", carrier_offset=1e-3)]))


@pytest.mark.parametrize("noise_too", [False, True])
def test_gains_are_calibrated_but_for_their_slope(noise_too):
    rng, clean, signal = np.random.default_rng(1), draw(), draw(snr_db=300)
    phases = np.radians(rng.normal(0, 15, 8))
    gains = (10 ** (rng.normal(0, 1.5, 8) / 20) * np.exp(1j * phases))[:, None]
    found = cumulant_fit(gains * clean if noise_too else clean + (gains - 1) * signal, ARRAY, 4)
    shifted = np.sin(np.radians(FOUR)) + np.polyfit(POSITIONS, phases, 1)[0] / np.pi
    assert found.angles_deg == pytest.approx(np.degrees(np.arcsin(shifted)), abs=0.01)
    assert (
        found.warning is None and len(found.notes) == 1 and "linear in position" in found.notes[0]
    )


def test_one_source_cannot_calibrate_and_coherent_ones_are_not_coupling():
    phases = np.exp(1j * np.random.default_rng(0).uniform(-3, 3, (8, 1)))
    for x, count in (
        (phases * draw(angles=[25]), 1),
        (draw(angles=[10, 22], source_correlation=1), 2),
    ):
        found = cumulant_fit(x, ARRAY, count)
        assert "does not fit" in found.warning and not found.notes


@pytest.mark.parametrize("keys", [{}, {"signal": "bpsk"}, {"oversampling": 8, "snr_db": 0}])
def test_errors_and_powers_are_true(keys):
    answers = [cumulant_fit(draw(t, powers_db=(0, -6, 3, 0), **keys), ARRAY, 4) for t in range(25)]
    scaled = [(each.angles_deg - FOUR) / each.errors_deg for each in answers]
    assert 0.75 < np.std(scaled) < 1.25
    powers = np.mean([each.powers_db for each in answers], axis=0)
    assert powers - keys.get("snr_db", 10) == pytest.approx([0, -6, 3, 0], abs=0.4)


def test_a_source_that_is_not_there_and_one_at_endfire_are_reported():
    assert "barely stands out" in cumulant_fit(draw(), ARRAY, 5).warning
    assert "endfire" in cumulant_fit(draw(angles=[0, 89.9], snr_db=0), ARRAY, 2).warning


@pytest.mark.parametrize("rows", [slice(None), slice(3, 4)])
def test_glitches_are_set_aside(rows):
    x = draw()
    x[rows, [5, 900]] += 200 * np.exp(1j * np.arange(8)[rows, None] ** 2)
    found = cumulant_fit(x, ARRAY, 4)
    assert found.angles_deg == pytest.approx(FOUR, abs=0.03) and found.warning is None
    assert "set aside 2 snapshots" in found.notes[0]


def test_heavy_tails_are_not_glitches():
    rng = np.random.default_rng(0)
    assert sum(len(glitches(rng.laplace(size=(3, 2000)))) for _ in range(200)) <= 2


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 5), st.integers(2, 40), st.sampled_from([None, 1, 3]), st.integers(0, 99))
def test_any_snapshots_get_a_finite_answer(rank, snapshots, sources, seed):
    rng = np.random.default_rng(seed)
    x = (rng.normal(size=(4, rank, 2)) @ [1, 1j]) @ rng.normal(size=(rank, snapshots))
    for name in ("cumulant-fit", "symbol-fit"):
        found = METHODS[name].estimate(x, SensorArray(positions=(0, 1, 4, 6)), sources)
        assert len(found.angles_deg) == sources or sources is None
        assert np.isfinite([found.angles_deg, found.powers_db, found.errors_deg]).all()


def test_mdl_agrees_with_its_definition():
    rng = np.random.default_rng(0)
    for _ in range(50):
        values = np.sort(1 + rng.exponential(size=7) ** 4 / 4)
        lengths = [
            -100 * (7 - d) * (np.log(values[: 7 - d]).mean() - np.log(values[: 7 - d].mean()))
            + d * (14 - d) * np.log(100) / 2
            for d in range(7)
        ]
        assert mdl(values, 100) == np.argmin(lengths)


@pytest.mark.slow
def test_a_job_that_counts_reports_how_often_it_was_right():
    job = {key: value for key, value in SMALL.items() if key != "angles_deg"}
    job |= {"arrays": "mra", "sensors": 7, "span_deg": [-40, 50], "snapshots": 2000, "trials": 4}
    job |= {"sources_known": False, "estimators": list(METHODS), "sweep": {"sources": [0, 3]}}
    rows = run_here(job, figures=True).results
    assert (rows["status"] == "complete").all()
    assert rows["p_count_right"].mean() > 0.9
    none = rows[rows["sources"] == 0]
    assert (none["p_resolved"] == 1).all() and none["rmse_deg"].isna().all()
    with pytest.raises(foha_dist.InputError, match="sources_known"):
        run_here(job, sources_known=True)


def test_an_extra_direction_is_stored_and_counts_against_a_trial(tmp_path):
    plugin = tmp_path / "extra.py"
    plugin.write_text(
        "def extra(x, array, sources):\n"
        "    assert sources is None\n"
        "    return [-20, 10, 45, 70]\n"
        "ESTIMATORS = {'extra': extra}\n"
    )
    done = run_here(plugin=plugin, estimators="extra", sources_known=False, max_misses=5)
    row = done.results.iloc[0]
    assert (row["trials"], row["p_count_right"], row["p_resolved"], row["sources_found"]) == (
        5,
        0,
        0,
        3,
    )
    assert row["ospa_deg"] == pytest.approx((2**2 / 4) ** 0.5)
    again = foha_dist.replay(done.folder, point=row["point"], plugin=plugin)
    assert again.matches_stored and again.rmse_deg is None and len(again.angles_deg) == 4
