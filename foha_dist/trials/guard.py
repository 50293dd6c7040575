"""Trials with a time limit, run in a child process that can be killed whatever it is doing.

A signal or a thread could not stop a loop in compiled code. The child names each trial as it starts
it, so the one that hangs is known exactly.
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
from typing import Any

from foha_dist.errors import FohaError, one_line
from foha_dist.plugins.octave import Octave
from foha_dist.plugins.plugin import Plugin
from foha_dist.plugins.registry import registry
from foha_dist.processes import die_with_parent
from foha_dist.trials.trial import run_segments
from foha_dist.trials.work import Segment, TaskResult, estimator_names

_TICK_SECONDS = 0.05
_MOST_DEATHS = 3
_START = "import sys; sys.path[:] = sys.argv[1:]; import {0} as guard; guard._serve()"

TrialKey = tuple[str, int]
"""A point's id and a trial's number."""


def can_guard() -> bool:
    """Whether there is an interpreter to start, which a program that embeds Python may lack."""
    return bool(sys.executable) and os.path.exists(sys.executable) and not hasattr(sys, "frozen")


def _serve() -> None:
    """Be the child: run each task that arrives, until the parent goes."""
    from numba.core import event

    die_with_parent(signal.SIGKILL if os.name == "posix" else signal.SIGTERM)
    for number in (signal.SIGINT, signal.SIGTERM):  # the parent decides when to stop
        signal.signal(number, signal.SIG_IGN)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a plugin prints must not mix with the replies
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
    failed: dict[TrialKey, Exception] = {}

    def listen() -> None:
        with contextlib.suppress(EOFError):
            while True:
                tasks.put(pickle.load(requests))
        os._exit(0)

    def reply(kind: str, value: Any) -> None:
        replies.write(pickle.dumps((kind, value)))
        replies.flush()

    def on_start(point: str, trial: int) -> None:
        if (point, trial) in failed:
            raise failed[point, trial]
        reply("trial", (point, trial))

    class Compiling(event.Listener):
        def on_start(self, _: Any) -> None:
            reply("compiling", 1)

        def on_end(self, _: Any) -> None:
            reply("compiling", -1)

    event.register("numba:compiler_lock", Compiling())
    threading.Thread(target=listen, daemon=True).start()
    octave = Octave()  # it dies with this process
    while True:
        segments, plugin, failed = tasks.get()
        try:
            names = registry(plugin, octave)
            for name in estimator_names(segments):
                names.estimators[name].prepare()
            reply("end", run_segments(segments, names, on_start))
        except Exception as error:
            reply("end", FohaError(one_line(error)))


class _Child:
    def __init__(self) -> None:
        words = [sys.executable, "-c", _START.format(__name__), *map(os.path.abspath, sys.path)]
        self.process = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.trial: TrialKey | None = None
        self._compiling = 0
        self._ends: queue.SimpleQueue[TaskResult | FohaError | None] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self.process.stdout
        with self.process.stdout as replies, contextlib.suppress(EOFError, pickle.PickleError):
            while True:
                kind, value = pickle.load(replies)
                if kind == "trial":
                    self.trial = value
                elif kind == "compiling":
                    self._compiling += value
                else:
                    self._ends.put(value)
        self._ends.put(None)

    def run(self, task: Any, timeouts: dict[str, float]) -> TaskResult | FohaError | None:
        """Return the task's end, None if the child died, or raise TimeoutError for `trial`."""
        assert self.process.stdin
        self.trial, watched, spent = None, None, 0.0
        with contextlib.suppress(BrokenPipeError):
            self.process.stdin.write(pickle.dumps(task))
            self.process.stdin.flush()
        while True:
            before = time.monotonic()
            with contextlib.suppress(queue.Empty):
                return self._ends.get(timeout=_TICK_SECONDS)
            if self.trial != watched:
                watched, spent = self.trial, 0.0
            elif watched and watched[0] in timeouts and not self._compiling:
                # Capped, so that time for which the whole job was suspended does not count.
                spent += min(time.monotonic() - before, 10 * _TICK_SECONDS)
                if spent > (limit := timeouts[watched[0]]):
                    self.trial = watched
                    raise TimeoutError(f"it took longer than trial_timeout, {limit:g} s")

    def close(self) -> None:
        assert self.process.stdin
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(OSError):
            self.process.stdin.close()


class Guard:
    """Runs tasks in a child process, which it keeps from one to the next. Its owner closes it."""

    def __init__(self) -> None:
        self._child: _Child | None = None

    def run(
        self, segments: list[Segment], plugin: Plugin | None, timeouts: dict[str, float]
    ) -> TaskResult:
        """Run a task. A trial that outlasts its point's limit counts as one that raised.

        So does one that kills the child several times. Either way the task starts again in a new
        child, which is told to give that trial its error instead of running it.
        """
        failed: dict[TrialKey, Exception] = {}
        deaths: Counter[TrialKey | None] = Counter()
        while True:
            child = self._child = self._child or _Child()
            end = None
            try:
                end = child.run((segments, plugin, failed), timeouts)
            except TimeoutError as error:
                assert child.trial
                failed[child.trial] = TimeoutError(*error.args)
                continue
            finally:
                if end is None:  # it hangs, it died, or we were interrupted
                    self.close()
            if isinstance(end, FohaError):
                raise end
            if end is not None:
                return end
            deaths[child.trial] += 1
            if deaths[child.trial] >= _MOST_DEATHS:
                if child.trial is None:
                    raise FohaError("the process that enforces trial_timeout does not start")
                failed[child.trial] = RuntimeError("its worker died, again and again")

    def close(self) -> None:
        """End the child, if there is one."""
        child, self._child = self._child, None
        if child:
            child.close()
