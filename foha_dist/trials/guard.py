"""Enforcing `trial_timeout`, by running trials in a child process that can be killed at any time.

A signal or a thread could not stop a loop in compiled code. The child names each trial as it starts
it, so the one that hangs is known exactly.

The parent pickles each task to the child's standard input. The child pickles its replies to its
standard output, each as a kind and a value. `Guard` is the parent's side, and `_serve` is the
child's.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from typing import Any, BinaryIO, NamedTuple

from foha_dist.errors import FohaError, one_line
from foha_dist.plugins.plugin import Plugin
from foha_dist.processes import die_with_parent
from foha_dist.trials.host import PluginHost
from foha_dist.trials.trial import run_segments
from foha_dist.trials.work import Segment, TaskResult, estimator_names

_POLL_SECONDS = 0.05
_LONGEST_COUNTED_POLL_SECONDS = 10 * _POLL_SECONDS
"""A poll counts for at most this, so that a trial is not charged while the job is suspended."""
_MOST_DEATHS = 3
"""A trial that kills the child this many times is given an error."""
_CHILD_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; import {0} as guard; guard._serve()"
_STDIN = 0
_STDOUT = 1
_STDERR = 2

# The kinds of reply. One is sent for every trial, so they are of types that pickle quickly.
_TRIAL_STARTED = "trial"
"""Its value is a _TrialKey."""
_COMPILING = "compiling"
"""Its value is 1 as Numba takes its compiler's lock, and -1 as it lets go. These can nest."""
_TASK_ENDED = "end"
"""Its value is a TaskResult, or a FohaError if the task could not be run."""

_TrialKey = tuple[str, int]
"""A point's id and a trial's number."""


class _GuardedTask(NamedTuple):
    """What the parent sends to the child."""

    segments: list[Segment]
    plugin: Plugin | None
    failed: dict[_TrialKey, Exception]
    """Trials that hung or killed an earlier child. Each raises its error instead of running."""


def can_guard(plugin: Plugin | None) -> bool:
    """Whether the plugin can be sent to a child, and there is an interpreter to start one with.

    A program that embeds Python may have none.
    """
    if plugin and not plugin.is_portable:
        return False
    return bool(sys.executable) and os.path.exists(sys.executable) and not hasattr(sys, "frozen")


def _take_over_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Return the child's pipes from and to its parent, having put them out of a plugin's reach."""
    from_parent = os.fdopen(os.dup(_STDIN), "rb")
    to_parent = os.fdopen(os.dup(_STDOUT), "wb")
    os.dup2(_STDERR, _STDOUT)  # what a plugin prints must not mix with the replies
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)
    return from_parent, to_parent


def _serve() -> None:
    """Be the child: run each task that arrives, until the parent goes."""
    from numba.core import event

    die_with_parent(signal.SIGKILL if os.name == "posix" else signal.SIGTERM)
    # The parent decides when to stop. SIG_IGN would be inherited by any program that a plugin runs.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    from_parent, to_parent = _take_over_pipes()
    tasks: queue.SimpleQueue[_GuardedTask] = queue.SimpleQueue()
    failed: dict[_TrialKey, Exception] = {}  # those of the task in hand

    def read_tasks() -> None:
        with contextlib.suppress(EOFError):
            while True:
                tasks.put(pickle.load(from_parent))
        os._exit(0)

    def reply(kind: str, value: Any) -> None:
        to_parent.write(pickle.dumps((kind, value)))
        to_parent.flush()

    def announce_trial(point: str, trial: int) -> None:
        key = (point, trial)
        if key in failed:
            raise failed[key]
        reply(_TRIAL_STARTED, key)

    class CompilerListener(event.Listener):
        def on_start(self, _: Any) -> None:
            reply(_COMPILING, 1)

        def on_end(self, _: Any) -> None:
            reply(_COMPILING, -1)

    event.register("numba:compiler_lock", CompilerListener())
    threading.Thread(target=read_tasks, daemon=True).start()
    host = PluginHost()  # its processes die with this one
    while True:
        segments, plugin, failed = tasks.get()
        try:
            names = host.names(plugin)
            for name in estimator_names(segments):
                names.estimators[name].prepare()
            result = run_segments(segments, names, announce_trial)
            host.end_task()
            reply(_TASK_ENDED, result)
        except FohaError as error:
            reply(_TASK_ENDED, error)
        except Exception as error:
            reply(_TASK_ENDED, FohaError(one_line(error)))


class _ChildProcess:
    """The parent's handle on one child, with a thread that reads the child's replies."""

    def __init__(self) -> None:
        program = _CHILD_PROGRAM.format(__name__)
        command = [sys.executable, "-c", program, *map(os.path.abspath, sys.path)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.current_trial: _TrialKey | None = None
        self._compiling_depth = 0
        self._outcomes: queue.SimpleQueue[TaskResult | FohaError | None] = queue.SimpleQueue()
        threading.Thread(target=self._read_replies, daemon=True).start()

    def _read_replies(self) -> None:
        """Follow the child until its pipe closes, and then queue None to say that it has died."""
        assert self._process.stdout
        with self._process.stdout as replies, contextlib.suppress(EOFError, pickle.PickleError):
            while True:
                kind, value = pickle.load(replies)
                if kind == _TRIAL_STARTED:
                    self.current_trial = value
                elif kind == _COMPILING:
                    self._compiling_depth += value
                else:
                    self._outcomes.put(value)
        self._outcomes.put(None)

    def run(self, task: _GuardedTask, timeouts: dict[str, float]) -> TaskResult | FohaError | None:
        """Send a task, and return the child's answer, or None if the child died.

        Raise TimeoutError if `current_trial` outlasts its point's limit. Time for which Numba is
        compiling does not count.
        """
        assert self._process.stdin
        self.current_trial = None
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.write(pickle.dumps(task))
            self._process.stdin.flush()
        watched: _TrialKey | None = None
        spent_seconds = 0.0
        while True:
            poll_started = time.monotonic()
            with contextlib.suppress(queue.Empty):
                return self._outcomes.get(timeout=_POLL_SECONDS)
            if self.current_trial != watched:
                watched = self.current_trial
                spent_seconds = 0.0
                continue
            if watched is None or self._compiling_depth:
                continue
            point, _ = watched
            if point in timeouts:
                spent_seconds += min(time.monotonic() - poll_started, _LONGEST_COUNTED_POLL_SECONDS)
                limit = timeouts[point]
                if spent_seconds > limit:
                    self.current_trial = watched  # the child may have just begun the next
                    raise TimeoutError(f"it took longer than trial_timeout, {limit:g} s")

    def close(self) -> None:
        """Kill the child, and wait for it."""
        assert self._process.stdin
        self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            self._process.stdin.close()


class Guard:
    """Runs tasks in a child process, which it keeps from one to the next. Its owner closes it."""

    def __init__(self) -> None:
        self._child: _ChildProcess | None = None

    def run(
        self, segments: list[Segment], plugin: Plugin | None, timeouts: dict[str, float]
    ) -> TaskResult:
        """Run a task. `timeouts` holds the seconds that a trial may take, by point id.

        A trial that outlasts its limit counts as one that raised. So does one that kills the child
        several times. Either way the task starts again in a new child, which is told to give that
        trial its error instead of running it.
        """
        failed: dict[_TrialKey, Exception] = {}
        deaths: Counter[_TrialKey | None] = Counter()  # None counts those before the first trial
        while True:
            if self._child is None:
                self._child = _ChildProcess()
            child = self._child
            outcome = None
            try:
                outcome = child.run(_GuardedTask(segments, plugin, failed), timeouts)
            except TimeoutError as error:
                assert child.current_trial
                failed[child.current_trial] = TimeoutError(*error.args)
                continue
            finally:
                if outcome is None:  # it hangs, it died, or we were interrupted
                    self.close()
            if isinstance(outcome, FohaError):
                raise outcome
            if outcome is not None:
                return outcome
            deaths[child.current_trial] += 1
            if deaths[child.current_trial] >= _MOST_DEATHS:
                if child.current_trial is None:
                    raise FohaError("the process that enforces trial_timeout does not start")
                failed[child.current_trial] = RuntimeError("its worker died, again and again")

    def close(self) -> None:
        """End the child, if there is one."""
        child = self._child
        self._child = None
        if child:
            child.close()
