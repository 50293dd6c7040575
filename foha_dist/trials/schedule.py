"""Which trials to hand out next."""

import heapq
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from foha_dist.plan.point import Call, Point
from foha_dist.trials.cost import modelled_seconds
from foha_dist.trials.work import Need, Segment, Simulation

_FIRST_ROUND = 4  # trials; each later round at most doubles what a point has
_SEGMENT_OVERHEAD = 3e-4  # seconds
_FAMILY_SECONDS = 0.15  # for one trial of each member, so that a task still holds several
_LONGEST_TOGETHER = 0.5  # the same as measured; beyond it sharing saves nothing to speak of
_LARGEST_FAMILY = 32


@dataclass(eq=False)
class _Group:
    simulation: Simulation
    number: int
    estimators: dict[str, Call] = field(default_factory=dict)
    seconds: float | None = None  # measured, for one trial of all its estimators
    modelled: float = 0.0
    queued: bool = False
    family: list["_Group"] = field(default_factory=list)
    """Those that go out with it when they can, itself among them."""


def _form_families(groups: list[_Group]) -> None:
    """Put kin together, and within them those whose snapshots begin alike, shortest first."""
    kin: dict[object, dict[object, list[_Group]]] = {}
    for group in groups:
        key = group.simulation.waveform_key if group.simulation.can_share else group.number
        kin.setdefault(key, {}).setdefault(group.simulation.prefix_key, []).append(group)
    for stems in kin.values():
        family: list[_Group] = []
        for stem in stems.values():
            for number, group in enumerate(
                sorted(stem, key=lambda each: each.simulation.scene.snapshots)
            ):
                coming = [group] if number else stem
                if (
                    sum(each.modelled for each in [*family, *coming[:_LARGEST_FAMILY]])
                    > _FAMILY_SECONDS
                    or len(family) >= _LARGEST_FAMILY
                ):
                    family = []
                family.append(group)
                group.family = family


class Schedule:
    """Hands out the lowest trial numbers first, across all points, so curves fill in evenly."""

    def __init__(
        self, points: Iterable[Point], missing: Mapping[str, list[range]], needs: Mapping[str, Need]
    ) -> None:
        self._unsent = {point: list(ranges) for point, ranges in missing.items()}
        self._needs: dict[str, Need] = {}
        self._group_of: dict[str, _Group] = {}
        self._queue: list[tuple[int, int, _Group]] = []
        self._ratios: dict[tuple[Call, ...], float] = {}
        self._abandoned: set[str] = set()
        self.done = self.remaining = 0
        self._timeouts: dict[str, float] = {}
        groups: dict[Simulation, _Group] = {}
        for point in points:
            if point.runnable:
                simulation = Simulation.of(point)
                group = groups.setdefault(simulation, _Group(simulation, len(groups)))
                group.estimators[point.id] = point.call
                self._group_of[point.id] = group
                # Points that share their trials get the most generous of their limits.
                limit = point.trial_timeout or math.inf
                self._timeouts[point.id] = max(limit, self._timeouts.get(point.id, 0))
        self._groups = list(groups.values())
        for group in self._groups:
            group.modelled = modelled_seconds(group.simulation, group.estimators.values())
        _form_families(self._groups)
        self.update(needs)

    def update(self, needs: Mapping[str, Need]) -> None:
        """Take in the points' latest needs."""
        for point, need in needs.items():
            old = self._needs.get(point, Need(0, 0, 0))
            need = Need(0, 0, need.done) if point in self._abandoned else need
            self.done += need.done - old.done
            self.remaining += need.remaining - old.remaining
            self._needs[point] = need
        for point in needs:
            self._enqueue(self._group_of[point])

    def abandon(self, point: str) -> None:
        """Hand out no more trials of a point."""
        self._abandoned.add(point)
        self.update({point: self._needs[point]})

    def is_timed(self, segments: Iterable[Segment]) -> bool:
        """Whether `seconds` rests on measurements of these segments' own scenes."""
        return all(self._group(each).seconds is not None for each in segments)

    def _group(self, segment: Segment) -> _Group:
        return self._group_of[next(iter(segment.estimators))]

    def _next_ranges(self, group: _Group) -> dict[str, range]:
        heads = {point: self._unsent[point][0] for point in group.estimators if self._unsent[point]}
        ranges = {p: range(r.start, min(r.stop, self._needs[p].wanted)) for p, r in heads.items()}
        return {point: trials for point, trials in ranges.items() if trials}

    def _enqueue(self, group: _Group) -> None:
        if not group.queued and (ranges := self._next_ranges(group)):
            first = min(trials.start for trials in ranges.values())
            heapq.heappush(self._queue, (first, group.number, group))
            group.queued = True

    def _trial_seconds(self, group: _Group) -> float:
        if group.seconds is not None:
            return group.seconds
        return group.modelled * self._ratios.get(tuple(group.estimators.values()), 1.0)

    def seconds(self, segments: Iterable[Segment]) -> float:
        """Return the time that these segments are expected to take."""
        return sum(len(each.trials) * self._trial_seconds(self._group(each)) for each in segments)

    def remaining_seconds(self) -> float:
        """Return the CPU time that the unfinished trials are expected to take."""
        return sum(
            self._trial_seconds(group)
            * max(self._needs[point].remaining for point in group.estimators)
            for group in self._groups
        )

    def observe(self, segment: Segment, trial_seconds: float) -> None:
        """Learn how long a segment's trials took."""
        group = self._group(segment)
        group.seconds = max(trial_seconds, 1e-6)
        kind = tuple(group.estimators.values())
        self._ratios[kind] = group.seconds / group.modelled

    def _first(self, group: _Group) -> int | None:
        return min((trials.start for trials in self._next_ranges(group).values()), default=None)

    def _is_known(self, group: _Group) -> bool:
        """Whether its estimators have been timed. Until then, the model may be far out."""
        return tuple(group.estimators.values()) in self._ratios

    def _last(self, group: _Group, start: int) -> int:
        """Return where a segment from `start` must stop, whatever the time."""
        most = _FIRST_ROUND if group.seconds is None else max(start, _FIRST_ROUND)
        ranges = self._next_ranges(group).values()
        return min(start + most, *(r.stop if r.start == start else r.start for r in ranges))

    def _segment(self, group: _Group, trials: range) -> Segment:
        ranges = self._next_ranges(group)
        members = {p: group.estimators[p] for p in ranges if ranges[p].start == trials.start}
        for point in members:
            rest = range(trials.stop, self._unsent[point][0].stop)
            self._unsent[point][:1] = [rest] if rest else []
        limits = {p: self._timeouts[p] for p in members if self._timeouts[p] < math.inf}
        self._enqueue(group)
        return Segment(group.simulation, members, trials, limits)

    def take(self, seconds: float) -> list[Segment]:
        """Return about this much work; none if nothing more may start yet."""
        segments: list[Segment] = []
        while self._queue:
            start, _, group = self._queue[0]
            together = []
            if self._first(group) == start:  # or else it has gone out with its family since
                kin = group.family if self._is_known(group) else [group]
                together = [
                    each
                    for each in kin
                    if each is group or (self._is_known(each) and self._first(each) == start)
                ]
                if sum(map(self._trial_seconds, together)) > _LONGEST_TOGETHER:
                    together = [group]
            each_trial = sum(map(self._trial_seconds, together))
            if segments and each_trial > max(seconds, 0):
                break
            heapq.heappop(self._queue)
            group.queued = False
            if not together:
                self._enqueue(group)
                continue
            ends = [self._last(each, start) for each in together]
            # A member that is ahead, after a resume, is met where it stands and joins from there.
            ahead = (self._first(each) or 0 for each in group.family if self._is_known(group))
            ends += [first for first in ahead if first > start]
            trials = range(start, min(start + max(int(seconds / each_trial), 1), *ends))
            segments += [self._segment(each, trials) for each in together]
            seconds -= len(trials) * each_trial + len(together) * _SEGMENT_OVERHEAD
            if not self._is_known(group):
                break
        return segments
