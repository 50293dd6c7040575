"""Which trials of a point are done, their scores, and when the point has enough."""

from collections.abc import Iterator

import numpy as np

from foha_dist.experiment.point import Point
from foha_dist.statistics.scores import SCORE, is_precise


def _checkpoints(point: Point) -> Iterator[int]:
    """Yield the trial counts at which precision is tested, then the cap."""
    count = point.min_trials
    while point.precision is not None and count < point.trials:
        yield count
        count += count // 4
    yield point.trials


class Tally:
    """The scores of one point id, by trial number."""

    def __init__(self) -> None:
        self._done = np.zeros(0, bool)
        self._scores = np.zeros(0, SCORE)
        self._prefix = 0
        self._verdicts: dict[tuple[int, float], bool] = {}

    def add(self, trials: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Record scores and return which of them were new; a repeated trial is dropped."""
        if (needed := int(trials.max()) + 1) > len(self._done):
            extra = max(needed - len(self._done), len(self._done) // 2)
            self._done = np.concatenate([self._done, np.zeros(extra, bool)])
            self._scores = np.concatenate([self._scores, np.zeros(extra, SCORE)])
        new = ~self._done[trials]
        self._scores[trials[new]], self._done[trials] = scores[new], True
        ahead = self._done[self._prefix :]
        if len(ahead) and ahead[0]:
            self._prefix += int(ahead.argmin()) or len(ahead)
        return new

    def count(self, stop: int) -> int:
        """Return how many trials before `stop` are done."""
        return min(stop, self._prefix) + int(np.count_nonzero(self._done[self._prefix : stop]))

    def missing(self, stop: int) -> list[range]:
        """Return the ranges of trials before `stop` that are not done."""
        if not len(self._done):
            return [range(stop)]
        done = np.concatenate([[True], self._done[:stop], [len(self._done) >= stop]])
        edges = [*np.flatnonzero(done[1:] != done[:-1]).tolist(), stop]
        return [range(start, end) for start, end in zip(edges[::2], edges[1::2], strict=False)]

    def before(self, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers and scores of the finished trials before `stop`."""
        trials = np.flatnonzero(self._done[:stop])
        return trials, self._scores[trials]

    def goal(self, point: Point) -> tuple[int, str | None]:
        """Return how many trials the point wants now, and, if it has them, what stopped it.

        Precision is judged only on whole prefixes of fixed lengths, so the verdict does not
        depend on the order in which trials finish or on any that lie beyond.
        """
        checkpoints = _checkpoints(point)
        for count in checkpoints:
            if count > self._prefix:
                # One checkpoint ahead, so that workers need not wait for this verdict.
                return next(checkpoints, count), None
            if point.precision is not None and count >= point.min_trials:
                key = count, point.precision
                if key not in self._verdicts:
                    self._verdicts[key] = is_precise(self._scores[:count], point.precision)
                if self._verdicts[key]:
                    return count, "precision"
        return point.trials, "trials"
