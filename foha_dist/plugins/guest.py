"""`Guest`: calls one part's Python code, so that nothing it does by accident outlasts the call.

For the length of a call the process is the plugin's: it has its own modules, current folder,
arguments, environment, warning filters and output, and freshly seeded random generators. What it
changes of these is kept for its next call, but for the folder, and is seen by nobody else.

This is no defence against code that means harm.
"""

import contextlib
import gc
import importlib.util
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from functools import cache
from typing import Any

from foha_dist.plugins.in_place import InPlace
from foha_dist.plugins.installed import is_installed
from foha_dist.plugins.modules import Modules
from foha_dist.plugins.process_state import (
    Capture,
    Settings,
    seed_generators,
    seed_torch,
    signals_restored,
    users_environment,
)
from foha_dist.plugins.remarks import Channel
from foha_dist.processes import die_with_parent

# Python's own defaults ignore these. They are about the code, and not about a trial.
_IGNORED_WARNINGS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
_NO_FOLDER = -1  # in an event, for a path that is not relative to an open folder
_real_stat = os.stat

_calling: list["Guest"] = []
"""The guests whose calls are in hand, innermost last. Hooks on the whole process consult it."""


def _on_audit_event(event: str, arguments: tuple[Any, ...]) -> None:
    """Tell the guest in hand of each file that Python is about to open, load, move or remove."""
    if not _calling:
        return
    guest = _calling[-1]
    if event == "open":
        # These two read the source of every caller, for a traceback.
        if sys._getframe(1).f_globals.get("__name__") not in ("linecache", "tokenize"):
            writes = arguments[2] & (os.O_WRONLY | os.O_RDWR)
            if arguments[2] & os.O_EXCL:
                guest.tell_site(guest.site.on_create, arguments[0])
            else:
                guest.tell_site(guest.site.on_write if writes else guest.site.on_read, arguments[0])
    elif event == "os.rename" and arguments[2:] == (_NO_FOLDER, _NO_FOLDER):
        target = os.path.abspath(os.fsdecode(arguments[1]))
        guest.tell_site(lambda source: guest.site.on_rename(source, target), arguments[0])
    elif event == "os.remove" and arguments[1] == _NO_FOLDER:
        guest.tell_site(guest.site.on_remove, arguments[0])
    elif event == "import":  # only a compiled module comes with its file
        guest.tell_site(guest.site.on_read, arguments[1])
    elif event == "ctypes.dlopen":
        guest.tell_site(guest.site.on_read, arguments[0])


def _stat(path: Any, **options: Any) -> os.stat_result:
    """Stands in for `os.stat` in a call, so that `exists` cannot overlook a file in silence."""
    try:
        return _real_stat(path, **options)
    except FileNotFoundError:
        if not _calling:
            raise
        _calling[-1].tell_site(_calling[-1].site.on_absent, path)
        return _real_stat(path, **options)


def _before_fork() -> None:
    """Hold back SIGTERM, which the child would lose if it came before `_in_child` has run."""
    if _calling:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])


def _in_parent() -> None:
    if _calling:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])


def _in_child() -> None:
    """Let a pool end its processes by SIGTERM, which our handler would only take note of."""
    if _calling:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
        if threading.get_ident() == _calling[-1].thread:  # the tie is to the thread that forked
            die_with_parent(signal.SIGKILL)


@cache
def _install_hooks() -> None:
    """Neither kind can be removed, so they are installed once, and do nothing between calls."""
    sys.addaudithook(_on_audit_event)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=_before_fork, after_in_parent=_in_parent, after_in_child=_in_child
        )


def _working_folder(site: InPlace) -> str:
    """Return the user's own folder, unless relative paths must reach data in the frozen copy."""
    part = site.part
    if part.frozen and part.frozen.may_read_data:
        return site.place(part.working_folder)
    return part.working_folder


class Guest:
    """The Python side of one part, for one run. Its owner closes it."""

    def __init__(self, site: InPlace, channel: Channel) -> None:
        _install_hooks()
        self.site = site
        self.thread: int | None = None
        """The thread that makes the call in hand."""
        self._channel = channel
        self._who = site.part.name
        self._in_hook = False
        self._seed: list[int] = []  # that of the call in hand
        self._modules = Modules(site, after_torch=lambda: seed_torch(self._seed))
        self._output = Capture()
        self._folder = _working_folder(site)
        self._earlier_children = set(multiprocessing.active_children())

        self._settings = Settings.current()
        self._settings.argv = [site.place(site.part.entry)]
        self._settings.variables = users_environment()
        self._settings.warning_filters = [
            *(("ignore", None, category, None, 0) for category in _IGNORED_WARNINGS),
            ("always", None, Warning, None, 0),
        ]
        self._settings.show_warning = self._on_warning
        self._settings.writes_bytecode = False

    def call(self, who: str, purpose: str, function: Callable[[], Any]) -> Any:
        """Return `function()`. Remarks are put down to `who`, and `purpose` enters the seed."""
        self._who = who
        self.thread = threading.get_ident()
        started = time.perf_counter()
        try:
            self.site.begin_call()
            with signals_restored():
                result = self._call_with_own_settings(purpose, function)
            if self.site.missing:  # the plugin caught the error, and went on without the file
                raise self.site.missing
            return result
        except (Exception, SystemExit) as error:
            self._explain(error)
            raise
        finally:
            self._channel.printed(who, self._output.text)
            self._channel.overhead_seconds += time.perf_counter() - started

    def _call_with_own_settings(self, purpose: str, function: Callable[[], Any]) -> Any:
        """Hand the process to the plugin, call the function, and take the process back."""
        ours = Settings.current()
        self._settings.folder = self._folder
        self._settings.streams = (self._output, self._output)
        self._output.begin(sys.stderr)
        self._seed = self._channel.seed(purpose)
        seed_generators(self._seed)
        self._settings.install(replacing=ours)
        self._modules.enter()
        _calling.append(self)
        outer_stat, os.stat = os.stat, _stat
        started = time.perf_counter()
        try:
            return function()
        finally:
            self._channel.overhead_seconds -= time.perf_counter() - started
            os.stat = outer_stat
            _calling.pop()
            self._modules.leave()
            self._settings = Settings.current()
            if purpose == "load" and self._settings.folder:
                self._folder = self._settings.folder  # a script may begin by changing folder
            ours.install(replacing=self._settings)

    def _explain(self, error: BaseException) -> None:
        """Leave an exception's traceback as a remark, or raise NotInBundle if that is its cause."""
        missing = self.site.missing or self.site.find_missing(str(error))
        if missing:
            self._channel.say(self._who, "missing", missing.path, missing.path)
            raise missing from None
        frames = traceback.extract_tb(error.__traceback__)
        own = [each for each in frames if not is_installed(each.filename, self.site.own_folder)]
        own = [each for each in own if not each.filename.startswith("<frozen")]
        if own:
            lines = [*traceback.format_list(own), *traceback.format_exception_only(error)]
            where = f"{own[-1].filename}:{own[-1].lineno}"
            self._channel.say(self._who, "raised", where, "".join(lines))

    def _on_warning(
        self, message: Warning | str, category: type[Warning], file: str, line: int, *_: Any
    ) -> None:
        text = f"{os.path.basename(file)}:{line}: {category.__name__}: {message}"
        self._channel.say(self._who, "warned", f"{file}:{line}", text)

    def tell_site(self, handler: Callable[[str], None], file: object) -> None:
        """Pass on a file that the plugin uses. Our own threads use files too, and are let be."""
        if self._in_hook or not isinstance(file, str | bytes | os.PathLike):
            return
        if threading.get_ident() != self.thread and not self.site.watch_log:
            return
        self._in_hook = True
        try:
            with contextlib.suppress(OSError, ValueError):  # opening it will say what is wrong
                path = os.path.abspath(os.fsdecode(file))
                if path.endswith(".pyc") and handler == self.site.on_read:
                    path = importlib.util.source_from_cache(path)
                handler(path)
        finally:
            self._in_hook = False

    def close(self) -> None:
        """End the processes of any pool that the plugin has left running."""
        # A pool replaces the processes that it loses, so it must be ended as a whole.
        pools = sys.modules.get("multiprocessing.pool")
        children = set(multiprocessing.active_children()) - self._earlier_children
        if pools and children:
            self._end_pools(pools.Pool, children)
        for child in children:
            child.kill()
            child.join()

    @staticmethod
    def _end_pools(pool_class: type, children: set[Any]) -> None:
        pools = [each for each in gc.get_objects() if issubclass(type(each), pool_class)]
        for pool in pools:
            if not children.isdisjoint(getattr(pool, "_pool", ())):
                pool.terminate()
