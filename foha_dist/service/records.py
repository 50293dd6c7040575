"""Submitted jobs as the head stores them on its disk, so that they outlive Ray.

A *root* is a folder that holds results and, in `.jobs`, the jobs that make them. The head has a
default root, and a job may name another. **This layout and `Record` are a stored format:**

    ROOT/NAME/             a job's results folder
    ROOT/.jobs/ID/         record.json, job.yaml, plugin.json, log, and `cancelled` if it was
    ROOT/.jobs/code/HASH/  this package as it was submitted, which is the code that the job runs
    ROOT/.jobs/files/      the files of the jobs' plugins, by hash (plugins/store.py)
    ROOT/.jobs/roots/      in the default root only: a file with the path of each other root

This module runs on heads that lack our dependencies, so it may import only the standard library.
"""

import contextlib
import dataclasses
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from foha_dist.files import content_name, sync_folder, write_atomically
from foha_dist.plugins.store import FileStore
from foha_dist.processes import USER_HOME_VARIABLE
from foha_dist.service import log_lines

JOBS_FOLDER = ".jobs"
CODE_FOLDER = "code"
_ROOTS_FOLDER = "roots"
_RECORD_FILE = "record.json"
_CANCELLED_FILE = "cancelled"

ROOT_VARIABLE = "FOHA_RESULTS_ROOT"
"""The environment variable that names the default root."""

MAX_DEATHS = 5
"""A job fails once its driver has died this many times without storing a new trial."""

_PACKAGE = Path(__file__).parents[1]

# The `__main__.py` of a stored copy of the package, with which `python FOLDER` runs the keeper.
_ENTRY = b"from foha_dist.service.keeper import main\n\nmain()\n"


@dataclass(kw_only=True)
class Record:
    """A submitted job. Other releases read these, so fields stay, and new ones need defaults."""

    id: str
    name: str
    root: str
    folder: str
    """The name of the job's results folder, within the root."""
    python: str
    """The command that starts the head's Python."""
    code: str = ""
    """The HASH of the stored copy of this package that the job runs."""
    plugin: bool = False
    """Whether a plugin is stored with the job."""
    mirror: str | None = None
    submitted: float = 0.0
    """When it was stored, in seconds since the epoch by the head's clock."""
    state: str | None = None
    """None until the job ends; then complete, partial, cancelled or failed."""
    reason: str | None = None
    """Why the job failed. Until it ends, why its driver last died."""
    progress: str = ""
    """The latest line of progress, in the format of cluster/progress.py."""
    starts: int = 0
    """How many times a driver has been started."""
    deaths: int = 0
    """How often the job has died since a trial was last stored.

    A start is counted as a death in advance, as nothing can be written after a power cut.
    """
    shards: str = ""
    """A hash of the names of the files of trials at the last start. It shows if trials are new."""
    seconds_spent: float = 0.0
    """How much of the job's `max_time` has been used, over all its starts."""

    @classmethod
    def from_json(cls, text: str | bytes) -> "Record":
        """Parse a record, leaving out the fields that only a later release knows."""
        known = {field.name for field in dataclasses.fields(cls)}
        return cls(**{key: value for key, value in json.loads(text).items() if key in known})

    @classmethod
    def read(cls, job_folder: Path) -> "Record":
        """Read the record in ROOT/.jobs/ID. Its root is where it is found, which may have moved."""
        record = cls.from_json((job_folder / _RECORD_FILE).read_bytes())
        return dataclasses.replace(record, root=str(job_folder.parents[1]))

    def to_json(self) -> str:
        """Return the record as one line of JSON."""
        return json.dumps(dataclasses.asdict(self))

    def save(self) -> None:
        """Write the record so that it survives a power cut."""
        write_atomically(self.job_folder / _RECORD_FILE, self.to_json())
        sync_folder(self.job_folder)

    @property
    def results_folder(self) -> Path:
        """The folder that the job writes its trials and tables to."""
        return Path(self.root, self.folder)

    @property
    def job_folder(self) -> Path:
        """The folder that holds this record, and the three files below."""
        return Path(self.root, JOBS_FOLDER, self.id)

    @property
    def job_file(self) -> Path:
        """The job as YAML."""
        return self.job_folder / "job.yaml"

    @property
    def plugin_file(self) -> Path:
        """The job's plugin, as `Plugin.packed` gave it. It exists only if `plugin` is true."""
        return self.job_folder / "plugin.json"

    @property
    def log_file(self) -> Path:
        """What the job has printed over all its starts, with only some lines of progress."""
        return self.job_folder / "log"

    @property
    def cancel_requested(self) -> bool:
        """Whether the job must stop. A file of its own says so, as any process may cancel."""
        return (self.job_folder / _CANCELLED_FILE).exists()

    def request_cancel(self) -> None:
        """See that the job never starts again. This does not stop a driver that is running."""
        (self.job_folder / _CANCELLED_FILE).touch()
        sync_folder(self.job_folder)

    def mark_cancelled(self) -> None:
        """Set the final state of a job that was cancelled. The caller saves it."""
        self.state = "cancelled"
        self.reason = None

    def fail_if_dying_repeatedly(self) -> None:
        """Set the state to failed if the job has died `MAX_DEATHS` times. The caller saves it."""
        if self.deaths >= MAX_DEATHS:
            self.state = "failed"
            self.reason = (
                f"it died {self.deaths} times with no progress; the last time: {self.reason}"
            )


def restore_user_home() -> None:
    """Make `~` the user's own folder again, for roots, mirrors and credentials."""
    if USER_HOME_VARIABLE in os.environ:
        os.environ["HOME"] = os.environ[USER_HOME_VARIABLE]


def find_root(named_root: str | None = None) -> Path:
    """Return the absolute path of the root that is named, or else of the default root.

    A relative path starts from the user's home, because a Ray job's working folder is a cache
    that Ray may empty.
    """
    root = named_root or os.environ.get(ROOT_VARIABLE) or "foha-results"
    return Path.home() / Path(root).expanduser()


def all_roots(named_root: str | None) -> list[Path]:
    """Return the named root, the default one, and those that jobs have named, each once."""
    roots = [find_root(named_root), find_root()]
    for pointer in sorted(find_root().glob(f"{JOBS_FOLDER}/{_ROOTS_FOLDER}/[!.]*")):
        with contextlib.suppress(OSError):
            roots.append(Path(os.fsdecode(pointer.read_bytes())))
    by_real_path = {root.resolve(): root for root in roots}
    return list(by_real_path.values())


def all_records(named_root: str | None) -> Iterator[Record]:
    """Yield the records in `all_roots`, and print a warning for each that cannot be read."""
    for root in all_roots(named_root):
        for path in sorted(root.glob(f"{JOBS_FOLDER}/*/{_RECORD_FILE}")):
            try:
                yield Record.read(path.parent)
            except (OSError, ValueError, TypeError, AttributeError):
                warning = f"{path} is damaged; submit that job again to resume it"
                print(log_lines.WARNING.write(warning))


def package_files() -> dict[str, bytes]:
    """Return this package's files, by their paths from the folder that holds it."""
    paths = (path for path in _PACKAGE.rglob("*") if "__pycache__" not in path.parts)
    return {
        path.relative_to(_PACKAGE.parent).as_posix(): path.read_bytes()
        for path in sorted(paths)
        if path.is_file()
    }


def _store_code(root: Path) -> str:
    """Copy this package under a root, and return its HASH. Jobs with equal code share a copy."""
    files = package_files() | {"__main__.py": _ENTRY}
    code_hash = content_name(repr(files).encode())
    code_folder = root / JOBS_FOLDER / CODE_FOLDER / code_hash
    for name, content in files.items():
        path = code_folder / name
        if not path.is_file() or path.read_bytes() != content:
            write_atomically(path, content)
    subfolders = {(code_folder / name).parent for name in files}
    for folder in {code_folder.parent, *subfolders}:
        sync_folder(folder)
    return code_hash


def plugin_files(root: Path) -> FileStore:
    """Return the store of a root. It is no cache: a job needs it for as long as it may resume."""
    return FileStore(root / JOBS_FOLDER / "files")


def _register_root(root: Path) -> None:
    """Note another root in the default one, so that a restarted head finds the jobs in it."""
    roots_folder = find_root() / JOBS_FOLDER / _ROOTS_FOLDER
    encoded_path = os.fsencode(root)
    try:
        write_atomically(roots_folder / content_name(encoded_path), encoded_path)
        sync_folder(roots_folder)
    except Exception:
        warning = f"after a restart, this job needs `foha resume --root {root}`"
        print(log_lines.WARNING.write(warning))


def store_job(record: Record, job_yaml: bytes, packed_plugin: bytes) -> None:
    """Store a new job with this package, and set `record.code`.

    The record is written last, so a job is either whole or absent.
    """
    root = Path(record.root)
    record.code = _store_code(root)
    write_atomically(record.job_file, job_yaml)
    if record.plugin:
        write_atomically(record.plugin_file, packed_plugin)
    record.save()
    for folder in (root / JOBS_FOLDER, root, root.parent):
        sync_folder(folder)
    if root != find_root():
        _register_root(root)
