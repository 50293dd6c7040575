"""What changes a point's id, and what does not."""

from foha_dist.job.schema import SCENARIO_KEYS
from foha_dist.plan.planner import make_plan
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
