"""A user's file: its text, and `Document`, which ties each error in a job to its line."""

import codecs
import logging
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from foha_dist import limits
from foha_dist.errors import InputError

Place = tuple[str | int, ...]
"""The keys and indices that lead to a value, such as ("experiments", 0, "snr_db")."""

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_MOST_ERRORS_SHOWN = 50

log = logging.getLogger(__name__)


@dataclass
class Document:
    """A job's data, where each value came from, and the errors found in it so far."""

    source: str
    """What messages call it: the file's path, or `job` for a dict."""
    data: Any = None
    origins: dict[Place, int | str] = field(default_factory=dict)
    """For each value, its line number or the option that set it."""
    errors: dict[str, int] = field(default_factory=dict)
    """Each message, with its line number, or 0 if it has none."""

    def complain(self, place: Place, cause: str) -> None:
        """Record an error at a place or, if its origin is unknown, at the nearest one around it."""
        while place and place not in self.origins:
            place = place[:-1]
        self.complain_at(self.origins.get(place), cause)

    def complain_at(self, origin: int | str | None, cause: str) -> None:
        """Record an error at a line, at an option, or with None, at the job as a whole."""
        line = origin if isinstance(origin, int) else 0
        where = f"{self.source}:{line}" if line else (origin or self.source)
        self.errors[f"{where}: {cause}"] = line

    def raise_errors(self) -> None:
        """If any errors are recorded, raise them all at once, in the order of their lines."""
        if not self.errors:
            return
        messages = sorted(self.errors, key=lambda message: self.errors[message])
        shown = messages[:_MOST_ERRORS_SHOWN]
        if len(messages) > len(shown):
            shown.append(f"and {len(messages) - len(shown)} more")
        raise InputError("\n".join(shown))


def _likely_encodings(content: bytes) -> list[str]:
    """Return the encodings to try, in order."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return [encoding]
    if b"\0" in content[:2]:  # an ASCII character in UTF-16
        return ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    return ["utf-8", "cp1252"]


def read_text(path: Path) -> str:
    """Read a small text file in any encoding that an editor is likely to have used."""
    try:
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if len(content) > limits.FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit, {limits.FILE_BYTES:,} bytes")
    for encoding in _likely_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        # Drop byte order marks, and the Ctrl-Z or zeros with which some programs end a file.
        text = text.replace("\ufeff", "").rstrip("\x1a\0")
        text = re.sub(r"\r*\n|\r", "\n", text)
        # Windows-1252 is only a guess, but a wrong guess does no harm in a comment.
        if encoding == "cp1252" and not re.sub("#.*", "", text).isascii():
            log.warning("%s is not UTF-8 and was read as Windows-1252; check its names", path)
        return text
    raise InputError(f"{path}: this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
