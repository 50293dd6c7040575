from hypothesis import given
from hypothesis import strategies as st

from foha_dist.cluster.driver import ThisProcess, batch_seconds
from foha_dist.cluster.progress import Progress, latest_progress
from tests.support import run_here


@given(st.floats(1e-4, 3e-3), st.integers(1, 1000), st.floats(0, 1e7))
def test_batches_are_long_enough_for_the_driver_to_keep_up(overhead, cores, work_left):
    batches_a_second = cores / batch_seconds(overhead, cores, work_left)
    assert batches_a_second * overhead < 0.5


def test_the_last_progress_line_of_a_log_is_read_back():
    lines = [Progress(0, 9).log_line(), "a notice", Progress(4, 9, 2, 61).log_line(), "done"]
    assert latest_progress("\n".join(lines)) == Progress(4, 9, 2, 61)


def test_a_stalled_line_says_what_it_waits_for():
    stalled = Progress(4, 9, 0, None, "cores: the cluster has none")
    assert latest_progress(stalled.log_line()) == stalled


def test_a_run_waits_while_workers_are_neither_busy_nor_free(monkeypatch):
    """Spare copies of finished tasks can fill a cluster that has just lost its nodes."""
    rounds = []

    class Crowded(ThisProcess):
        @property
        def has_room(self):
            return super().has_room and len(rounds) % 3 == 0

        def collect(self, timeout):
            rounds.append(timeout)
            assert len(rounds) < 1000
            return super().collect(timeout) if self.busy else []

    monkeypatch.setattr("foha_dist.cluster.run.ThisProcess", Crowded)
    assert run_here(trials=40).status == "complete"
