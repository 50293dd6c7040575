"""How far a run has come."""

import re
from dataclasses import dataclass

_LINE = re.compile(r"^progress: done=(\d+) total=(\d+) cores=(\d+)(?: seconds_left=(\d+))?$", re.M)


@dataclass(frozen=True)
class Progress:
    """Trials done, of the most that may be needed. With `precision`, the total falls."""

    done: int
    total: int
    cores: int = 0
    seconds_left: float | None = None

    def log_line(self) -> str:
        """Return the line that a submitted job logs."""
        left = "" if self.seconds_left is None else f" seconds_left={self.seconds_left:.0f}"
        return f"progress: done={self.done} total={self.total} cores={self.cores}{left}"


def latest_progress(log: str) -> Progress | None:
    """Read the last progress line of a log."""
    if not (lines := _LINE.findall(log)):
        return None
    done, total, cores, left = lines[-1]
    return Progress(int(done), int(total), int(cores), float(left) if left else None)
