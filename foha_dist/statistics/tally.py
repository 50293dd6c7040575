"""Which trials of a point are done, and their scores."""

import numpy as np

from foha_dist.statistics.scores import SCORE


def _grown(values: np.ndarray, size: int) -> np.ndarray:
    """Lengthen with zeros, which take no memory until they are written."""
    grown = np.zeros(size, values.dtype)
    grown[: len(values)] = values
    return grown


class Tally:
    """The scores of one point id, by trial number."""

    def __init__(self, kind: np.dtype = SCORE) -> None:
        self._done = np.zeros(0, bool)
        self._scores = np.zeros(0, kind)
        self._prefix = 0

    @property
    def prefix(self) -> np.ndarray:
        """The scores up to the first trial that is not done."""
        return self._scores[: self._prefix]

    def add(self, trials: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Record scores and return which of them were new; a repeated trial is dropped."""
        if (needed := int(trials.max()) + 1) > len(self._done):
            size = max(needed, len(self._done) * 3 // 2)
            self._done, self._scores = _grown(self._done, size), _grown(self._scores, size)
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
        return trials, self._scores[:stop] if stop <= self._prefix else self._scores[trials]
