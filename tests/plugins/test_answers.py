import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foha_dist import Estimate, estimate, simulate
from foha_dist.plugins.answers import read_answer
from tests.plugins.made import JOB, run_unrehearsed, write

RIGHT = np.array([40.0, 10.0])


def read(answer, sources=2):
    ignored = []
    return read_answer(answer, sources, lambda name, _: ignored.append(name)), ignored


@pytest.mark.parametrize(
    ("answer", "angles"),
    [
        (RIGHT + 0j, [10, 40]),
        (RIGHT[:, None], [10, 40]),
        (RIGHT[None], [10, 40]),
        ((40, 10), [10, 40]),
        ((np.array([40]), np.array([10])), [10, 40]),
        ({"angles": RIGHT}, [10, 40]),
        (17.5, [17.5]),
        ([], []),
        ([np.nan, 10], [10]),
        ([np.inf, 10], [10]),
        (np.ma.array(RIGHT, mask=[True, False]), [10]),
        ([10, np.ma.masked], [10]),
        (np.emath.arcsin([0.5, -1.2]) * 180 / np.pi, [30]),
        ([10, 90 + 2e-11], [10, 90]),
        (np.degrees(np.arcsin(np.float32([-1, 0]))), [-90, 0]),
    ],
)
def test_a_form_that_can_be_read_is_read(answer, angles):
    assert read(answer)[0].angles_deg.tolist() == pytest.approx(angles, abs=1e-12)


@pytest.mark.parametrize(
    ("answer", "cure"),
    [
        (None, r"or \[\] if it found none"),
        ((RIGHT, 17), r"\(angles, \{"),
        ((RIGHT, np.ones(2)), r"\(angles, \{"),
        ({"theta": RIGHT}, "no `angles`"),
        (np.ones(181), "foha_dist.peaks"),
        (np.exp(1j * RIGHT), "roots"),
        ([10, 130], "90 - angles"),
        ("10, 40", "real angles"),
        (np.array([True, False]), "real angles"),
        ((RIGHT, {str(n): n for n in range(33)}), "limit is 32"),
    ],
)
def test_any_other_is_named_with_its_cure(answer, cure):
    with pytest.raises((TypeError, ValueError), match=cure):
        read(answer)


def test_extras_that_are_numbers_are_kept_and_the_others_named():
    extras = {"n": 17, "ok": np.True_, "cost": np.array([0.5]), "n_lo": 1, "p": RIGHT, "=a": 1}
    found, ignored = read((RIGHT, extras))
    assert found.extras == {"n": 17, "ok": 1, "cost": 0.5}
    assert ignored == ["n_lo", "p", "'=a'"]


@given(st.lists(st.floats(-90, 90) | st.just(np.nan), max_size=6, unique_by=repr))
def test_what_belongs_to_an_angle_stays_with_it(angles):
    angles = np.array(angles)
    answer = Estimate(angles_deg=angles, errors_deg=angles + 100, powers_db=-angles, notes=("a",))
    found, _ = read(answer, sources=6)
    assert found.angles_deg.tolist() == sorted(angles[~np.isnan(angles)])
    assert np.array_equal(found.errors_deg, found.angles_deg + 100)
    assert np.array_equal(found.powers_db, -found.angles_deg) and found.notes == ("a",)


def test_replay_and_estimate_show_what_an_estimate_holds(foha):
    answer = (
        "Estimate(angles_deg=[40, 10], errors_deg=[0.4, 0.1], notes=('loaded',), extras={'n': 7})"
    )
    write({"p.py": f"from foha_dist import Estimate\nESTIMATORS = {{'mine': lambda *_: {answer}}}"})
    point = run_unrehearsed("p.py").results["point"][0]
    _, out, _ = foha("replay", "out", "--point", point, "--plugin", "p.py")
    assert "Standard errors: 0.1 0.4" in out and "loaded" in out and "extras.n: 7" in out

    snapshots = simulate(JOB, plugin="p.py").snapshots
    found = estimate(snapshots, positions=range(10), sources=2, estimator="mine", plugin="p.py")
    assert found.errors_deg.tolist() == [0.1, 0.4] and "loaded" in found.notes
