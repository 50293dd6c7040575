"""Which trials the schedule hands out, and which it puts into one task."""

from hypothesis import given
from hypothesis import strategies as st

from foha_dist.plan.planner import make_plan
from foha_dist.trials.schedule import Schedule
from foha_dist.trials.work import Need
from tests.support import SMALL


def test_points_that_share_draws_go_out_together_and_every_trial_once():
    job = {key: value for key, value in SMALL.items() if key != "snapshots"}
    points = make_plan(job | {"trials": 50, "sweep": {"snapshots": [5000, 3000, 4000, 100]}}).points
    missing = {point.id: [range(50)] for point in points}
    missing[points[2].id] = [range(7, 50)]  # as after a resume, one point is ahead
    schedule = Schedule(points, missing, {point.id: Need(50, 50, 0) for point in points})
    sent = {point.id: [] for point in points}
    tasks = []
    while segments := schedule.take(0.05):
        tasks.append([(each.simulation.scene.snapshots, each.trials) for each in segments])
        for each in segments:
            schedule.observe(each, 1e-3)
            sent[next(iter(each.estimators))] += each.trials
    assert sent == {point: list(ranges[0]) for point, ranges in missing.items()}
    last = next(task for task in tasks[::-1] if any(count == 5000 for count, _ in task))
    sharing = [(count, trials) for count, trials in last if count > 100][-3:]
    assert [count for count, _ in sharing] == [3000, 4000, 5000]
    assert len({trials for _, trials in sharing}) == 1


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
