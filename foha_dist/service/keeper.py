"""The keeper, which is the program that Ray runs on the head for a submitted job.

It starts the job's driver (attempt.py), starts it again if it dies, and keeps the job's record
(records.py) and log up to date. The driver is a process of its own, so that the keeper can see
its death and say why. Both run the copy of this package that was stored with the job:

    PYTHON ROOT/.jobs/code/HASH ROOT/.jobs/ID          the keeper
    PYTHON ROOT/.jobs/code/HASH ROOT/.jobs/ID drive    the driver

HASH is a folder. Python runs the `__main__.py` that records.py puts in it, which calls `main` here.
**These command lines are a stored format**, since one release resumes the jobs of another.

The keeper must outlast a broken installation to report it, so neither it nor any module of ours
that it imports may import a third-party package. Only the driver imports attempt.py, which does.
"""

import contextlib
import dataclasses
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path, PurePosixPath

from foha_dist.cluster.progress import Progress, latest_progress
from foha_dist.cluster.stop import Stop
from foha_dist.errors import FohaError
from foha_dist.files import content_name
from foha_dist.service import log_lines
from foha_dist.service.log_lines import JobEnd
from foha_dist.service.records import CODE_FOLDER, JOBS_FOLDER, Record, restore_user_home

_SIGNAL_EXIT_BASE = 128  # A shell reports death by a signal as this plus the signal's number.
_SIGTERM_EXIT_STATUS = 143

EXIT_STATUS_BY_STATE = {"complete": 0, "failed": 1, "partial": 3, "cancelled": _SIGTERM_EXIT_STATUS}
"""The exit status that `foha run` has when it ends in the same way."""

_SAVE_INTERVAL_SECONDS = 10.0
_MAX_RESTART_PAUSE_SECONDS = 3
_POLLS_PER_SECOND = 4

# These three are lengths of silence from the driver, chosen by judgement. The silence is reported
# at each multiple of the first. After the second the driver is killed, if trials are known to
# remain (see `_handle_silence`). After the third we look whether it has exited.
_REPORT_SILENCE_SECONDS = 15.0
_FROZEN_SECONDS = 900.0
_EXIT_CHECK_SECONDS = 2.0


def keeper_command(record: Record) -> list[str]:
    """Return the words that start a job's keeper. The paths are the head's, so they are POSIX."""
    jobs_folder = PurePosixPath(record.root, JOBS_FOLDER)
    code_folder = jobs_folder / CODE_FOLDER / record.code
    return [record.python, str(code_folder), str(jobs_folder / record.id)]


def is_keeper_command(words: list[str]) -> bool:
    """Return whether a process's command line is a `keeper_command`. A driver's has four words."""
    return len(words) == 3 and f"/{JOBS_FOLDER}/{CODE_FOLDER}/" in words[1]


def _driver_command(record: Record) -> list[str]:
    code_folder = sys.argv[0]  # Python was given the folder, and not its `__main__.py`.
    return [sys.executable, code_folder, str(record.job_folder), "drive"]


def _hash_of_shard_names(record: Record) -> str:
    """Return a hash that changes when trials are stored, as shards are named by their content."""
    names = sorted(path.name for path in record.results_folder.glob("trials/[!.]*"))
    return content_name(" ".join(names).encode())


def _read_in_background(driver: subprocess.Popen[str]) -> queue.SimpleQueue[str | None]:
    """Return a queue that gets each line of the driver's output, and None at the end of it."""
    lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()

    def read() -> None:
        assert driver.stdout
        for line in driver.stdout:
            lines.put(line.rstrip())
        lines.put(None)

    threading.Thread(target=read, daemon=True).start()
    return lines


def _cause_of_death(exit_code: int, last_message: str) -> str:
    """Say why a driver exited without ending its job."""
    if exit_code < 0:
        return f"its driver was killed by {signal.Signals(-exit_code).name}"
    return last_message.removeprefix(log_lines.ERROR.prefix) or f"it exited with {exit_code}"


class _Keeper:
    """Runs one job to its end.

    The job has two logs. What is printed goes to Ray's, which clients read, and which is lost
    when Ray restarts. The stored log is in the job's folder, and lasts.
    """

    def __init__(self, record: Record, stop: Stop) -> None:
        self._record = record
        self._stop = stop
        self._progress = latest_progress(record.progress) or Progress(done=0, total=0)
        self._progress_at = time.monotonic()
        self._saved_at = self._progress_at

    def run(self) -> int:
        """Start drivers until the job ends or a signal comes, and return the exit status."""
        record = self._record
        while not record.state:
            self._reset_deaths_if_trials_are_new()
            if record.cancel_requested:
                record.mark_cancelled()
            elif self._stop.signal:
                self._log("the job was stopped with its head, and has saved its trials")
                self._save_record()
                return _SIGNAL_EXIT_BASE + self._stop.signal
            else:
                record.fail_if_dying_repeatedly()
            if not record.state:
                self._run_driver()
        self._append_to_stored_log(record.progress)
        self._save_record()
        self._log(log_lines.end_line(JobEnd(record.state, record.reason or None)))
        return EXIT_STATUS_BY_STATE[record.state]

    def _reset_deaths_if_trials_are_new(self) -> None:
        shards = _hash_of_shard_names(self._record)
        if shards != self._record.shards:
            self._record.shards = shards
            self._record.deaths = 0

    def _run_driver(self) -> None:
        """Run one driver until it exits. If it ends the job, the record then has a state."""
        record = self._record
        if record.starts:
            self._log(f"starting again at {time.strftime('%Y-%m-%d %H:%M:%S %Z')}")
        self._report_starting()
        record.starts += 1
        # This death and its reason are saved in advance, and stand if the power fails.
        record.deaths += 1
        record.reason = "its head went down"
        self._save_record()
        with subprocess.Popen(
            _driver_command(record),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        ) as driver:
            last_message = self._relay_output(driver)
        if record.state:
            return
        if self._stop.signal:
            record.deaths -= 1  # It was told to stop, which is no death.
            return
        record.reason = _cause_of_death(driver.returncode, last_message)
        self._log(log_lines.WARNING.write(f"the job died: {record.reason}"))
        self._report_starting()
        self._save_record()
        pause_seconds = min(record.deaths, _MAX_RESTART_PAUSE_SECONDS)  # a second for each death
        time.sleep(pause_seconds)

    def _relay_output(self, driver: subprocess.Popen[str]) -> str:
        """Pass on what the driver prints until it exits, and pass it a signal to stop.

        Return its last message, which is the last line that gives neither progress nor the end.
        """
        lines = _read_in_background(driver)
        last_message = ""
        silent_polls = 0
        told_to_stop = False
        while True:
            if self._stop.signal and not told_to_stop:
                told_to_stop = True
                driver.terminate()
            try:
                line = lines.get(timeout=1 / _POLLS_PER_SECOND)
            except queue.Empty:
                silent_polls += 1
                silent_seconds = silent_polls / _POLLS_PER_SECOND
                self._handle_silence(driver, silent_seconds)
                # A process that the driver started may hold the pipe open after it has exited.
                # This ends the relay, but `_run_driver` still waits for such a process: leaving its
                # `with` closes the pipe, which blocks while the reading thread is in a read.
                if silent_seconds > _EXIT_CHECK_SECONDS and driver.poll() is not None:
                    return last_message
                continue
            if line is None:
                return last_message
            silent_polls = 0
            progress = latest_progress(line)
            end = log_lines.find_end(line)
            if progress:
                self._report_progress(progress)
            elif end:
                self._record.state = end.state
                self._record.reason = end.reason
            elif line:
                last_message = line
                self._log(line)

    def _handle_silence(self, driver: subprocess.Popen[str], silent_seconds: float) -> None:
        """Tell clients of a silent driver, and kill one that has frozen with trials to do.

        A driver is never killed once all trials are done, as when it writes the report. Nor is it
        killed before the job has first reported a total, since `done` and `total` are then both 0.
        """
        if silent_seconds % _REPORT_SILENCE_SECONDS == 0:
            cause = f"its driver, which has been silent for {silent_seconds:.0f} s"
            stalled = dataclasses.replace(self._progress, seconds_left=None, waiting_for=cause)
            self._report_progress(stalled)
        if silent_seconds > _FROZEN_SECONDS and self._progress.done < self._progress.total:
            driver.kill()

    def _report_starting(self) -> None:
        self._report_progress(Progress(self._progress.done, self._progress.total, starting=True))

    def _report_progress(self, progress: Progress) -> None:
        """Print progress, and count the time spent. Store both now and then."""
        now = time.monotonic()
        previous = self._progress
        if not previous.starting:  # Joining the cluster does not count against `max_time`.
            self._record.seconds_spent += now - self._progress_at
        self._progress = progress
        self._progress_at = now
        line = progress.log_line()
        self._record.progress = line
        print(line, flush=True)
        if progress.starting != previous.starting or now - self._saved_at > _SAVE_INTERVAL_SECONDS:
            self._append_to_stored_log(line)
            self._save_record()

    def _log(self, line: str) -> None:
        """Write a line to both logs."""
        print(line, flush=True)
        self._append_to_stored_log(line)

    def _append_to_stored_log(self, line: str) -> None:
        # A full disk must not take the job's log from Ray as well.
        with contextlib.suppress(OSError), self._record.log_file.open("ab") as stored_log:
            stored_log.write(f"{line}\n".encode(errors="replace"))

    def _save_record(self) -> None:
        """Save the record. A failure is only a warning, since the trials may still be stored."""
        self._saved_at = time.monotonic()
        try:
            self._record.save()
        except FohaError as error:
            print(log_lines.WARNING.write(str(error)), flush=True)


def _replace_ray_log_with_stored_log(record: Record) -> None:
    """Make Ray's log the job's whole history, whatever part of that Ray had before."""
    # Standard output is Ray's log file. Ray opens it to append, so once it is emptied the next
    # write goes to its start, with no seek.
    with contextlib.suppress(OSError):
        os.ftruncate(sys.stdout.fileno(), 0)
    with contextlib.suppress(OSError):
        history = record.log_file.read_text(encoding="utf-8", errors="replace")
        # A power cut can leave NUL bytes in place of the lines that had not reached the disk.
        print(history.replace("\0", "").rstrip())


def main() -> None:
    """Be the keeper or the driver of a job, as the command line says.

    The `__main__.py` that records.py stores with a job imports this function by name, from a
    string (`_ENTRY`) that must change if the function is moved or renamed.
    """
    restore_user_home()
    record = Record.read(Path(sys.argv[1]))
    is_driver = len(sys.argv) > 2
    if is_driver:
        from foha_dist.service.attempt import run_attempt

        sys.exit(run_attempt(record))
    _replace_ray_log_with_stored_log(record)
    stop = Stop()
    # The first SIGINT or SIGTERM only sets `stop.signal`, and `run` returns in good order. A later
    # one, unless it is a duplicate (stop.py), breaks off the block, and this status then stands.
    exit_status = _SIGTERM_EXIT_STATUS
    with stop.listening():
        exit_status = _Keeper(record, stop).run()
    sys.exit(exit_status)
