"""`InPlace`: the user's own folders, as the place where a part runs. See also workspace.py."""

import os

from foha_dist.plugins.finding.watching import WatchLog
from foha_dist.plugins.plugin import Part


class NotInBundle(Exception):
    """A plugin reached for a file of its own that its frozen copy lacks, or that has changed."""

    def __init__(self, path: str, cause: str) -> None:
        super().__init__(f"{path} {cause}")
        self.path = path


class InPlace:
    """Where a part runs until it is frozen. It only records what it is told, if it is watched."""

    def __init__(self, part: Part, watch_log: WatchLog | None = None) -> None:
        self.part = part
        self.own_folder = os.path.normpath(part.folder)
        self.watch_log = watch_log
        self.missing: NotInBundle | None = None
        """The error that the call in hand has been given, in case the plugin catches it."""

    def begin_call(self) -> None:
        """Be told that the plugin is about to be called."""
        self.missing = None

    def place(self, path: str) -> str:
        """Return where one of the user's paths is, for the plugin."""
        return os.path.normpath(path)

    def search_place(self, folder: str) -> str:
        """Return what to search for code in place of this folder."""
        return folder

    def on_read(self, path: str) -> None:
        """Be told of a file, by its absolute path, that the plugin is about to read."""
        if self.watch_log:
            self.watch_log.add("read", path)

    def on_write(self, path: str) -> None:
        """Be told of one that it is about to write."""
        if self.watch_log:
            self.watch_log.add("wrote", path)
            if not os.path.exists(path):
                self.watch_log.add("created", path)

    def on_create(self, path: str) -> None:
        """Be told of one that it is about to write, and that must not exist yet."""
        self.on_write(path)

    def on_rename(self, source: str, target: str) -> None:
        """Be told of one that it is about to move."""
        self.on_write(target)

    def on_remove(self, path: str) -> None:
        """Be told of one that it is about to remove."""

    def on_absent(self, path: str) -> None:
        """Be told of one that it has looked for and not found."""

    def require(self, path: str) -> None:
        """Raise NotInBundle if this is a file of the plugin's that is not where it runs."""

    def find_missing(self, message: str) -> NotInBundle | None:
        """Return that error, if another error's message names such a file."""
        return None

    def return_outputs(self) -> None:
        """Move what the plugin has written to the user's folders."""

    def close(self) -> None:
        """Remove whatever was made for the plugin."""
