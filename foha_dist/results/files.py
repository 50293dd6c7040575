"""Writing files so that a crash or a full disk leaves the old content whole."""

import contextlib
import errno
import hashlib
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path

from foha_dist.errors import FohaError

TEMPORARY_PREFIX = ".writing-"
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


def write_atomically(path: Path, content: bytes | memoryview | str) -> None:
    """Replace `path` in one step, once its new content is on the disk."""
    temporary = path.with_name(TEMPORARY_PREFIX + secrets.token_hex(8))
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)


def sync_folder(path: Path) -> None:
    """Make the names in a folder survive a power cut, where the system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def content_name(content: bytes | memoryview) -> str:
    """Name a file by its content, so that the name is also its checksum."""
    return hashlib.sha256(content).hexdigest()[:20]


def safe_name(text: str) -> str:
    """Make one harmless file name of a user's text. Different texts give different names."""
    name = re.sub(r"[^\w .,+-]+", "-", text).encode()[:100].decode(errors="ignore").strip(" .-")
    if name == text and not _WINDOWS_DEVICE.fullmatch(name):
        return name
    return f"{name.replace('.', '-') or 'name'}-{content_name(text.encode())[:6]}"
