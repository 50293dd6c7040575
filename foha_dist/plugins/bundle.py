"""`Bundle`: the list of one plugin's files, each with the hash of its content.

**A bundle's listing is a stored format.** Results folders keep it as plugins/NAME.json, with the
files under plugins/NAME/, where NAME is the hash of the listing.

This module runs on heads that lack our dependencies, so it may import only the standard library.
"""

import dataclasses
import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from foha_dist.errors import FohaError
from foha_dist.files import CONTENT_NAME_DIGITS, content_name


def text_digest(text: str) -> str:
    """Return a hash of some text. It enters point ids, so it never changes."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def file_hash(path: Path) -> str:
    """Return the `content_name` of a file, without holding it all in memory."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:CONTENT_NAME_DIGITS]


class File(NamedTuple):
    """One file of a bundle."""

    path: str
    """From the bundle's root, with forward slashes."""
    hash: str
    size: int

    def is_at(self, path: Path) -> bool:
        """Whether the file at `path` has this content."""
        try:
            return path.stat().st_size == self.size and file_hash(path) == self.hash
        except OSError:
            return False

    def is_well_formed(self) -> bool:
        """Whether its path stays below the root, and its hash can serve as a file's name."""
        steps = self.path.replace("\\", "/").split("/")
        stays_inside = not any(step in ("", ".", "..") or "\0" in step for step in steps)
        is_hash = len(self.hash) == CONTENT_NAME_DIGITS and self.hash.isalnum()
        return stays_inside and is_hash and self.size >= 0


@dataclass(frozen=True, kw_only=True)
class Bundle:
    """A plugin's files. Their root is the deepest folder that holds them all."""

    entry: str
    """The path of the file that the user named."""
    entry_digest: str
    """A hash of that file's text, or of what a notebook's function does."""
    files: tuple[File, ...]
    """In order of path. The entry is among them."""

    @property
    def others(self) -> tuple[File, ...]:
        """The files besides the entry."""
        return tuple(file for file in self.files if file.path != self.entry)

    @property
    def digest(self) -> str:
        """What enters the ids of its points. For one file alone, it is the hash of its text."""
        if not self.others:
            return self.entry_digest
        return text_digest(json.dumps([self.entry, self.entry_digest, self.others]))

    @cached_property
    def name(self) -> str:
        """The name under which a results folder keeps it."""
        return content_name(self.listing())

    def listing(self) -> bytes:
        """Return the bundle as JSON."""
        return json.dumps(dataclasses.asdict(self), indent=1).encode()

    @classmethod
    def from_listing(cls, content: bytes | str) -> "Bundle":
        """Undo `listing`. It may come from anyone, so a path that leads outside is refused."""
        try:
            fields = json.loads(content)
            files = tuple(File(*file) for file in fields["files"])
            if all(file.is_well_formed() for file in files):
                return cls(entry=fields["entry"], entry_digest=fields["entry_digest"], files=files)
        except (ValueError, KeyError, TypeError, AttributeError):
            pass
        raise FohaError("the list of a plugin's files is damaged, or names one outside its folder")
