"""Sending the files of a results folder through a log, since the Jobs API has no download.

The head prints `transfer_lines`, and the client reads them with `parse_transfer`. The lines are:

    foha-file NAME SHA256 BASE64    once for each file, with the manifest first
    foha-more                       only if the head has more files for another round
    foha-end                        always last

A NAME is that of a file in the folder, or plugins/BUNDLE.NUMBER for a parcel of a plugin's files
(plugins/store.py). Parcels are sent only when the client asks for them by name.

This module runs on heads that lack our dependencies, so it may import only the standard library.
"""

import base64
import hashlib
import re
from pathlib import Path
from typing import NamedTuple

from foha_dist.errors import FohaError
from foha_dist.plugins.store import Parcels
from foha_dist.results.bundles import file_name, stored_bundle
from foha_dist.results.layout import LISTING, MANIFEST, STORED_FILE

_FILE_PREFIX = "foha-file "
_MORE_LINE = "foha-more"
_END_LINE = "foha-end"
_PARCEL = re.compile(r"plugins/([0-9a-f]{20})\.(\d+)")

_ROUND_BYTES = 48 << 20  # A log is read in one piece, so large results go in several rounds.


class Transfer(NamedTuple):
    """What arrived in one round."""

    files: dict[str, bytes]
    """The content of each file, by its path within the results folder."""
    has_more: bool


def parcel_name(bundle_name: str, number: int) -> str:
    """Return the name under which a parcel of a bundle is asked for and sent."""
    return f"plugins/{bundle_name}.{number}"


def _content(folder: Path, name: str) -> bytes:
    parcel = _PARCEL.fullmatch(name)
    if not parcel:
        return (folder / name).read_bytes()
    bundle = stored_bundle(folder, parcel[1])
    if bundle is None:
        raise FohaError(f"the head no longer has the plugin {parcel[1]}")
    parcels = Parcels(bundle.files)
    return parcels.pack(int(parcel[2]), lambda file: folder / file_name(parcel[1], file))


def _file_line(folder: Path, name: str) -> str:
    content = _content(folder, name)
    checksum = hashlib.sha256(content).hexdigest()
    return f"{_FILE_PREFIX}{name} {checksum} {base64.b64encode(content).decode()}"


def _parse_file_line(line: str) -> tuple[str, bytes]:
    """Return a file's name and content. A name that could lead outside the folder is refused."""
    name, _, rest = line.removeprefix(_FILE_PREFIX).partition(" ")
    checksum, _, encoded = rest.partition(" ")
    if name != MANIFEST and not any(
        each.fullmatch(name) for each in (STORED_FILE, LISTING, _PARCEL)
    ):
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
    for path in sorted(
        [*folder.glob("plans/*"), *folder.glob("trials/*"), *folder.glob("plugins/*")]
    ):
        name = path.relative_to(folder).as_posix()
        if name in client_has or not (STORED_FILE.fullmatch(name) or LISTING.fullmatch(name)):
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


def parcel_lines(folder: Path, name: str) -> list[str]:
    """Return a round that has one parcel of a plugin, besides the manifest."""
    return [_file_line(folder, MANIFEST), _file_line(folder, name), _END_LINE]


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
