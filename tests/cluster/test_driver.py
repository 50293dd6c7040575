"""The driver's loop, without Ray."""

from foha_dist.cluster.in_process import InProcessWorkers
from tests.support import run_here


def test_a_run_waits_while_workers_are_neither_busy_nor_free(monkeypatch):
    """Spare copies of finished tasks can fill a cluster that has just lost its nodes."""
    rounds = []

    class Crowded(InProcessWorkers):
        @property
        def has_room(self):
            return super().has_room and len(rounds) % 3 == 0

        def collect(self, timeout):
            rounds.append(timeout)
            assert len(rounds) < 1000
            return super().collect(timeout) if self.busy else []

    monkeypatch.setattr("foha_dist.cluster.run.InProcessWorkers", Crowded)
    assert run_here(trials=40).status == "complete"
