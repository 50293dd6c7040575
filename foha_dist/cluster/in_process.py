"""Running tasks in the driver's own process: with `--workers 0`, or where there is no Ray."""

from foha_dist.cluster.driver import FinishedTask
from foha_dist.plugins.plugin import Plugin
from foha_dist.trials.runner import TaskRunner
from foha_dist.trials.work import Segment


class InProcessWorkers:
    """The `Workers` of driver.py on one core. It holds one task, which `collect` runs."""

    cores = 1
    waiting_for = None

    def __init__(self, plugin: Plugin | None) -> None:
        self._plugin = plugin
        self._runner = TaskRunner()
        self._segments: list[Segment] = []

    @property
    def busy(self) -> bool:
        """Whether it holds a task."""
        return bool(self._segments)

    @property
    def has_room(self) -> bool:
        """Whether it holds none."""
        return not self._segments

    def submit(self, segments: list[Segment], expected_seconds: float, timed: bool) -> None:
        """Hold a task. There are no deadlines here, so its expected time is not used."""
        self._segments = segments

    def collect(self, timeout: float) -> list[FinishedTask]:
        """Run the task to its end. With a timeout of 0, which means not to wait, drop it."""
        segments = self._segments
        self._segments = []
        if not timeout:
            return []
        return [FinishedTask(segments, self._runner.run(segments, self._plugin))]

    def clear(self) -> None:
        """Drop the task, and end any process that earlier tasks started."""
        self._segments = []
        self._runner.close()
