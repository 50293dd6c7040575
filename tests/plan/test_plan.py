import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foha_dist.job.schema import SCENARIO_KEYS
from foha_dist.plan.planner import make_plan
from foha_dist.plan.point import Call
from foha_dist.statistics.scores import SCORE
from foha_dist.statistics.tally import Tally
from foha_dist.trials.schedule import Schedule
from foha_dist.trials.trial import run_segments, run_trial
from foha_dist.trials.work import Need, Segment, Simulation
from tests.support import SMALL

UNPLACED = {key: value for key, value in SMALL.items() if key != "angles_deg"}


def identity(job=SMALL, **changes):
    return make_plan(job | changes).points[0].id


def test_whatever_changes_the_trials_changes_the_identity():
    changes = {
        "seed": 1,
        "estimators": "ss-esprit",
        "arrays": "nested",
        "sensors": 6,
        "angles_deg": [1, 2, 3],
        "signal": "qpsk",
        "snr_db": 9,
        "snapshots": 201,
        "spacing": 0.4,
        "coupling": "paper",
        "powers_db": [0, 1, 0],
        "power_spread_db": 1,
        "jitter_deg": 1,
        "gain_error_db": 1,
        "phase_error_deg": 1,
        "position_error_wavelengths": 0.1,
        "noise_correlation": 0.1,
        "source_correlation": 0.1,
        "carrier_phase": "random",
        "carrier_offset": 0.1,
        "oversampling": 2,
        "failed_sensors": 1,
        "sources_known": False,
    }
    assert set(SCENARIO_KEYS) - set(changes) == {
        "sources",
        "span_deg",
        "separation_deg",
        "center_deg",
        "coupling_known",
        "span_sin",
        "random_span_deg",
        "min_separation_deg",
        "distortion",
    }
    ids = {
        identity(),
        identity(coupling="paper", coupling_known=True),
        *(identity(**dict([each])) for each in changes.items()),
    }
    assert len(ids) == len(changes) + 2


def test_labels_counts_and_ways_of_saying_the_same_do_not():
    same = {
        "name": "other",
        "positions": [100 + each for each in make_plan(SMALL).points[0].array.positions],
    }
    assert identity(name="x", trials=99, precision=0.1, arrays=[same], jitter_deg=0) == identity()
    ways = [
        {"angles_deg": [0, 0.3, 0.6]},
        {"sources": 3, "span_deg": [0, 0.6]},
        {"sources": 3, "separation_deg": 0.3, "center_deg": 0.3},
    ]
    assert len({identity(UNPLACED, **way) for way in ways}) == 1


def test_experiments_inherit_and_replace_the_placement():
    experiments = [
        {"name": "a", "separation_deg": 4, "snr_db": 1},
        {"name": "b", "sweep": {"snapshots": [5, 6]}},
        {"name": "c"},
    ]
    points = make_plan(SMALL | {"sweep": {"snr_db": [2, 3]}, "experiments": experiments}).points
    assert [(p.experiment, p.scene.snr_db, p.scene.snapshots) for p in points] == [
        ("a", 1, 200),
        ("b", 10, 5),
        ("b", 10, 6),
        ("c", 2, 200),
        ("c", 3, 200),
    ]
    assert points[0].scene.angles_deg == (-4, 0, 4)


def test_gaussian_sources_warn_only_with_a_fourth_order_estimator():
    assert "Gaussian" in make_plan(SMALL | {"signal": "gaussian"}).warnings[0]
    assert not make_plan(
        SMALL | {"signal": "gaussian", "estimators": "coarray-music", "sensors": 9}
    ).warnings


@pytest.mark.parametrize("estimator", ["ss-music", "cumulant-fit"])
def test_a_trial_does_not_depend_on_its_batch(estimator):
    (point,) = make_plan(SMALL | {"sensors": 9, "estimators": estimator}).points
    shared = Segment(
        Simulation.of(point), {"other": Call("ss-esprit"), "own": Call(estimator)}, range(3, 9)
    )
    block = run_segments([shared]).blocks[1]
    assert all(
        np.array_equal(block.estimates[trial - 3], run_trial(point, trial, None)[1].angles_deg)
        for trial in (8, 3, 5)
    )


@given(st.lists(st.sets(st.integers(0, 29), min_size=1), max_size=4), st.integers(1, 40))
def test_a_tally_agrees_with_a_set(additions, stop):
    tally, done = Tally(), set()
    for trials in map(sorted, additions):
        assert tally.add(np.array(trials), np.zeros(len(trials), SCORE)).tolist() == [
            each not in done for each in trials
        ]
        done |= set(trials)
    assert [trial for gap in tally.missing(stop) for trial in gap] == sorted(
        set(range(stop)) - done
    )
    assert tally.count(stop) == len(done & set(range(stop)))


@given(st.lists(st.integers(0, 60), min_size=4, max_size=4), st.floats(1e-4, 0.1))
def test_a_schedule_hands_out_each_missing_trial_once_and_lowest_first(stored, seconds):
    points = make_plan(
        SMALL | {"trials": 60, "estimators": ["ss-music", "ss-esprit"], "sweep": {"snr_db": [0, 5]}}
    ).points
    missing = {
        point.id: [range(count, 60)] * (count < 60)
        for point, count in zip(points, stored, strict=True)
    }
    schedule = Schedule(points, missing, {point.id: Need(60, 60, 0) for point in points})
    handed, starts = {point.id: [] for point in points}, []
    while segments := schedule.take(seconds):
        for segment in segments:
            starts.append(segment.trials.start)
            for point in segment.estimators:
                handed[point] += segment.trials
    assert list(handed.values()) == [list(range(count, 60)) for count in stored]
    assert starts == sorted(starts)
