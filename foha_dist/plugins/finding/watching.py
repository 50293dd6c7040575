"""The record of what a plugin opens while it runs in place, and which of that is of interest."""

import contextlib
import json
import os
import re
import sys
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Literal

from foha_dist.plugins.installed import is_installed, is_within
from foha_dist.plugins.store import cache_folder

_SYSTEM_FOLDERS = ["/dev", "/etc", "/proc", "/run", "/sys", "/usr", "/lib", "/System", "/Library"]

_SECRETS = re.compile(r"\.env(\..*)?|\.netrc|\.pypirc|\.git-credentials")

Event = Literal["read", "wrote", "created", "searched", "loaded"]
"""The first three are of files, `searched` is of a folder of code, and `loaded` is of a package."""


def holds_secrets(path: str) -> bool:
    """Whether a file is of a kind that must not be copied unasked, even if the plugin reads it."""
    return bool(_SECRETS.fullmatch(os.path.basename(path)))


@cache
def _our_cache() -> str:
    return str(cache_folder())


def is_incidental(path: str, own_folder: str) -> bool:
    """Whether a file is one that libraries use for themselves, and so is never a plugin's.

    Those are installed files, the system's, and any in a hidden folder, where caches and settings
    are kept.
    """
    if is_installed(path, own_folder) or is_within(path, [_our_cache()]):
        return True
    caches = filter(None, map(os.environ.get, ("XDG_CACHE_HOME", "MPLCONFIGDIR")))
    if not is_within(path, [own_folder]) and is_within(
        path, [*_SYSTEM_FOLDERS, sys.prefix, *caches]
    ):
        return True
    folders = set(Path(path).parent.parts) - set(Path(own_folder).parts)
    return any(name.startswith(".") or name == "__pycache__" for name in folders)


class WatchLog:
    """A file with a line for each event, written at once in case the plugin then hangs."""

    def __init__(self, folder: str, part_number: int) -> None:
        self._path = Path(folder, f"{part_number}.jsonl")
        self._written: set[tuple[Event, str]] = set()

    def add(self, event: Event, *names: str) -> None:
        """Record an event for each of these paths or packages."""
        new = [(event, name) for name in names if (event, name) not in self._written]
        if new:
            self._written.update(new)
            with contextlib.suppress(OSError), self._path.open("a") as file:
                file.write("".join(f"{json.dumps(each)}\n" for each in new))

    def read(self) -> dict[Event, set[str]]:
        """Return what all processes have recorded."""
        events: dict[Event, set[str]] = defaultdict(set)
        if os.path.exists(self._path):
            for line in self._path.read_text().splitlines():
                with contextlib.suppress(ValueError):  # a process was killed as it wrote
                    event, name = json.loads(line)
                    events[event].add(name)
        return events

    def forget_writing(self) -> None:
        """Drop the events of writing. Processes that start later record theirs anew."""
        events = self.read()
        self._path.unlink(missing_ok=True)
        self._written.clear()
        for event in events.keys() - {"wrote", "created"}:
            self.add(event, *events[event])
