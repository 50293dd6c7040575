"""When a point has enough trials.

Every verdict rests on whole prefixes of the trials, so none depends on the order in which they
finish, or on any that lie beyond.
"""

import math
from dataclasses import dataclass

import numpy as np

from foha_dist.statistics.intervals import rmse_interval
from foha_dist.statistics.scores import resolved
from foha_dist.statistics.tally import Tally

PROBE_HARDSHIP = 4
"""A probe is its point's scene with this many times the variance: a quarter of the snapshots."""
PROBE_TRIALS = 20, 1000
"""A probe has as many trials as its point, within these limits."""
RAISED = -1
"""The `found` of a probe's trial that raised or hung. The probe then shows nothing."""

# Chances of gross errors fall about exponentially with snapshots, which would make this 4.
_TAIL_POWER = 3
_FAILURE_DEG2 = 500.0  # the squared error that a probe's trial with too few directions stands for


@dataclass(frozen=True, kw_only=True)
class Rule:
    """What a job asks of a point."""

    trials: int
    sources: int
    precision: float | None = None
    min_trials: int = 100
    max_misses: int | None = None


@dataclass(frozen=True)
class Goal:
    """How many trials a point and its probe want now; if it has them, what stopped it."""

    wanted: int
    stopped_by: str | None = None
    probe_wanted: int = 0


def is_precise(mse: np.ndarray, precision: float) -> bool:
    """Whether half the width of the RMSE interval is at most `precision` times the RMSE."""
    if len(mse := mse[~np.isnan(mse)]) < 10:
        return False
    low, high = rmse_interval(mse)
    return high - low <= 2 * precision * math.sqrt(mse.mean())


def hidden_error(mse: np.ndarray, probe_mse: np.ndarray) -> float:
    """Return what misses that a point has not shown may add to its mean squared error.

    Only the probe's errors count that are beyond any of the point's, for its hardship. One that the
    probe reaches with chance q is taken to come to the point with chance q^3.
    """
    failure = 0.0 if np.isnan(mse).any() else _FAILURE_DEG2
    errors = np.sort(np.nan_to_num(probe_mse, nan=failure))[::-1]
    chances = np.diff((np.arange(len(errors) + 1) / len(errors)) ** _TAIL_POWER)
    return float((errors * chances)[errors > PROBE_HARDSHIP * np.nanmax(mse)].sum())


class Stopper:
    """Follows one point's tally, and its probe's. With no probe, the interval alone decides."""

    def __init__(self, rule: Rule, tally: Tally, probe: Tally | None) -> None:
        self._rule, self._tally, self._probe = rule, tally, probe
        self._checkpoint = rule.min_trials
        self._scanned = self._misses = 0
        self._end = Goal(rule.trials, "trials")

    def _count_misses(self) -> None:
        """Bring the end forward to the trial of the last miss that is allowed."""
        if most := self._rule.max_misses:
            found = resolved(
                self._tally.prefix[self._scanned : self._end.wanted], self._rule.sources
            )
            misses = self._scanned + np.flatnonzero(~found)
            if self._misses + len(misses) >= most and len(misses):
                self._end = Goal(int(misses[most - self._misses - 1]) + 1, "max_misses")
            self._scanned, self._misses = self._scanned + len(found), self._misses + len(misses)

    def _verdict(self, count: int, precision: float) -> Goal | None:
        """Return a stop, or a wish for probe trials, or None if this many are not enough."""
        mse = self._tally.prefix[:count]["mse_deg2"]
        if not self._rule.sources or not is_precise(mse, precision):
            return None
        if self._probe is not None:
            wanted = int(np.clip(count, *PROBE_TRIALS))
            probed = self._probe.prefix[:wanted]
            if (probed["found"] == RAISED).any():
                return None
            if len(probed) < wanted:
                return Goal(min(count + count // 4, self._end.wanted), probe_wanted=wanted)
            # That share of the squared error is half the half-width that was asked for.
            if hidden_error(mse, probed["mse_deg2"]) > precision * np.nanmean(mse):
                return None
        return Goal(count, "precision")

    def goal(self) -> Goal:
        """Return what the point wants, given the trials that are done."""
        self._count_misses()
        done, rule, wanted = len(self._tally.prefix), self._rule, self._end.wanted
        while rule.precision and (count := self._checkpoint) < self._end.wanted:
            following = count + count // 4
            if count > done:  # one checkpoint ahead, so that workers need not wait for this verdict
                wanted = min(wanted, following)
                break
            if verdict := self._verdict(count, rule.precision):
                return verdict
            self._checkpoint = following
        if done < self._end.wanted:
            return Goal(min(wanted, 2 * done + rule.max_misses) if rule.max_misses else wanted)
        if rule.precision and self._probe is None and rule.trials >= rule.min_trials:
            return self._verdict(rule.trials, rule.precision) or self._end
        return self._end
