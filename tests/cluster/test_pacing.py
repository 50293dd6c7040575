"""How long a task should take."""

from hypothesis import given
from hypothesis import strategies as st

from foha_dist.cluster.pacing import task_seconds


@given(st.floats(1e-4, 3e-3), st.integers(1, 1000), st.floats(0, 1e7))
def test_tasks_are_long_enough_for_the_driver_to_keep_up(overhead, cores, work_left):
    tasks_a_second = cores / task_seconds(overhead, cores, work_left)
    assert tasks_a_second * overhead < 0.5
