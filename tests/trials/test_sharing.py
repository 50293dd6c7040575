"""Points that share their draws get, to the bit, what each would alone."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foha_dist.numerics.tridiagonal import eigenpairs
from foha_dist.plan.planner import make_plan
from foha_dist.plan.point import Call
from foha_dist.signals.noise import polar_draws
from foha_dist.signals.scene import Scene
from foha_dist.trials.schedule import Schedule
from foha_dist.trials.trial import run_segments
from foha_dist.trials.work import Need, Segment, Simulation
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
    job, counts = (
        {key: value for key, value in SMALL.items() if key != "snapshots"},
        [5000, 2500, 4200],
    )
    rows = table_bytes(run_here(job, sweep={"snapshots": counts}).folder).splitlines()[1:]
    for count, row in zip(counts, rows, strict=True):
        assert (
            table_bytes(
                run_here(job, Path(str(count)), sweep={"snapshots": [count]}).folder
            ).splitlines()[1]
            == row
        )


def test_kin_go_out_together_and_every_trial_once():
    job = {key: value for key, value in SMALL.items() if key != "snapshots"}
    points = make_plan(job | {"trials": 50, "sweep": {"snapshots": [5000, 3000, 4000, 100]}}).points
    missing = {point.id: [range(7 * (point is points[2]), 50)] for point in points}
    schedule = Schedule(points, missing, {point.id: Need(50, 50, 0) for point in points})
    sent, tasks = {point.id: [] for point in points}, []
    while segments := schedule.take(0.05):
        tasks.append([(each.simulation.scene.snapshots, each.trials) for each in segments])
        for each in segments:
            schedule.observe(each, 1e-3)
            sent[next(iter(each.estimators))] += each.trials
    assert sent == {point: list(ranges[0]) for point, ranges in missing.items()}
    last = next(task for task in tasks[::-1] if any(count == 5000 for count, _ in task))
    kin = [(count, trials) for count, trials in last if count > 100][-3:]
    assert [count for count, _ in kin] == [3000, 4000, 5000] and len(
        {trials for _, trials in kin}
    ) == 1


def test_compiled_draws_are_numpys_to_the_last_digit():
    words = np.random.SFC64(5).random_raw(200_000).view(np.uint32).reshape(2, -1)
    angles = words[1].view(np.int32).astype(np.float32) * np.float32(np.pi * 2.0**-31)
    levels = (words[0].astype(np.float32) + np.float32(0.5)) * np.float32(2.0**-32)
    draws = polar_draws(np.random.Generator(np.random.SFC64(5)), 1, 200_000)[:, 0]
    expected = [
        np.log(levels.astype(float)),
        np.cos(angles.astype(float)),
        np.sin(angles.astype(float)),
    ]
    np.testing.assert_allclose(draws, expected, rtol=4e-7, atol=1e-12)


@given(st.integers(1, 70), st.integers(0, 99), st.sampled_from([1e-30, 1, 1e30]))
def test_tridiagonal_eigenpairs(size, seed, scale):
    rng = np.random.default_rng(seed)
    diagonal, beside = (
        scale * rng.integers(-2, 3, count).astype(float) for count in (size, size - 1)
    )
    matrix = np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1)
    values, rows = eigenpairs(diagonal, beside, np.linalg.norm(matrix))
    assert rows @ rows.T == pytest.approx(np.eye(size), abs=1e-12)
    assert (rows.T * values) @ rows == pytest.approx(matrix, abs=1e-12 * scale)
