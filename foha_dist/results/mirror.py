"""A second copy of a run's results, kept up in the background."""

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
LAST_COPY_PAUSES = (2.0, 4.0, 8.0)
_TABLES = ("results.csv", "results.parquet", "arrays.csv", "timings.csv", "job.yaml")

log = logging.getLogger(__name__)


class Mirror:
    """Until the last copy, a mirror that is down costs only a warning."""

    def __init__(self, where: str, folder: Folder) -> None:
        self._store, self._folder, self._down = Store(where), folder, False
        self._own = Store(folder.path.absolute())
        self._copying = threading.Lock()
        if self._store.path:
            own, other = folder.path.resolve(), self._store.path.resolve()
            if own.is_relative_to(other) or other.is_relative_to(own):
                raise InputError(f"the mirror {where} must lie apart from the results, {own}")

    def _note(self, error: FohaError | None) -> None:
        if error and not self._down:
            log.warning("the mirror is down; the run goes on, and it will catch up: %s", error)
        elif self._down and not error:
            log.info("the mirror has caught up")
        self._down = error is not None

    def start_from(self) -> None:
        """Take the trials that are there."""
        try:
            receive(self._store, self._folder)
        except Unavailable as error:
            self._note(error)
            self._folder.reread()

    def _keep_up(self, done: threading.Event) -> None:
        while not done.wait(PERIOD_SECONDS):
            try:
                with self._copying:
                    copy_missing(self._own, self._store)
            except FohaError as error:
                self._note(error)
            else:
                self._note(None)

    @contextlib.contextmanager
    def kept_up(self) -> Iterator[None]:
        """Copy every few seconds, for a while."""
        done = threading.Event()
        threading.Thread(target=self._keep_up, args=(done,), daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def finish(self, *, hurried: bool) -> None:
        """Make the last copy, with the tables, or raise."""
        for pause in [*(() if hurried else LAST_COPY_PAUSES), None]:
            try:
                with self._copying:
                    copy_missing(self._own, self._store)
                    for name in _TABLES:
                        if (content := self._own.read(name)) is not None:
                            self._store.write(name, content)
                return self._note(None)
            except FohaError as error:
                if pause is None:
                    raise FohaError(
                        f"the last copy to the mirror failed: {error}. The results are whole in "
                        f"{self._folder.path}, and running the job again copies them"
                    ) from None
                time.sleep(pause)
