"""`Mirror`: a second copy of a run's results, on another disk or in a bucket."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator

from foha_dist.errors import FohaError, InputError
from foha_dist.results.copying import copy_missing, receive
from foha_dist.results.folder import Folder
from foha_dist.results.stores import Store, Unavailable

PERIOD_SECONDS = 10.0
"""The time between copies while a run is going."""
RETRY_PAUSES_SECONDS = (2.0, 4.0, 8.0)
"""The wait before each new try of the last copy."""
_TABLES = ("results.csv", "results.parquet", "arrays.csv", "timings.csv", "job.yaml")

log = logging.getLogger(__name__)


class Mirror:
    """Keeps a copy of `folder` at `where`, which is a path or a URI.

    A run calls `start_from`, computes inside `kept_up`, and then calls `finish`. Until that last
    copy, a mirror that is down causes only a warning.
    """

    def __init__(self, where: str, folder: Folder) -> None:
        self._folder = folder
        self._remote = Store(where)
        self._local = Store(folder.path.absolute())
        self._is_down = False
        self._copy_lock = threading.Lock()
        if self._remote.path:
            local = folder.path.resolve()
            remote = self._remote.path.resolve()
            if local.is_relative_to(remote) or remote.is_relative_to(local):
                raise InputError(f"the mirror {where} must lie apart from the results, {local}")

    def _mark_down(self, error: FohaError) -> None:
        if not self._is_down:
            log.warning("the mirror is down; the run goes on, and it will catch up: %s", error)
        self._is_down = True

    def _mark_up(self) -> None:
        if self._is_down:
            log.info("the mirror has caught up")
        self._is_down = False

    def start_from(self) -> None:
        """Copy what the mirror already holds into the folder, whose lock must be held."""
        try:
            receive(self._remote, self._folder)
        except Unavailable as error:
            self._mark_down(error)
            self._folder.reread()

    def _copy_until(self, done: threading.Event) -> None:
        while not done.wait(PERIOD_SECONDS):
            try:
                with self._copy_lock:
                    copy_missing(self._local, self._remote)
            except FohaError as error:
                self._mark_down(error)
            else:
                self._mark_up()

    @contextlib.contextmanager
    def kept_up(self) -> Iterator[None]:
        """Copy new files to the mirror in a background thread, until the `with` block ends."""
        done = threading.Event()
        threading.Thread(target=self._copy_until, args=(done,), daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def _copy_with_tables(self) -> None:
        with self._copy_lock:
            copy_missing(self._local, self._remote)
            for name in _TABLES:
                content = self._local.read(name)
                if content is not None:
                    self._remote.write(name, content)
        self._mark_up()

    def finish(self, *, hurried: bool) -> None:
        """Make the last copy, with the tables, or raise. If `hurried`, it is tried only once."""
        pauses_seconds = [] if hurried else list(RETRY_PAUSES_SECONDS)
        while True:
            try:
                self._copy_with_tables()
                return
            except FohaError as error:
                if not pauses_seconds:
                    raise FohaError(
                        f"the last copy to the mirror failed: {error}. The results are whole in "
                        f"{self._folder.path}, and running the job again copies them"
                    ) from None
                time.sleep(pauses_seconds.pop(0))
