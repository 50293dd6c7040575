"""Where a task comes in: in this process with `--workers 0`, or in each of Ray's workers."""

from foha_dist.plugins.octave import Octave
from foha_dist.plugins.plugin import Plugin
from foha_dist.plugins.registry import registry
from foha_dist.trials.guard import Guard, can_guard
from foha_dist.trials.trial import run_segments
from foha_dist.trials.warmup import warm_up
from foha_dist.trials.work import Segment, TaskResult, estimator_names


class TaskRunner:
    """Runs one task at a time, and owns the processes that tasks may need. Its owner closes it.

    Those are an Octave for .m estimators, and a child for trials with a time limit. Each is slow to
    start, so it starts only when a task needs it, and is then kept for the next.
    """

    def __init__(self) -> None:
        self._octave = Octave()
        self._guard = Guard()

    def run(self, segments: list[Segment], plugin: Plugin | None) -> TaskResult:
        """Run a task, compiling the numerical code first if this machine has not."""
        warm_up(estimator_names(segments))
        timeouts = {point: limit for each in segments for point, limit in each.timeouts.items()}
        if timeouts and can_guard():
            return self._guard.run(segments, plugin, timeouts)
        return run_segments(segments, registry(plugin, self._octave))

    def close(self) -> None:
        """End those processes. A later task would start them again."""
        self._octave.close()
        self._guard.close()
