"""Sending the files of a results folder through a log, since the Jobs API has no download.

The head prints `transfer_lines`, and the client reads them with `parse_transfer`. The lines are:

    foha-file NAME SHA256 BASE64    once for each file, with the manifest first
    foha-more                       only if the head has more files for another round
    foha-end                        always last

This module runs on heads that lack our dependencies, so it may import only the standard library.
"""

import base64
import hashlib
from pathlib import Path
from typing import NamedTuple

from foha_dist.errors import FohaError
from foha_dist.results.layout import MANIFEST, STORED_FILE

_FILE_PREFIX = "foha-file "
_MORE_LINE = "foha-more"
_END_LINE = "foha-end"

_ROUND_BYTES = 48 << 20  # A log is read in one piece, so large results go in several rounds.


class Transfer(NamedTuple):
    """What arrived in one round."""

    files: dict[str, bytes]
    """The content of each file, by its path within the results folder."""
    has_more: bool


def _file_line(folder: Path, name: str) -> str:
    content = (folder / name).read_bytes()
    checksum = hashlib.sha256(content).hexdigest()
    return f"{_FILE_PREFIX}{name} {checksum} {base64.b64encode(content).decode()}"


def _parse_file_line(line: str) -> tuple[str, bytes]:
    """Return a file's name and content. A name that could lead outside the folder is refused."""
    name, _, rest = line.removeprefix(_FILE_PREFIX).partition(" ")
    checksum, _, encoded = rest.partition(" ")
    if name != MANIFEST and not STORED_FILE.fullmatch(name):
        raise FohaError(f"the head sent {name[:80]!r}, which is no part of a results folder")
    try:
        content = base64.b64decode(encoded)
    except ValueError:
        content = None
    if content is None or hashlib.sha256(content).hexdigest() != checksum:
        raise FohaError(f"{name} was damaged on its way; fetch again")
    return name, content


def transfer_lines(folder: Path, client_has: set[str]) -> list[str]:
    """Return one round: the manifest, and about `_ROUND_BYTES` of what the client lacks."""
    # The manifest is read first, so that it never claims more trials than the files after it hold.
    lines = [_file_line(folder, MANIFEST)]
    sent_bytes = 0
    for path in sorted([*folder.glob("plans/*"), *folder.glob("trials/*")]):
        name = path.relative_to(folder).as_posix()
        if name in client_has or not STORED_FILE.fullmatch(name):
            continue
        try:
            line = _file_line(folder, name)
        except FileNotFoundError:  # The run has just merged it into a file for the next round.
            return [*lines, _MORE_LINE, _END_LINE]
        lines.append(line)
        sent_bytes += len(line) * 3 // 4  # Base64 takes four characters for three bytes.
        if sent_bytes >= _ROUND_BYTES:
            return [*lines, _MORE_LINE, _END_LINE]
    return [*lines, _END_LINE]


def is_finished(log: str) -> bool:
    """Return whether the head has printed the whole of its round."""
    return log.endswith(f"{_END_LINE}\n")


def parse_transfer(log: str) -> Transfer:
    """Return the files in a log, having checked their names and checksums."""
    lines = log.splitlines()
    files = dict(_parse_file_line(line) for line in lines if line.startswith(_FILE_PREFIX))
    if _END_LINE not in lines or MANIFEST not in files:
        raise FohaError("the transfer was cut short; fetch again")
    return Transfer(files, has_more=_MORE_LINE in lines)
