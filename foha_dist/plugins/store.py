"""The content of plugins' files: kept under its hash, and sent between machines in parcels.

Every machine has a store in its cache, so it receives a file once, however many jobs use it. A head
has a second one beside its jobs, which is not a cache.

Ray limits the size of an upload and of an object. So the distinct files of a plugin are laid end to
end, in order of hash, and that stream is cut into *parcels* of equal size. Both ends can work out
from the listing which parcels hold a file.

This module runs on heads that lack our dependencies, so it may import only the standard library.
"""

import contextlib
import getpass
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from pathlib import Path

from foha_dist.errors import FohaError
from foha_dist.files import content_name, write_pieces, writing
from foha_dist.plugins.bundle import File, file_hash

PARCEL_BYTES = 32 << 20
_UNUSED_SECONDS = 30 * 24 * 3600


def cache_folder() -> Path:
    """Return this user's folder for plugins' files: in the cache, or else a temporary one."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(cache, "foha-dist", "plugins").absolute()
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        if os.access(folder, os.W_OK):
            return folder.resolve()
    user = os.getuid() if os.name == "posix" else getpass.getuser()
    folder = Path(tempfile.gettempdir(), f"foha-plugins-{user}")
    with writing(folder):
        folder.mkdir(exist_ok=True, mode=0o700)
    if os.name == "posix" and folder.lstat().st_uid != user:
        raise FohaError(f"{folder} is somebody else's; set XDG_CACHE_HOME to a writable folder")
    return folder.resolve()


def read_pieces(path: Path) -> Iterator[bytes]:
    """Yield a file's content, a megabyte at a time."""
    with path.open("rb") as file:
        yield from iter(partial(file.read, 1 << 20), b"")


class Parcels:
    """How these files are cut into parcels."""

    def __init__(self, files: Iterable[File]) -> None:
        self.files = sorted({file.hash: file for file in files}.values(), key=lambda f: f.hash)
        self._starts: dict[str, int] = {}
        self.total_bytes = 0
        for file in self.files:
            self._starts[file.hash] = self.total_bytes
            self.total_bytes += file.size

    @property
    def name(self) -> str:
        """Equal only for streams that are cut into the same parcels."""
        return content_name(repr([PARCEL_BYTES, *(file.hash for file in self.files)]).encode())

    def _spans(self, file: File) -> Iterator[tuple[int, int, int]]:
        """Yield each piece of a file: the number of its parcel, and its start and stop in that."""
        position = self._starts[file.hash]
        end = position + file.size
        while position < end:
            number, start = divmod(position, PARCEL_BYTES)
            length = min(end - position, PARCEL_BYTES - start)
            yield number, start, start + length
            position += length

    def holding(self, files: Iterable[File]) -> list[int]:
        """Return the numbers of the parcels that hold these files."""
        return sorted({number for file in files for number, _, _ in self._spans(file)})

    def pack(self, wanted: int, locate: Callable[[File], Path]) -> bytes:
        """Return one parcel. `locate` says where each file is."""
        pieces = []
        for file in self.files:
            for number, start, stop in self._spans(file):
                if number == wanted:
                    with locate(file).open("rb") as source:
                        source.seek(number * PARCEL_BYTES + start - self._starts[file.hash])
                        pieces.append(source.read(stop - start))
        return b"".join(pieces)

    def unpack(self, file: File, parcel: Callable[[int], bytes]) -> Iterator[bytes]:
        """Yield one file's content in pieces. `parcel` returns the parcel of a given number."""
        for number, start, stop in self._spans(file):
            yield parcel(number)[start:stop]


class FileStore:
    """A folder of files, each named by the hash of its content."""

    def __init__(self, folder: Path | None = None) -> None:
        """Open the store in `folder`, or by default the one in this machine's cache."""
        self.folder = folder or cache_folder() / "files"

    def path(self, file: File) -> Path:
        """Return where a file's content is, if the store has it."""
        return self.folder / file.hash

    def missing(self, files: Iterable[File]) -> list[File]:
        """Return those that are absent or damaged. The others are marked as recently used."""
        absent = []
        for file in files:
            if file.is_at(self.path(file)):
                with contextlib.suppress(OSError):
                    os.utime(self.path(file))
            else:
                absent.append(file)
        return absent

    def write(self, file: File, pieces: Iterable[bytes]) -> None:
        """Store a file, unless the pieces do not make up its content."""
        write_pieces(self.path(file), pieces, expected_name=file.hash)

    def add(self, source: Path, name: str) -> File:
        """Store the file at `source`, and return its entry in a bundle, under the path `name`."""
        file = File(name, file_hash(source), source.stat().st_size)
        if self.missing([file]):
            self.write(file, read_pieces(source))
        return file

    def add_content(self, content: bytes, name: str) -> File:
        """Do as `add` does, for content that is in no file."""
        file = File(name, content_name(content), len(content))
        if self.missing([file]):
            self.write(file, [content])
        return file

    def receive(self, parcels: Parcels, fetch: Callable[[int], bytes]) -> None:
        """Store the files that are missing. Each parcel that they need is fetched once."""
        # The files come in order, so only the latest parcel need be kept.
        parcel = lru_cache(maxsize=1)(fetch)
        for file in self.missing(parcels.files):
            self.write(file, parcels.unpack(file, parcel))

    def remove_unused(self) -> None:
        """Delete the files that nothing has asked for in 30 days."""
        for path in self.folder.glob("*"):
            with contextlib.suppress(OSError):
                if time.time() - path.stat().st_mtime > _UNUSED_SECONDS:
                    path.unlink()
