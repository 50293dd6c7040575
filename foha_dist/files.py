"""Naming files, and writing them so that a crash or a full disk leaves the old content whole.

This module runs on a cluster's head before anything is installed there, so it may need no package
beyond the standard library.
"""

import contextlib
import errno
import hashlib
import os
import re
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path

from foha_dist.errors import FohaError

TEMPORARY_PREFIX = ".writing-"
"""Begins the name of a file that is still being written, or that a crash has left behind."""

CONTENT_NAME_DIGITS = 20
_SHORT_HASH_DIGITS = 6
_MAX_NAME_BYTES = 100
_UNSAFE_CHARACTERS = re.compile(r"[^\w .,+-]+")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into an error that names it."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or str(error)
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            cause = "the disk is full. What is stored is safe: free some space and run again"
        raise FohaError(f"cannot write {path}: {cause}") from error


def write_pieces(
    path: Path, pieces: Iterable[bytes | memoryview], expected_name: str | None = None
) -> None:
    """Replace `path` in one step, once all these pieces are on the disk.

    If `expected_name` is given and is not the `content_name` of the whole, nothing is replaced.
    """
    temporary = path.with_name(TEMPORARY_PREFIX + secrets.token_hex(nbytes=8))
    checksum = hashlib.sha256()
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("xb") as file:
                for piece in pieces:
                    file.write(piece)
                    if expected_name:
                        checksum.update(piece)
                file.flush()
                os.fsync(file.fileno())
            if expected_name and expected_name != checksum.hexdigest()[:CONTENT_NAME_DIGITS]:
                raise FohaError(f"the content for {path} changed as it was copied; try again")
            os.replace(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes | memoryview | str) -> None:
    """Replace `path` in one step, once its new content is on the disk."""
    write_pieces(path, [content.encode() if isinstance(content, str) else content])


def sync_folder(path: Path) -> None:
    """Make the names in a folder survive a power cut, where the system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def content_name(content: bytes | memoryview) -> str:
    """Return the first hex digits of the content's SHA-256: a file name that is also a checksum."""
    return hashlib.sha256(content).hexdigest()[:CONTENT_NAME_DIGITS]


def short_hash(text: str) -> str:
    """Return a few hex digits with which to tell apart two names that would otherwise be equal."""
    return content_name(text.encode())[:_SHORT_HASH_DIGITS]


def safe_name(text: str) -> str:
    """Make one harmless file name of a user's text. Different texts give different names.

    Text that is already safe is returned as it is. Any other is cleaned, and gets a short hash.
    """
    name = _UNSAFE_CHARACTERS.sub("-", text)
    name = name.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")  # the cut may split a character
    name = name.strip(" .-")
    if name == text and not _WINDOWS_DEVICE.fullmatch(name):
        return name
    stem = name.replace(".", "-") if name else "name"
    return f"{stem}-{short_hash(text)}"
