"""A rehearsal: a few trials of each of the user's functions, before any worker is given one.

It has two acts. In the first the plugin runs in place, and is watched to learn which files it
opens. In the second it runs from its frozen copy, on easy scenes that show its convention for
angles, and then on the trial of the first act again. If that trial's answer has changed, more
trials tell why.

The trials run in a child process, so that one which hangs or crashes costs only its time limit.
"""

import logging
import math
import time
from typing import NamedTuple

import numpy as np

from foha_dist.plan.point import Call, Plan, Point
from foha_dist.plugins.plugin import Finding, Plugin, finding_key
from foha_dist.plugins.registry import NotLoaded
from foha_dist.plugins.remarks import Remark
from foha_dist.signals.scene import Scene
from foha_dist.statistics.conventions import ON_GRID_CURE, RIGHT, WRONG, Answer, judge_rehearsal
from foha_dist.trials.rehearsal_scenes import easy_scenes, points_to_try, users_functions
from foha_dist.trials.runner import TaskRunner
from foha_dist.trials.work import RAISED, Segment, Simulation

_SPARE_SECONDS = 5.0
"""Each function is tried once. Other options, arrays and scenes are tried until this is spent."""
_MOST_ARRAYS = 3
_TRIALS_TO_ACCUSE = 8  # or two, for a method that is slow
_SAME_DEG = 1e-4  # threads and single precision can move an answer by less than this

KEEPS_STATE = (
    "it keeps state between trials, so its results depend on which trials a worker ran before: "
    "start each call afresh"
)
UNSEEDED = (
    "the same trial gives different answers, so its results cannot be repeated: draw random "
    "numbers from the global generators, which are seeded, or from a fixed seed"
)
COPY_DIFFERS = (
    "it answers otherwise from its frozen copy than from its own folder: if it looks for a file "
    "that it can do without, name that with --include"
)

log = logging.getLogger(__name__)


class _Outcome(NamedTuple):
    """What came of one trial."""

    answer: Answer | None
    """None if it raised, hung or crashed."""
    error: str | None
    is_fatal: bool
    """Whether it hung, crashed or lacked something, so that further trials are pointless."""
    remarks: list[Remark]
    is_too_slow: bool = False
    """Whether it outlasted the rehearsal's own limit, which is no fault."""

    def agrees_with(self, other: "_Outcome") -> bool:
        if self.answer is None or other.answer is None:
            return self.answer is other.answer
        ours, theirs = self.answer.found, other.answer.found
        return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=0, atol=_SAME_DEG)


class Rehearsal:
    """The rehearsal of one plan. Call `watch`, then `perform`, and then `close`."""

    def __init__(self, plan: Plan, limit_seconds: float) -> None:
        self.missing_files: set[str] = set()
        """Those of its own that the frozen plugin reached for in vain, in the last `perform`."""
        self.findings: dict[str, Finding] = {}
        self.warnings: list[str] = []
        self._plan = plan
        self._limit_seconds = limit_seconds
        self._runner = TaskRunner()
        self._in_place: Plugin | None = None
        self._first: list[tuple[Point, _Outcome]] = []
        self._too_slow: set[str] = set()  # the labels of estimators
        self._spent_seconds = 0.0

    @property
    def remarks(self) -> list[Remark]:
        """What the plugin said in the first act."""
        return [remark for _, outcome in self._first for remark in outcome.remarks]

    @property
    def failures(self) -> list[tuple[Point, str]]:
        """The points whose first trial would end them, each with the cause."""
        return [
            (point, outcome.error)
            for point, outcome in self._first
            if outcome.error and not outcome.is_too_slow
            if outcome.is_fatal or point.on_error == "stop"
        ]

    def _try(
        self, plugin: Plugin, point: Point, scene: Scene | None = None, trial: int = 0
    ) -> _Outcome:
        """Run one trial of a point, or of the same point with another scene."""
        assert point.scene
        limit = min(self._limit_seconds, point.trial_timeout or math.inf)
        simulation = Simulation(point.array.positions, scene or point.scene, point.seed)
        trials = range(trial, trial + 1)
        segment = Segment(simulation, {"": point.call}, trials, {"": limit}, frozenset([""]))
        started = time.monotonic()
        result = self._runner.run([segment], plugin)
        self.missing_files.update(each.where for each in result.remarks if each.kind == "missing")
        if result.errors:
            is_too_slow = time.monotonic() - started > limit and limit != point.trial_timeout
            if is_too_slow:
                self._too_slow.add(point.estimator)
            _, error = result.errors[""]
            return _Outcome(None, error, True, result.remarks, is_too_slow)
        (block,) = result.blocks
        self._spent_seconds += float(block.seconds[0])
        if RAISED in block.reported:
            return _Outcome(None, block.reported[RAISED][0], False, result.remarks)
        found = block.estimates[0]
        return _Outcome(
            Answer(block.truth[0], found[~np.isnan(found)]), None, False, result.remarks
        )

    @property
    def _has_time(self) -> bool:
        return self._spent_seconds < _SPARE_SECONDS

    def watch(self, plugin: Plugin) -> None:
        """The first act, for a plugin that is in place. It may be repeated."""
        is_repeat = self._in_place is not None
        self._in_place = plugin
        self._first.clear()
        self._spent_seconds = 0.0
        hopeless = set()
        for point, is_required in points_to_try(self._plan):
            if (is_required or self._has_time) and users_functions(point) not in hopeless:
                if is_required and not is_repeat:
                    log.info("rehearsing %s", point.estimator)
                outcome = self._try(plugin, point)
                self._first.append((point, outcome))
                if outcome.is_fatal:
                    hopeless.add(users_functions(point))

    def perform(self, plugin: Plugin) -> None:
        """The second act, for the frozen plugin. It stops early if that lacks a file."""
        self.missing_files.clear()
        self.findings.clear()
        self.warnings.clear()
        self._spent_seconds = 0.0
        by_call: dict[Call | None, list[tuple[Point, _Outcome]]] = {}
        for point, outcome in self._first:
            if not outcome.is_fatal:
                by_call.setdefault(None if point.built_in else point.call, []).append(
                    (point, outcome)
                )
        try:
            names_done = set()
            for call, tried in by_call.items():
                if call and (call.name not in names_done or self._has_time):
                    names_done.add(call.name)
                    self._examine(plugin, tried)
                if self.missing_files:
                    return
            self._try_the_rest(plugin, by_call)
        except NotLoaded as error:
            if not error.missing_file:
                raise
            self.missing_files.add(error.missing_file)
        for label in sorted(self._too_slow):
            self.warnings.append(
                f"a trial of `{label}` takes over {self._limit_seconds:g} s, so it was not fully "
                "rehearsed; `foha check` waits longer"
            )

    def _try_the_rest(
        self, plugin: Plugin, by_call: dict[Call | None, list[tuple[Point, _Outcome]]]
    ) -> None:
        """Run the first act's other points from the frozen copy, to see if that lacks a file."""
        for call, tried in by_call.items():
            for point, _ in tried[1:] if call else tried:
                if self._has_time:
                    self._try(plugin, point)

    def _examine(self, plugin: Plugin, tried: list[tuple[Point, _Outcome]]) -> None:
        """Record what can be found of one estimator, given its trials of the first act."""
        point, first = tried[0]
        by_array = {each.array.positions: each for each, _ in reversed(tried)}
        on_other_arrays = [each for each in by_array.values() if each is not point]
        convention = self._convention(plugin, [point, *on_other_arrays][:_MOST_ARRAYS])
        caveat = None
        if point.estimator not in self._too_slow:
            again = self._try(plugin, point)
            if not again.is_fatal and not again.agrees_with(first):
                caveat = self._why_it_differs(plugin, point, again)
        self.findings[finding_key(*point.call)] = Finding(convention=convention, caveat=caveat)

        if convention in WRONG:
            self.warnings.append(f"`{point.estimator}`: {WRONG[convention].caveat}")
        if caveat:
            self.warnings.append(f"`{point.estimator}`: {caveat}")
        if _is_exact(point, first.answer):
            self.warnings.append(
                f"`{point.estimator}` has no error at all in a noisy trial, which is below any "
                f"bound: {ON_GRID_CURE}"
            )

    def _convention(self, plugin: Plugin, points: list[Point]) -> str | None:
        """Try easy scenes until one pair shows the convention. Return None if none does."""
        candidates = [
            (point, scenes)
            for point in points
            if point.scene and point.scene.angles_deg
            for scenes in easy_scenes(point.scene)
        ]
        for point, scenes in candidates:
            convention = self._convention_on(plugin, point, scenes)
            if convention or not self._has_time or point.estimator in self._too_slow:
                return convention
        return None

    def _convention_on(self, plugin: Plugin, point: Point, scenes: list[Scene]) -> str | None:
        """Try two scenes in turn. One right answer clears a method, but it takes more to accuse it.

        A method that cannot tell an angle's sign is mirrored half the time, and is only poor.
        """
        answers: list[Answer] = []
        for trial in range(_TRIALS_TO_ACCUSE):
            if trial >= len(scenes) and not self._has_time:
                break
            answer = self._try(plugin, point, scenes[trial % len(scenes)], trial).answer
            if answer is None:
                return None
            if judge_rehearsal([answer]) == RIGHT:
                return RIGHT
            answers.append(answer)
            if judge_rehearsal(answers) is None:
                return None
        return judge_rehearsal(answers)

    def _why_it_differs(self, plugin: Plugin, point: Point, again: _Outcome) -> str | None:
        """Return a caveat, given that a trial's answer is not what it was in the first act."""
        assert self._in_place
        fresh = self._try(plugin.renewed(), point)
        if not fresh.agrees_with(self._try(plugin.renewed(), point)):
            return UNSEEDED
        if not fresh.agrees_with(again):
            return KEEPS_STATE
        if not fresh.agrees_with(self._try(self._in_place.renewed(), point)):
            return COPY_DIFFERS
        return KEEPS_STATE  # in the first act, from the trials before this one

    def close(self) -> None:
        """End the child process."""
        self._runner.close()


def _is_exact(point: Point, answer: Answer | None) -> bool:
    """Whether an answer is the truth itself, in a scene with enough noise to rule that out."""
    assert point.scene
    if answer is None or not len(answer.found) == len(answer.truth_deg) > 0:
        return False
    is_noisy = point.scene.snr_db + 10 * math.log10(point.scene.snapshots) < 70
    return is_noisy and np.allclose(answer.found, answer.truth_deg, rtol=0, atol=1e-9)
