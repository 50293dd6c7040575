"""Submitted jobs as the head keeps them, so that they outlive Ray. Standard library only.

ROOT/.jobs/ID/        record.json, job.yaml, plugin.json, log; `cancelled` once it is
ROOT/.jobs/code/HASH/ this package, as it was submitted
ROOT/.jobs/roots/     in the usual root, the paths of the others that jobs have named
"""

import contextlib
import dataclasses
import hashlib
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from foha_dist.results.files import content_name, sync_folder, write_atomically

JOBS = ".jobs"
USER_HOME = "FOHA_USER_HOME"
"""Set by a node, whose Ray has a private HOME."""

_PACKAGE = Path(__file__).parents[1]
_ENTRY = b"from foha_dist.service.keeper import main\n\nmain()\n"


@dataclass(kw_only=True)
class Record:
    """A submitted job. Later releases read these, so new fields need defaults."""

    id: str
    name: str
    root: str
    folder: str
    python: str
    code: str = ""
    plugin: bool = False
    mirror: str | None = None
    submitted: float = 0.0
    state: str | None = None
    """None until it ends; then complete, partial, cancelled or failed."""
    reason: str | None = None
    """Why it failed; until then, why it last died."""
    progress: str = ""
    starts: int = 0
    deaths: int = 0
    """Since a trial was last stored. A start counts as one until it ends in good order."""
    shards: str = ""
    """A hash of their names at the last start."""
    seconds_spent: float = 0.0

    @classmethod
    def parse(cls, text: str | bytes) -> "Record":
        """Read a record, leaving out what only a later release knows."""
        known = {field.name for field in dataclasses.fields(cls)}
        return cls(**{key: value for key, value in json.loads(text).items() if key in known})

    @classmethod
    def read(cls, home: Path) -> "Record":
        """Read the record in a job's folder, wherever its root has been moved."""
        record = cls.parse((home / "record.json").read_bytes())
        return dataclasses.replace(record, root=str(home.parents[1]))

    def text(self) -> str:
        """Return the record as one line of JSON."""
        return json.dumps(dataclasses.asdict(self))

    @property
    def home(self) -> Path:
        """The folder that holds the job."""
        return Path(self.root, JOBS, self.id)

    @property
    def cancelled(self) -> bool:
        """Whether it has been cancelled. A file of its own says so, as any process may cancel."""
        return (self.home / "cancelled").exists()

    def cancel(self) -> None:
        """See that the job never starts again."""
        (self.home / "cancelled").touch()
        sync_folder(self.home)

    def save(self) -> None:
        """Write the record durably."""
        write_atomically(self.home / "record.json", self.text())
        sync_folder(self.home)


def restore_home() -> None:
    """Make `~` the user's own again, for roots, mirrors and credentials."""
    if USER_HOME in os.environ:
        os.environ["HOME"] = os.environ[USER_HOME]


def find_root(named: str | None) -> Path:
    """A job's working folder is a cache that Ray may empty, so results go somewhere durable."""
    root = named or os.environ.get("FOHA_RESULTS_ROOT") or "foha-results"
    return Path.home() / Path(root).expanduser()


def all_roots(named: str | None) -> list[Path]:
    """Return the root named, the usual one, and those that submitted jobs have named."""
    roots = [find_root(named), find_root(None)]
    for pointer in sorted(find_root(None).glob(f"{JOBS}/roots/[!.]*")):
        with contextlib.suppress(OSError):
            roots.append(Path(os.fsdecode(pointer.read_bytes())))
    return list({root.resolve(): root for root in roots}.values())


def all_records(named: str | None) -> Iterator[Record]:
    """Yield every job that can be read."""
    for root in all_roots(named):
        for path in sorted(root.glob(f"{JOBS}/*/record.json")):
            try:
                yield Record.read(path.parent)
            except (OSError, ValueError, TypeError, AttributeError):
                print(f"warning: {path} is damaged; submit that job again to resume it")


def package_files() -> dict[str, bytes]:
    """Return this package's files, by their paths from the folder that holds it."""
    paths = (each for each in _PACKAGE.rglob("*") if "__pycache__" not in each.parts)
    return {
        path.relative_to(_PACKAGE.parent).as_posix(): path.read_bytes()
        for path in sorted(paths)
        if path.is_file()
    }


def _keep_code(root: Path) -> str:
    files = package_files() | {"__main__.py": _ENTRY}
    digest = hashlib.sha256(repr(files).encode()).hexdigest()[:20]
    folder = root / JOBS / "code" / digest
    for name, content in files.items():
        if not (folder / name).is_file() or (folder / name).read_bytes() != content:
            write_atomically(folder / name, content)
    for each in {folder.parent, *((folder / name).parent for name in files)}:
        sync_folder(each)
    return digest


def keep(record: Record, job: bytes, plugin: bytes) -> None:
    """Store a new job with this package. The record comes last, so a job is whole or absent."""
    root = Path(record.root)
    record.code = _keep_code(root)
    write_atomically(record.home / "job.yaml", job)
    if record.plugin:
        write_atomically(record.home / "plugin.json", plugin)
    record.save()
    for folder in (root / JOBS, root, root.parent):
        sync_folder(folder)
    if root != (usual := find_root(None)):
        name = os.fsencode(root)
        try:
            write_atomically(usual / JOBS / "roots" / content_name(name), name)
            sync_folder(usual / JOBS / "roots")
        except Exception:
            print(f"warning: after a restart, this job needs `foha resume --root {root}`")
