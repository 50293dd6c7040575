"""Points that share their draws get, to the bit, what each would alone."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foha_dist.plan.planner import make_plan
from foha_dist.plan.point import Call
from foha_dist.signals.scene import Scene
from foha_dist.trials.trial import run_segments, run_trial
from foha_dist.trials.work import Segment, Simulation
from tests.support import SMALL, run_here, table_bytes

ARRAYS = [(0, 1, 4, 6), (0, 1, 2, 6), (0, 1, 2, 5, 8)]
EXTRAS = [
    {},
    {"signal": "gaussian", "noise_correlation": 0.5},
    {"signal": "qpsk", "oversampling": 3, "carrier_offset": 1e-3, "source_correlation": 0.2},
    {"oversampling": 3000, "jitter_deg": 1},
    {"failed_sensors": 1},
]
POINT = st.tuples(
    st.sampled_from(ARRAYS),
    st.sampled_from([0, 7.5]),
    st.sampled_from([2000, 2048, 2049, 4096, 5000, 6500]),
)


@settings(max_examples=25)
@given(st.lists(POINT, min_size=2, max_size=6), st.sampled_from(EXTRAS), st.booleans())
def test_sharing_changes_no_bit(points, extras, in_order):
    segments = [
        Segment(
            Simulation(
                positions, Scene(angles_deg=(-20, 30), snr_db=snr, snapshots=count, **extras), 3
            ),
            {f"{number}{name}": Call(name) for name in ("ss-music", "ss-esprit", "music")},
            range(4, 6),
        )
        for number, (positions, snr, count) in enumerate(sorted(points) if in_order else points)
    ]
    together = run_segments(segments)
    apart = [block for each in segments for block in run_segments([each]).blocks]
    assert not together.errors and len(apart) == 3 * len(points)
    for one, other in zip(together.blocks, apart, strict=True):
        assert one.estimates.tobytes() == other.estimates.tobytes()


def test_a_row_does_not_depend_on_the_other_points():
    job = {key: value for key, value in SMALL.items() if key != "snapshots"}
    counts = [5000, 2500, 4200]
    rows = table_bytes(run_here(job, sweep={"snapshots": counts}).folder).splitlines()[1:]
    for count, row in zip(counts, rows, strict=True):
        alone = run_here(job, Path(str(count)), sweep={"snapshots": [count]})
        assert table_bytes(alone.folder).splitlines()[1] == row


@pytest.mark.parametrize("estimator", ["ss-music", "cumulant-fit"])
def test_a_trial_does_not_depend_on_its_task(estimator):
    (point,) = make_plan(SMALL | {"sensors": 9, "estimators": estimator}).points
    shared = Segment(
        Simulation.of(point), {"other": Call("ss-esprit"), "own": Call(estimator)}, range(3, 9)
    )
    block = run_segments([shared]).blocks[1]
    assert all(
        np.array_equal(block.estimates[trial - 3], run_trial(point, trial, None)[1].angles_deg)
        for trial in (8, 3, 5)
    )
