"""How far a run has come, and the line by which a submitted job reports that in its log.

The log is how the figures reach a client, which may be of another release. So the line is a fixed
format: `Progress.log_line` writes it, and `latest_progress` reads it.
"""

import re
from dataclasses import dataclass

_PROGRESS_LINE = re.compile(
    r"^progress: done=(\d+) total=(\d+) cores=(\d+)(?: seconds_left=(\d+))?( starting)?"
    r"(?: waiting for (.+))?$",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Progress:
    """Trials done, of the most that may be needed. With `precision`, the total falls."""

    done: int
    total: int
    cores: int = 0
    seconds_left: float | None = None
    """An estimate of the wall-clock time until the run ends, once there is one."""
    waiting_for: str | None = None
    """What holds the run up, if it is stalled. It then has no `seconds_left`."""
    starting: bool = False
    """Whether it has yet to join its cluster."""

    def log_line(self) -> str:
        """Return the line that a submitted job logs."""
        line = f"progress: done={self.done} total={self.total} cores={self.cores}"
        if self.seconds_left is not None:
            line += f" seconds_left={self.seconds_left:.0f}"
        if self.starting:
            line += " starting"
        if self.waiting_for:
            line += f" waiting for {self.waiting_for}"
        return line


def latest_progress(log: str) -> Progress | None:
    """Read the last progress line of a log, or return None if it has none."""
    lines = _PROGRESS_LINE.findall(log)
    if not lines:
        return None
    done, total, cores, seconds_left, starting, waiting_for = lines[-1]  # "" for a part left out
    return Progress(
        done=int(done),
        total=int(total),
        cores=int(cores),
        seconds_left=float(seconds_left) if seconds_left else None,
        waiting_for=waiting_for or None,
        starting=bool(starting),
    )
