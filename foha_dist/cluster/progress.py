"""How far a run has come."""

import re
from dataclasses import dataclass

_LINE = re.compile(
    r"^progress: done=(\d+) total=(\d+) cores=(\d+)(?: seconds_left=(\d+))?( starting)?"
    r"(?: waiting for (.+))?$",
    re.M,
)


@dataclass(frozen=True)
class Progress:
    """Trials done, of the most that may be needed. With `precision`, the total falls."""

    done: int
    total: int
    cores: int = 0
    seconds_left: float | None = None
    waiting_for: str | None = None
    """What holds the run up, if it is stalled. It then has no `seconds_left`."""
    starting: bool = False
    """Whether it has yet to join its cluster."""

    def log_line(self) -> str:
        """Return the line that a submitted job logs."""
        line = f"progress: done={self.done} total={self.total} cores={self.cores}"
        line += "" if self.seconds_left is None else f" seconds_left={self.seconds_left:.0f}"
        line += " starting" * self.starting
        return f"{line} waiting for {self.waiting_for}" if self.waiting_for else line


def latest_progress(log: str) -> Progress | None:
    """Read the last progress line of a log."""
    if not (lines := _LINE.findall(log)):
        return None
    done, total, cores, left, starting, waiting_for = lines[-1]
    seconds = float(left) if left else None
    return Progress(int(done), int(total), int(cores), seconds, waiting_for or None, bool(starting))
