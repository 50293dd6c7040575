"""Which trials of a point are done, and their scores."""

import numpy as np

from foha_dist.statistics.scores import SCORE


def _lengthened(values: np.ndarray, size: int) -> np.ndarray:
    """Return a copy that is lengthened with zeros, which take no memory until they are written."""
    longer = np.zeros(size, values.dtype)
    longer[: len(values)] = values
    return longer


class Tally:
    """The scores of one point's trials, by trial number from 0.

    Trials may arrive in any order, and more than once. `dtype` is that of one trial's scores.
    """

    def __init__(self, dtype: np.dtype = SCORE) -> None:
        self._done = np.zeros(0, bool)
        self._scores = np.zeros(0, dtype)
        self._first_missing = 0

    @property
    def prefix(self) -> np.ndarray:
        """The scores up to the first trial that is not done."""
        return self._scores[: self._first_missing]

    def add(self, trials: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Record the scores of these trials, and return which were new. A repeat is ignored."""
        needed = int(trials.max()) + 1
        if needed > len(self._done):
            size = max(needed, len(self._done) * 3 // 2)  # growing by half keeps copying rare
            self._done = _lengthened(self._done, size)
            self._scores = _lengthened(self._scores, size)
        is_new = ~self._done[trials]
        self._scores[trials[is_new]] = scores[is_new]
        self._done[trials] = True

        ahead = self._done[self._first_missing :]
        if len(ahead) and ahead[0]:
            gap = int(ahead.argmin())  # the first False, or 0 if there is none
            self._first_missing += gap if gap else len(ahead)
        return is_new

    def count(self, stop: int) -> int:
        """Return how many trials before `stop` are done."""
        after_prefix = int(np.count_nonzero(self._done[self._first_missing : stop]))
        return min(stop, self._first_missing) + after_prefix

    def missing(self, stop: int) -> list[range]:
        """Return the ranges of trials before `stop` that are not done."""
        if not len(self._done):
            return [range(stop)]
        # The flags change where each gap starts and where it ends. Trials beyond the array are
        # missing, so if it is short of `stop`, the last gap is left open and `stop` ends it.
        covers_stop = len(self._done) >= stop
        done = np.concatenate([[True], self._done[:stop], [covers_stop]])
        edges = np.flatnonzero(done[1:] != done[:-1]).tolist()
        if not covers_stop:
            edges.append(stop)
        return [range(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True)]

    def before(self, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers and scores of the finished trials before `stop`."""
        trials = np.flatnonzero(self._done[:stop])
        if stop <= self._first_missing:
            return trials, self._scores[:stop]  # a view, which saves a copy
        return trials, self._scores[trials]
