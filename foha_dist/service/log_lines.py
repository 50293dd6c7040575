"""The lines of a Ray job's log that are written on the head and parsed by our own code.

The Jobs API returns nothing from a job but its log and its exit code, so these lines carry
the answers. **Each is a stored format.** A client reads the logs of jobs that older and newer
releases submitted, so none may change by a byte. Two more formats are defined elsewhere: a job's
progress in cluster/progress.py, and files in transfer.py.

This module runs on heads that lack our dependencies, so it may import only the standard library.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class PrefixedLine:
    """The format of a line that is a fixed prefix and then any text."""

    prefix: str

    def write(self, text: str) -> str:
        """Return the line that carries `text`."""
        return self.prefix + text

    def find_all(self, log: str) -> list[str]:
        """Return the text of every such line in a log, in order."""
        return re.findall(f"^{re.escape(self.prefix)}(.*)", log, re.MULTILINE)


ERROR = PrefixedLine("error: ")
"""Format: why an errand or one attempt at a job failed."""

WARNING = PrefixedLine("warning: ")
"""Format: something that the client should show to the user."""

RECORD = PrefixedLine("foha-record ")
"""Format: a job's record (see records.py), as JSON."""

NEEDS = PrefixedLine("foha-needs ")
"""Format: the numbers of the parcels that the head needs before it can store a job, as JSON."""

STORED_LOG = PrefixedLine("foha-log ")
"""Format: the whole of a job's log from the head's disk, as one JSON string."""


def error_text(error: Exception) -> str:
    """Return an error's message with its lines joined, so that one line can carry it."""
    return "; ".join(str(error).splitlines())


class JobEnd(NamedTuple):
    """How a job ended for good."""

    state: str
    """One of complete, partial (out of time), cancelled and failed."""
    reason: str | None = None
    """Why it failed."""


# Format: `ended: STATE` or `ended: STATE: REASON`.
_END_LINE = re.compile(r"^ended: (complete|partial|cancelled|failed)(?:: (.*))?$", re.MULTILINE)


def end_line(end: JobEnd) -> str:
    """Return the line that says that a job has ended, and must not be started again."""
    if end.reason is None:
        return f"ended: {end.state}"
    return f"ended: {end.state}: {end.reason}"


def find_end(log: str) -> JobEnd | None:
    """Parse the last `end_line` of a log, if it has one."""
    ends = _END_LINE.findall(log)
    if not ends:
        return None
    state, reason = ends[-1]
    return JobEnd(state, reason or None)


# Format: a line from `Progress.log_line` that lacks the word for a driver that is still starting.
_PROGRESS_AFTER_JOINING = re.compile(r"^progress: (?!.* starting)", re.MULTILINE)


def shows_driver_joined(log: str) -> bool:
    """Return whether a job's driver has joined the cluster at any time in this log."""
    return _PROGRESS_AFTER_JOINING.search(log) is not None


# Format: how the first release reported a point whose estimator raised. It wrote no `end_line`.
_POINT_ERROR = re.compile(r"^point p[0-9a-f]+ .*", re.MULTILINE)


def find_point_error(log: str) -> str | None:
    """Return the first point's error in a log of the first release, unless the run failed too."""
    if f"\n{ERROR.prefix}" in log:
        return None
    match = _POINT_ERROR.search(log)
    return match[0] if match else None
