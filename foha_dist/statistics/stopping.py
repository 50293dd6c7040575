"""When a point has enough trials.

A point stops at the first of three limits: its number of `trials`, its `max_misses`-th unresolved
trial, or the `precision` asked of its RMSE. Precision is tested at checkpoints. The first is at
`min_trials` trials, and each later one is a quarter further on.

A narrow interval is not enough, since rare gross errors may not have occurred yet. So a point also
runs a probe, a harder copy of its scene in which they are common (trials/probe.py). The probe's
errors predict what the point has yet to show. This method is our own, and docs/statistics.md
gives the evidence for it.

Every decision rests on a prefix of the trials: all those from 0 up to some number. So it depends
neither on the order in which trials finish, nor on any later ones that happen to be done.
"""

import math
from dataclasses import dataclass

import numpy as np

from foha_dist.statistics.intervals import rmse_interval
from foha_dist.statistics.scores import resolved
from foha_dist.statistics.tally import Tally

PROBE_VARIANCE_FACTOR = 4
"""A probe is its point's scene with this many times the variance: a quarter of the snapshots."""
PROBE_TRIALS = 20, 1000
"""A probe has as many trials as its point, within these limits."""
RAISED = -1
"""The score `found` of a probe's trial that raised or hung. Such a probe never allows a stop."""

# A gross error with chance q in the probe is given the chance q to this power in the point. Such
# chances fall about exponentially with the snapshots, which would make it 4, so 3 is cautious.
_TAIL_POWER = 3
_FAILURE_DEG2 = 500.0  # the squared error that a probe's failed trial stands for
_MIN_TRIALS_FOR_PRECISION = 10  # that did not fail


@dataclass(frozen=True, kw_only=True)
class StoppingRule:
    """The limits that a job sets on a point's trials."""

    trials: int
    """The most that it may run."""
    sources: int
    precision: float | None = None
    """Half the width of the RMSE's interval, as a share of the RMSE, at which it may stop."""
    min_trials: int = 100
    """The first checkpoint for `precision`."""
    max_misses: int | None = None
    """The number of unresolved trials at which it stops."""


@dataclass(frozen=True)
class Goal:
    """The trials that a point needs, as far as its finished trials can tell."""

    wanted: int
    """It needs the trials numbered below this."""
    stopped_by: str | None = None
    """Once it has all that it will ever need, the field of `StoppingRule` that set their number."""
    probe_wanted: int = 0
    """The same as `wanted`, for its probe."""


def is_precise(mse: np.ndarray, precision: float) -> bool:
    """Whether half the width of the RMSE's interval is at most `precision` times the RMSE.

    `mse` has each trial's mean squared error. Failed trials have NaN, and are left out.
    """
    mse = mse[~np.isnan(mse)]
    if len(mse) < _MIN_TRIALS_FOR_PRECISION:
        return False
    low, high = rmse_interval(mse)
    return high - low <= 2 * precision * math.sqrt(mse.mean())


def unseen_error_deg2(mse: np.ndarray, probe_mse: np.ndarray) -> float:
    """Return what gross errors that a point has not yet shown may add to its mean squared error.

    The arguments hold each trial's mean squared error, in the point and in its probe. Let
    e_1 >= e_2 >= ... >= e_n be the probe's. It reaches e_i with the chance i / n, so the point is
    taken to reach e_i with the chance (i / n)^3. The result is the sum of

        e_i ((i / n)^3 - ((i - 1) / n)^3)

    over those e_i that exceed PROBE_VARIANCE_FACTOR times the point's worst. Smaller ones are only
    the point's own errors, grown with the variance. The probe's failed trials count as gross errors
    unless the point has already had a failure.
    """
    failure_deg2 = 0.0 if np.isnan(mse).any() else _FAILURE_DEG2
    errors = np.sort(np.nan_to_num(probe_mse, nan=failure_deg2))[::-1]
    probe_chances = np.arange(len(errors) + 1) / len(errors)
    weights = np.diff(probe_chances**_TAIL_POWER)
    is_gross = errors > PROBE_VARIANCE_FACTOR * np.nanmax(mse)
    return float((errors * weights)[is_gross].sum())


def _checkpoint_after(checkpoint: int) -> int:
    return checkpoint + checkpoint // 4


class Stopper:
    """Applies a rule to one point's tally, and its probe's, as they grow.

    It keeps its place from call to call, so that it need not examine the same trials again. With no
    probe, the interval alone decides whether the precision is reached.
    """

    def __init__(self, rule: StoppingRule, tally: Tally, probe: Tally | None) -> None:
        self._rule = rule
        self._tally = tally
        self._probe = probe
        self._checkpoint = rule.min_trials  # the first that has not been found too early
        self._trials_scanned = 0
        self._misses = 0  # among the trials scanned
        self._limit = Goal(rule.trials, "trials")  # where it stops, unless it is precise sooner

    def _count_misses(self) -> None:
        """Scan the new trials, and bring the limit forward if they hold the last miss allowed."""
        max_misses = self._rule.max_misses
        if not max_misses:
            return
        new_scores = self._tally.prefix[self._trials_scanned : self._limit.wanted]
        is_missed = ~resolved(new_scores, self._rule.sources)
        missed_trials = self._trials_scanned + np.flatnonzero(is_missed)
        misses_left = max_misses - self._misses
        if len(missed_trials) and len(missed_trials) >= misses_left:
            last_trial = int(missed_trials[misses_left - 1])
            self._limit = Goal(last_trial + 1, "max_misses")
        self._trials_scanned += len(new_scores)
        self._misses += len(missed_trials)

    def _test_precision(self, trials: int, precision: float) -> Goal | None:
        """Test the first `trials` trials, and return None if they are too few.

        Otherwise the goal is to stop there, or to run the probe's trials that the test still lacks.
        """
        mse = self._tally.prefix[:trials]["mse_deg2"]
        if not self._rule.sources or not is_precise(mse, precision):
            return None
        if self._probe is not None:
            probe_wanted = int(np.clip(trials, *PROBE_TRIALS))
            probe_scores = self._probe.prefix[:probe_wanted]
            if (probe_scores["found"] == RAISED).any():
                return None
            if len(probe_scores) < probe_wanted:
                wanted = min(_checkpoint_after(trials), self._limit.wanted)
                return Goal(wanted, probe_wanted=probe_wanted)
            # Adding this share to the mean squared error adds about half that share to the RMSE.
            if unseen_error_deg2(mse, probe_scores["mse_deg2"]) > precision * np.nanmean(mse):
                return None
        return Goal(trials, "precision")

    def goal(self) -> Goal:
        """Return what the point needs, given the trials that are done."""
        self._count_misses()
        rule = self._rule
        done = len(self._tally.prefix)
        wanted = self._limit.wanted

        while rule.precision and self._checkpoint < self._limit.wanted:
            next_checkpoint = _checkpoint_after(self._checkpoint)
            if self._checkpoint > done:
                # Ask for one checkpoint more, so that workers need not wait for this one's test.
                wanted = min(wanted, next_checkpoint)
                break
            goal = self._test_precision(self._checkpoint, rule.precision)
            if goal is not None:
                return goal
            self._checkpoint = next_checkpoint

        if done < self._limit.wanted:
            if rule.max_misses:  # any trial may be the last, so few are asked for ahead
                wanted = min(wanted, 2 * done + rule.max_misses)
            return Goal(wanted)

        # The point is at its limit, so a last test only decides which reason is reported. That is
        # not worth running a probe for.
        if rule.precision and self._probe is None and rule.trials >= rule.min_trials:
            return self._test_precision(rule.trials, rule.precision) or self._limit
        return self._limit
