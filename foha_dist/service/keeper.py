"""What Ray runs for a submitted job: it starts the driver, again if need be, and keeps the record.

The driver is a process of its own, so that its death is seen and explained.
"""

import contextlib
import dataclasses
import os
import queue
import re
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

from foha_dist.cluster.progress import Progress, latest_progress
from foha_dist.cluster.stop import Stop
from foha_dist.errors import FohaError
from foha_dist.results.files import content_name
from foha_dist.service.records import Record, restore_home

MOST_DEATHS = 5
ENDED = re.compile(r"^ended: (complete|partial|cancelled|failed)(?:: (.*))?$", re.M)
EXIT_STATUS = {"complete": 0, "failed": 1, "partial": 3, "cancelled": 143}

_SAVE_SECONDS = 10.0
_SILENT_SECONDS, _FROZEN_SECONDS = 15.0, 900.0


def give_up(record: Record) -> None:
    """Mark a job as failed if it keeps dying with nothing to show."""
    if record.deaths >= MOST_DEATHS:
        cause = f"it died {record.deaths} times with no progress; the last time: {record.reason}"
        record.state, record.reason = "failed", cause


def _shards(record: Record) -> str:
    paths = Path(record.root, record.folder).glob("trials/[!.]*")
    return content_name(" ".join(sorted(path.name for path in paths)).encode())


class _Keeper:
    def __init__(self, record: Record, stop: Stop) -> None:
        self._record, self._stop = record, stop
        self._saved = self._counted = time.monotonic()
        self._progress = latest_progress(record.progress) or Progress(0, 0)

    def _keep(self, line: str) -> None:
        # A full disk must not take the job's log from Ray as well.
        with contextlib.suppress(OSError), (self._record.home / "log").open("ab") as log:
            log.write(f"{line}\n".encode(errors="replace"))

    def _say(self, line: str) -> None:
        print(line, flush=True)
        self._keep(line)

    def _save(self) -> None:
        self._saved = time.monotonic()
        try:
            self._record.save()
        except FohaError as error:
            print(f"warning: {error}", flush=True)

    def _show(self, progress: Progress) -> None:
        now, changed = time.monotonic(), progress.starting != self._progress.starting
        if not self._progress.starting:
            self._record.seconds_spent += now - self._counted
        self._progress, self._counted, self._record.progress = progress, now, progress.log_line()
        print(progress.log_line(), flush=True)
        if changed or now - self._saved > _SAVE_SECONDS:
            self._keep(progress.log_line())
            self._save()

    def _watch(self, driver: subprocess.Popen[str]) -> str:
        """Pass on what the driver prints, until it ends. Return its last line."""
        lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()

        def read() -> None:
            for line in driver.stdout or ():
                lines.put(line.rstrip())
            lines.put(None)

        threading.Thread(target=read, daemon=True).start()
        last, silent, told = "", 0, False
        while True:
            if self._stop.signal and not told:
                told = True
                driver.terminate()
            try:
                line, silent = lines.get(timeout=0.25), 0
            except queue.Empty:
                if (silent := silent + 1) % (4 * _SILENT_SECONDS) == 0:
                    cause = f"its driver, which has been silent for {silent // 4} s"
                    self._show(
                        dataclasses.replace(self._progress, seconds_left=None, waiting_for=cause)
                    )
                if silent > 4 * _FROZEN_SECONDS and self._progress.done < self._progress.total:
                    driver.kill()
                if silent > 8 and driver.poll() is not None:  # something that it started lives on
                    return last
                continue
            if line is None:
                return last
            if progress := latest_progress(line):
                self._show(progress)
            elif ended := ENDED.match(line):
                self._record.state, self._record.reason = ended.groups()
            elif line:
                self._say(last := line)

    def _drive(self) -> None:
        record = self._record
        self._show(Progress(self._progress.done, self._progress.total, starting=True))
        record.starts, record.deaths = record.starts + 1, record.deaths + 1
        record.reason = "its head went down"  # which stands if nothing more is ever written
        self._save()
        words = [sys.executable, sys.argv[0], str(record.home), "drive"]
        with subprocess.Popen(
            words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
        ) as driver:
            last = self._watch(driver)
        if record.state:
            return
        if self._stop.signal:
            record.deaths -= 1
            return
        record.reason = last.removeprefix("error: ") or f"it exited with {driver.returncode}"
        if driver.returncode < 0:
            record.reason = f"its driver was killed by {signal.Signals(-driver.returncode).name}"
        self._say(f"warning: the job died: {record.reason}")
        self._show(Progress(self._progress.done, self._progress.total, starting=True))
        self._save()
        time.sleep(min(record.deaths, 3))

    def run(self) -> int:
        record = self._record
        while not record.state:
            if (shards := _shards(record)) != record.shards:
                record.shards, record.deaths = shards, 0
            if record.cancelled:
                record.state, record.reason = "cancelled", None
            elif self._stop.signal:
                self._say("the job was stopped with its head, and has saved its trials")
                self._save()
                return 128 + self._stop.signal
            else:
                give_up(record)
            if not record.state:
                if record.starts:
                    self._say(f"starting again at {time.strftime('%Y-%m-%d %H:%M:%S %Z')}")
                self._drive()
        self._keep(record.progress)
        self._save()
        self._say(f"ended: {record.state}" + f": {record.reason}" * bool(record.reason))
        return EXIT_STATUS[record.state]


def main() -> None:
    """Keep the job whose folder is the first argument."""
    restore_home()
    record = Record.read(Path(sys.argv[1]))
    if sys.argv[2:]:
        from foha_dist.service.attempt import attempt

        sys.exit(attempt(record))
    # Ray's log becomes the job's whole history, whatever part of it Ray had before.
    with contextlib.suppress(OSError):
        os.ftruncate(sys.stdout.fileno(), 0)
    with contextlib.suppress(OSError):
        print((record.home / "log").read_text("utf-8", "replace").replace("\0", "").rstrip())
    stop, status = Stop(), 143
    with stop.listening():
        status = _Keeper(record, stop).run()
    sys.exit(status)
