"""What a plugin says besides its answers: its printing, its warnings and its exceptions.

Only the first of each kind is kept, and only so much of it. A worker sends these with its results,
and the driver shows each one once.
"""

import hashlib
import logging
import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

_MOST_CHARACTERS = 2000
_MOST_REMARKS = 50
_CONTROL_CHARACTERS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f-\x9f]")

Kind = Literal["printed", "warned", "raised", "ignored", "missing"]

log = logging.getLogger(__name__)


class Remark(NamedTuple):
    """One thing that a plugin said."""

    who: str
    """The name of the estimator, or that of the file if it was said while that was loading."""
    kind: Kind
    """`ignored` is for a part of an answer. `missing` is for a file that its bundle lacks."""
    where: str
    """What tells it from others of its kind, such as the line that warned."""
    text: str

    @property
    def key(self) -> str:
        """Equal for remarks that need not both be shown."""
        return f"{self.who}:{self.kind}:{self.where}"

    def message(self) -> str:
        """Return it in words for the user."""
        quoted = "\n".join(f"    {line}" for line in self.text.strip("\n").splitlines())
        if self.kind == "printed":
            return f"`{self.who}` prints, and only the first of that is shown:\n{quoted}"
        if self.kind == "warned":
            return f"`{self.who}` warned: {' '.join(self.text.split())}"
        if self.kind == "raised":
            return f"`{self.who}` raised an exception:\n{quoted}"
        return f"`{self.who}`: {self.text}"


def show_new(remarks: Iterable[Remark], shown: set[str]) -> list[Remark]:
    """Log the remarks whose keys are not in `shown`, add those to it, and return the remarks."""
    new = []
    for remark in remarks:
        if remark.kind != "missing" and remark.key not in shown and len(shown) < _MOST_REMARKS:
            shown.add(remark.key)
            new.append(remark)
            log.warning("%s", remark.message())
    return new


class Channel:
    """Joins the loop over trials to the plugins that it calls, without changing their arguments.

    The loop says which trial is in hand. The plugins leave their remarks here, for it to collect.
    """

    def __init__(self) -> None:
        self.trial: tuple[int, int] | None = None
        """The job's seed and the trial's number."""
        self.warnings = 0
        """How many there have been."""
        self.overhead_seconds = 0.0
        """The time spent on keeping their calls apart, which is no part of a method's own."""
        self.workspaces: list[str] = []
        """The paths of the plugins' private copies, which mean nothing to a user."""
        self._remarks: dict[str, Remark] = {}

    def seed(self, purpose: str) -> list[int]:
        """Return four 32-bit words that depend only on the trial in hand and on `purpose`."""
        digest = hashlib.sha256(f"{self.trial} {purpose}".encode()).digest()
        return [int.from_bytes(digest[start : start + 4], "big") for start in range(0, 16, 4)]

    def readable(self, text: str) -> str:
        """Return text with the user's own paths in it, and nothing that would drive a terminal."""
        for workspace in self.workspaces:
            text = text.replace(workspace, "")
        text = _CONTROL_CHARACTERS.sub("", text.replace("\r", "\n"))
        return text.encode(errors="replace").decode()

    def say(self, who: str, kind: Kind, where: str, text: str) -> None:
        """Keep a remark, if it is the first of its kind."""
        if kind == "warned":
            self.warnings += 1
        key = Remark(who, kind, where, "").key
        if key in self._remarks or len(self._remarks) >= _MOST_REMARKS:
            return
        text = self.readable(text)
        if len(text) > _MOST_CHARACTERS and kind == "raised":
            text = f"...{text[-_MOST_CHARACTERS:]}"  # a traceback ends with what matters most
        elif len(text) > _MOST_CHARACTERS:
            text = f"{text[:_MOST_CHARACTERS]}..."
        self._remarks[key] = Remark(who, kind, self.readable(where), text)

    def printed(self, who: str, text: str) -> None:
        """Keep the first few lines of what one call printed."""
        if text.strip():
            lines = [line[:200] for line in text.splitlines() if line.strip()]
            self.say(who, "printed", "", "\n".join(lines[:8]))

    def take(self) -> list[Remark]:
        """Return the remarks since the last call."""
        remarks = list(self._remarks.values())
        self._remarks.clear()
        return remarks
