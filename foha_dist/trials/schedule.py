"""Choosing which trials to hand out next, and packing them into tasks of a given length.

A point is one row of the results: an array, a scene and an estimator. The first three items below
are defined in work.py.

- A *simulation* is what determines a trial's snapshots: the positions, the scene and the seed.
- A *segment* is a range of trials of one simulation, with the estimators to run on them. A *task*
  is a list of segments, and goes to one worker.
- A point's *need* counts its trials that are `done` and `remaining`. Its `wanted` is an exclusive
  limit: only trials with lower numbers may start yet.
- A *group* is the points that have one simulation, and so differ only in their estimator.
- A *sharing set* is several groups whose sources send the same waveforms. If a task holds the same
  trials of each, trial.py makes their random draws once, and reuses the moments (the sums over
  snapshots from which cumulants are estimated) of any snapshots that they have in common.

The schedule decides only when and where a trial runs. It has no effect on any result.
"""

import heapq
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from foha_dist.plan.point import Call, Point
from foha_dist.trials.cost import modelled_seconds
from foha_dist.trials.work import Need, Segment, Simulation

_FIRST_SEGMENT_TRIALS = 4
"""The most trials in a segment until its group is timed.

After that, a segment that starts at trial number n may hold up to n trials, if that is more.
"""
_SEGMENT_OVERHEAD_SECONDS = 3e-4
"""What a segment costs beyond its trials. The value is empirical."""
_SHORTEST_TRIAL_SECONDS = 1e-6
"""A floor on measured times, since they are used as divisors."""

# These limits are tuning choices, and are not derived. The times are for one trial of every group
# of a sharing set. A task usually lasts 1 s (cluster/pacing.py), and should hold several of those.
_MOST_GROUPS_IN_SET = 32
_MOST_MODELLED_SET_SECONDS = 0.15
"""Applied once, to modelled times, when the sets are formed."""
_MOST_MEASURED_SET_SECONDS = 0.5
"""A further check, at each sending. If timings put a set above this, its groups go out singly."""


@dataclass(eq=False)
class _Group:
    """The points that have one simulation, and what is known of the time that they take."""

    simulation: Simulation
    index: int
    """Its place among the groups, in the order of the job."""
    estimators: dict[str, Call] = field(default_factory=dict)
    """By point id."""
    modelled_seconds: float = 0.0
    """For one trial of all its estimators, by the operation counts of cost.py."""
    measured_seconds: float | None = None
    """For one trial of its latest timed segment, which may have run only some estimators."""
    queued: bool = False
    sharing_set: list["_Group"] = field(default_factory=list)
    """The groups that go into a task with it when they can, itself among them."""

    @property
    def calls(self) -> tuple[Call, ...]:
        """Its estimators and their options. Equal only for the same ones in the same order."""
        return tuple(self.estimators.values())


class _QueueEntry(NamedTuple):
    """A group that has trials to hand out. The first two fields order the queue."""

    first_trial: int
    """As it was when the group was queued."""
    group_index: int
    group: _Group


def _form_sharing_sets(groups: list[_Group]) -> None:
    """Give each group its `sharing_set`."""
    by_waveforms: dict[object, dict[object, list[_Group]]] = {}
    for group in groups:
        simulation = group.simulation
        # `can_share` is false if the draws are too few to be worth keeping, or too many to keep.
        # Such a group gets a key that no other has.
        key = simulation.waveform_key if simulation.can_share else group.index
        by_prefix = by_waveforms.setdefault(key, {})
        # Those with one `prefix_key` differ only in their number of snapshots.
        by_prefix.setdefault(simulation.prefix_key, []).append(group)
    for by_prefix in by_waveforms.values():
        _divide_into_sets(by_prefix.values())


def _divide_into_sets(snapshot_sweeps: Iterable[list[_Group]]) -> None:
    """Divide groups that have the same waveforms into sharing sets that keep to the limits.

    Each list holds groups that differ only in their number of snapshots. These go in shortest
    first, so that each can reuse the moments of the one before. A list starts a new set if it
    would take the current one past the limit on time.
    """
    current: list[_Group] = []
    for sweep in snapshot_sweeps:
        shortest_first = sorted(sweep, key=lambda each: each.simulation.scene.snapshots)
        for group in shortest_first:
            # A list's first group looks ahead, at as many as a set can hold. They are taken in the
            # job's order, so for a longer list they may not be the ones that will join.
            joining = sweep[:_MOST_GROUPS_IN_SET] if group is shortest_first[0] else [group]
            set_seconds = sum(each.modelled_seconds for each in [*current, *joining])
            if set_seconds > _MOST_MODELLED_SET_SECONDS or len(current) >= _MOST_GROUPS_IN_SET:
                current = []
            current.append(group)
            group.sharing_set = current


class Schedule:
    """Hands out low trial numbers first, across all points, so curves fill in evenly.

    The order is not strict: a queued group keeps its place even if `update` frees an earlier trial.

    `missing` and `needs` are by point id, and come from the ledger. `missing` holds the ranges of
    trials that are not stored, in order. Each trial is handed out at most once, so whoever takes a
    task must retry it if it is lost.

    The attributes `done` and `remaining` are the sums of those fields over the points' needs.
    """

    def __init__(
        self, points: Iterable[Point], missing: Mapping[str, list[range]], needs: Mapping[str, Need]
    ) -> None:
        self.done = 0
        self.remaining = 0
        self._unsent = {point_id: list(ranges) for point_id, ranges in missing.items()}
        self._needs: dict[str, Need] = {}
        self._abandoned: set[str] = set()
        self._timeout_seconds: dict[str, float] = {}
        self._counting: set[str] = set()  # the points that go on past exceptions
        self._group_of: dict[str, _Group] = {}
        self._queue: list[_QueueEntry] = []  # a heap
        # Measured time over modelled time, in the latest segment that ran these estimators.
        self._model_corrections: dict[tuple[Call, ...], float] = {}

        groups: dict[Simulation, _Group] = {}
        for point in points:
            if not point.runnable:
                continue
            simulation = Simulation.of(point)
            group = groups.setdefault(simulation, _Group(simulation, index=len(groups)))
            group.estimators[point.id] = point.call
            self._group_of[point.id] = group
            # Points with one id share their trials, and get the most generous of their limits.
            limit = point.trial_timeout or math.inf
            self._timeout_seconds[point.id] = max(limit, self._timeout_seconds.get(point.id, 0))
            if point.on_error == "count":
                self._counting.add(point.id)
        self._groups = list(groups.values())
        for group in self._groups:
            group.modelled_seconds = modelled_seconds(group.simulation, group.estimators.values())
        _form_sharing_sets(self._groups)
        self.update(needs)

    # What the points need.

    def update(self, needs: Mapping[str, Need]) -> None:
        """Take in the latest needs of some points, by id."""
        for point_id, need in needs.items():
            old = self._needs.get(point_id, Need(wanted=0, remaining=0, done=0))
            if point_id in self._abandoned:
                need = Need(wanted=0, remaining=0, done=need.done)
            self.done += need.done - old.done
            self.remaining += need.remaining - old.remaining
            self._needs[point_id] = need
        for point_id in needs:
            self._enqueue(self._group_of[point_id])

    def abandon(self, point_id: str) -> None:
        """Hand out no more trials of a point."""
        self._abandoned.add(point_id)
        self.update({point_id: self._needs[point_id]})

    def _next_ranges(self, group: _Group) -> dict[str, range]:
        """Return, by point id, the next consecutive trials that are unsent and may start now."""
        ranges = {}
        for point_id in group.estimators:
            if self._unsent[point_id]:
                unsent = self._unsent[point_id][0]
                trials = range(unsent.start, min(unsent.stop, self._needs[point_id].wanted))
                if trials:
                    ranges[point_id] = trials
        return ranges

    def _next_trial(self, group: _Group) -> int | None:
        """Return the lowest trial that any point of a group may start now."""
        return min((trials.start for trials in self._next_ranges(group).values()), default=None)

    def _enqueue(self, group: _Group) -> None:
        """Put a group in the queue, if it has trials that may start and is not there already."""
        if group.queued:
            return
        first_trial = self._next_trial(group)
        if first_trial is not None:
            heapq.heappush(self._queue, _QueueEntry(first_trial, group.index, group))
            group.queued = True

    # How long trials take.

    def observe(self, segment: Segment, trial_seconds: float) -> None:
        """Record the mean time that a trial of a finished segment took."""
        group = self._group_of_segment(segment)
        group.measured_seconds = max(trial_seconds, _SHORTEST_TRIAL_SECONDS)
        self._model_corrections[group.calls] = group.measured_seconds / group.modelled_seconds

    def is_timed(self, segments: Iterable[Segment]) -> bool:
        """Whether `expected_seconds` rests on measurements of these segments' own scenes."""
        return all(self._group_of_segment(each).measured_seconds is not None for each in segments)

    def expected_seconds(self, segments: Iterable[Segment]) -> float:
        """Return the time that these segments are expected to take."""
        return sum(
            len(each.trials) * self._trial_seconds(self._group_of_segment(each))
            for each in segments
        )

    def remaining_seconds(self) -> float:
        """Return the CPU time that the unfinished trials are expected to take."""
        return sum(
            self._trial_seconds(group)
            * max(self._needs[point_id].remaining for point_id in group.estimators)
            for group in self._groups
        )

    def _group_of_segment(self, segment: Segment) -> _Group:
        return self._group_of[next(iter(segment.estimators))]

    def _trial_seconds(self, group: _Group) -> float:
        """Return the time expected of one trial: as measured, or else by the corrected model."""
        if group.measured_seconds is not None:
            return group.measured_seconds
        return group.modelled_seconds * self._model_corrections.get(group.calls, 1.0)

    def _is_calibrated(self, group: _Group) -> bool:
        """Whether its estimators have been timed on any scene. If not, the model may be far out."""
        return group.calls in self._model_corrections

    # Making tasks.

    def take(self, seconds: float) -> list[Segment]:
        """Return a task of about this much work, which is empty if nothing more may start yet."""
        segments: list[Segment] = []
        seconds_left = seconds
        while self._queue:
            start, _, group = self._queue[0]
            together = self._groups_to_send(group, start)
            trial_seconds = sum(map(self._trial_seconds, together))
            if segments and trial_seconds > max(seconds_left, 0):
                break
            heapq.heappop(self._queue)
            group.queued = False
            if not together:  # the entry was out of date, so the group gets a new one
                self._enqueue(group)
                continue
            affordable = max(int(seconds_left / trial_seconds), 1)
            stop = min(start + affordable, self._shared_stop(group, together, start))
            trials = range(start, stop)
            segments += [self._take_segment(each, trials) for each in together]
            seconds_left -= len(trials) * trial_seconds + len(together) * _SEGMENT_OVERHEAD_SECONDS
            if not self._is_calibrated(group):
                break  # its time is only modelled, and could be far longer, so add no more
        return segments

    def _groups_to_send(self, group: _Group, start: int) -> list[_Group]:
        """Return a group, with those of its sharing set that can run the same trials from `start`.

        The list is empty if `start` is no longer the group's next trial, as when the group has gone
        out with another of its set since it was queued.
        """
        if self._next_trial(group) != start:
            return []
        if not self._is_calibrated(group):
            return [group]
        together = [
            each
            for each in group.sharing_set
            if each is group or (self._is_calibrated(each) and self._next_trial(each) == start)
        ]
        if sum(map(self._trial_seconds, together)) > _MOST_MEASURED_SET_SECONDS:
            return [group]
        return together

    def _shared_stop(self, group: _Group, together: list[_Group], start: int) -> int:
        """Return the trial before which these groups' segments must stop, whatever the time."""
        stops = [self._own_stop(each, start) for each in together]
        if self._is_calibrated(group):
            # After a resume, a group of the set may be ahead. The others stop where it stands, so
            # that it can join them from there.
            next_trials = map(self._next_trial, group.sharing_set)
            stops += [trial for trial in next_trials if trial is not None and trial > start]
        return min(stops)

    def _own_stop(self, group: _Group, start: int) -> int:
        """Return the same for one group. Every trial of a segment must be for the same points."""
        if group.measured_seconds is None:
            most_trials = _FIRST_SEGMENT_TRIALS
        else:
            most_trials = max(start, _FIRST_SEGMENT_TRIALS)
        stops = [start + most_trials]
        for trials in self._next_ranges(group).values():
            stops.append(trials.stop if trials.start == start else trials.start)
        return min(stops)

    def _take_segment(self, group: _Group, trials: range) -> Segment:
        """Make a segment for the group's points that need these trials next, and mark them sent."""
        estimators = {
            point_id: group.estimators[point_id]
            for point_id, next_range in self._next_ranges(group).items()
            if next_range.start == trials.start
        }
        timeouts = {}
        for point_id in estimators:
            unsent = self._unsent[point_id]
            if trials.stop < unsent[0].stop:
                unsent[0] = range(trials.stop, unsent[0].stop)
            else:
                del unsent[0]
            if self._timeout_seconds[point_id] < math.inf:
                timeouts[point_id] = self._timeout_seconds[point_id]
        self._enqueue(group)
        counting = frozenset(self._counting.intersection(estimators))
        return Segment(group.simulation, estimators, trials, timeouts, counting)
