"""What Ray's Jobs API says of one of our jobs, and the metadata by which we label them.

A *Ray job* is a command that the head runs. Ours are the keepers of submitted jobs (keeper.py)
and errands (errands.py). Ray returns a job's metadata to any client, of any release, so **the
metadata's keys and values are a stored format**. They are written and read only here.
"""

from dataclasses import dataclass
from typing import Any

from foha_dist.service import log_lines
from foha_dist.service.records import Record

KEEPER_KIND = "run"
"""The `RayJob.kind` of a submitted job's keeper. An errand's kind is its action."""

_CANNOT_EXECUTE = (126, 127)  # A shell's exit codes for a command not executable, and not found.


def keeper_metadata(record: Record) -> dict[str, str]:
    """Return the metadata for the Ray job that runs a stored job."""
    return {
        "foha": KEEPER_KIND,
        "name": record.name,
        "root": record.root,
        "python": record.python,
        "at": str(record.submitted),
        "starts": str(record.starts),
    }


def errand_metadata(action: str, root: str | None) -> dict[str, str]:
    """Return the metadata for an errand."""
    return {"foha": action, "root": root or ""}


@dataclass(frozen=True)
class RayJob:
    """One Ray job, as it stood when the head was asked."""

    details: dict[str, Any]
    """Ray's reply. Its keys and the words for a status are Ray's own."""

    @property
    def id(self) -> str:
        """The id that we gave it. A keeper has the id of its submitted job."""
        return self.details["submission_id"]

    @property
    def start_time_ms(self) -> int:
        """When Ray started it, in milliseconds since the epoch; 0 if Ray does not say."""
        return self.details["start_time"] or 0

    @property
    def has_ended(self) -> bool:
        """Whether the command is over, in any of the three ways below."""
        return self.details["status"] not in ("PENDING", "RUNNING")

    @property
    def succeeded(self) -> bool:
        """Whether the command exited with 0."""
        return self.details["status"] == "SUCCEEDED"

    @property
    def failed(self) -> bool:
        """Whether the command exited with another code, died, or could not be started."""
        return self.details["status"] == "FAILED"

    @property
    def was_stopped(self) -> bool:
        """Whether a client asked Ray to stop it."""
        return self.details["status"] == "STOPPED"

    @property
    def exit_code(self) -> int | None:
        """The command's exit code, if it has one. A signal that killed it gives -number."""
        return self.details.get("driver_exit_code")

    def failure_reason(self, log: str) -> str:
        """Say in one line why it failed: by our own last error in its log, or else as Ray tells."""
        errors = log_lines.ERROR.find_all(log)
        if errors:
            return errors[-1]
        if self.exit_code in _CANNOT_EXECUTE:
            return "the head cannot start that Python; name its interpreter with --python"
        if self.exit_code is not None and self.exit_code < 0:
            return f"it was killed by signal {-self.exit_code}"
        lines = (self.details.get("message") or "").strip().splitlines()
        return lines[-1].strip() if lines else "Ray gave no reason"

    @property
    def _metadata(self) -> dict[str, str]:
        return self.details["metadata"] or {}

    @property
    def kind(self) -> str | None:
        """`KEEPER_KIND`, or an errand's action, or None for a job that is not ours."""
        return self._metadata.get("foha")

    @property
    def root(self) -> str:
        """The root (see records.py) that it works in. It is empty if an errand named none."""
        return self._metadata["root"]

    # The rest is only for a keeper.

    @property
    def name(self) -> str:
        """The name in the job file."""
        return self._metadata["name"]

    @property
    def python(self) -> str:
        """The command that starts the head's Python."""
        return self._metadata["python"]

    @property
    def has_record(self) -> bool:
        """Whether the job is stored on the head. Those from the first release are not."""
        return "starts" in self._metadata

    @property
    def starts_at_launch(self) -> int:
        """What `Record.starts` was when Ray was asked to run the job. It needs `has_record`."""
        return int(self._metadata["starts"])

    @property
    def submitted(self) -> float:
        """When the job was first submitted, in seconds since the epoch by the head's clock."""
        if self._metadata.get("at"):
            return float(self._metadata["at"])
        return self.start_time_ms / 1000
