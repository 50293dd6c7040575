"""A results folder on this machine: its manifest, the plans that have run in it, and its lock.

A plan is a job expanded into its points (plan/point.py), and a run is one execution of a plan.

    manifest.json   the format's version and the list of runs; the last run decides the tables
    plans/          each plan as JSON, named by the hash of its content
    plugins/        users' code as it was run; see bundles.py
    trials/         the finished trials; see shards.py
"""

import contextlib
import dataclasses
import importlib.metadata
import json
import logging
import platform
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from pydantic import TypeAdapter

from foha_dist import locks
from foha_dist.errors import FohaError, InputError
from foha_dist.files import (
    TEMPORARY_PREFIX,
    content_name,
    sync_folder,
    write_atomically,
    writing,
)
from foha_dist.plan.point import NUMERICS_VERSION, Plan
from foha_dist.results.layout import MANIFEST
from foha_dist.version import __version__

FORMAT = "foha-dist results"
FORMAT_VERSION = 1

_LIBRARIES = ("ray", "numpy", "scipy", "numba", "pandas", "pyarrow", "matplotlib")
# Files that we or the operating system leave in a folder, which are nobody's work.
_IGNORED_PREFIXES = (
    ".lock",
    TEMPORARY_PREFIX,
    ".DS_Store",
    "Thumbs.db",
    "desktop.ini",
    "lost+found",
)

log = logging.getLogger(__name__)


@dataclass(kw_only=True)
class Run:
    """One run in a folder, as the manifest records it. New fields need defaults."""

    plan: str
    """The name of the plan's file in plans/, without `.json`."""
    started: str = ""
    """The time in UTC, in ISO format."""
    submission: str | None = None
    """The id of the submitted job that the run belongs to, if any."""
    state: str = "running"
    """Becomes finished, max_time, interrupt or failed. A run that was killed stays running."""
    errors: dict[str, tuple[int, str]] = field(default_factory=dict)
    """By point id: the lowest trial that raised, and the exception."""
    wall_seconds: float = 0.0
    cpu_seconds: float = 0.0
    trials_computed: int = 0
    most_cores: int = 0
    versions: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    """The first of each kind of thing that its plugins printed, warned of or raised."""


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    """Return Pydantic's converter between a type and JSON."""
    return TypeAdapter(kind)


def _software_versions() -> dict[str, str]:
    own = {"foha-dist": __version__, "numerics": str(NUMERICS_VERSION)}
    system = {"python": platform.python_version(), "machine": platform.machine()}
    libraries = {}
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):  # Ray may be absent
            libraries[name] = importlib.metadata.version(name)
    return own | system | libraries


def _with_coupling_in_words(node: Any, key: str = "") -> Any:
    """Copy part of a resolved job, with each `coupling` spelt as a job file spells it.

    A resolved job holds None for no coupling, and an empty mapping for the paper's, unchanged.
    """
    if key == "coupling" and not node:
        return "none" if node is None else "paper"
    if isinstance(node, dict):
        return {name: _with_coupling_in_words(item, name) for name, item in node.items()}
    if isinstance(node, list):
        return [_with_coupling_in_words(item, key) for item in node]
    return node


def job_text(plan: Plan) -> str:
    """Return the resolved job as YAML that can be run again."""
    job = _with_coupling_in_words(plan.job)
    return yaml.safe_dump(job, sort_keys=False, default_flow_style=None, allow_unicode=True)


def parse_manifest(content: bytes, where: object) -> list[Run] | None:
    """Return a manifest's runs, or None if it is damaged or not one of ours.

    A newer format raises InputError, whose message names the folder as `where`.
    """
    try:
        manifest = json.loads(content)
        if manifest.get("format") != FORMAT:
            return None
        version = manifest["format_version"]
        if version <= FORMAT_VERSION:
            return _adapter(list[Run]).validate_python(manifest["runs"])
    except (ValueError, KeyError, TypeError, AttributeError):
        return None
    raise InputError(
        f"{where} has results format version {version}, and foha-dist {__version__} reads up to "
        f"version {FORMAT_VERSION}; upgrade foha-dist"
    )


def manifest_bytes(runs: list[Run]) -> bytes:
    """Return the content of a manifest that lists these runs."""
    listed = [dataclasses.asdict(run) for run in runs]
    manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, "runs": listed}
    return json.dumps(manifest, indent=1).encode() + b"\n"


def refuse_other_files(where: object, names: Iterable[str]) -> None:
    """Raise if a folder with no manifest holds anything that could be somebody's work."""
    others = [name for name in names if not name.startswith(_IGNORED_PREFIXES)]
    if others:
        raise InputError(
            f"{where} is not a results folder, and holds other files such as "
            f"{others[0]}; name a new or empty folder"
        )


class Folder:
    """A folder that holds results, or may be given some."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.trials = path / "trials"
        self.runs = self._read_runs()

    def _read_runs(self) -> list[Run]:
        """Return the manifest's runs or, if it cannot be read, one run for each intact plan."""
        manifest = self.path / MANIFEST
        try:
            names = sorted(each.name for each in self.path.iterdir()) if self.path.exists() else []
            runs = parse_manifest(manifest.read_bytes(), self.path) if manifest.is_file() else None
            if runs is not None:
                return runs
            plans = self._intact_plans()
            if plans:
                log.warning("%s is missing or damaged; the trials are unaffected", manifest)
                return [Run(plan=name) for name in plans]
        except OSError as error:
            raise InputError(f"{self.path} cannot be used for results: {error.strerror}") from error
        refuse_other_files(self.path, names)
        return []

    def _intact_plans(self) -> list[str]:
        """Return the names of the plans whose content matches their name, oldest first."""
        paths = sorted(self.path.glob("plans/*.json"), key=lambda path: path.stat().st_mtime)
        return [path.stem for path in paths if content_name(path.read_bytes()) == path.stem]

    def reread(self) -> None:
        """Take in what others have written to the manifest."""
        self.runs = self._read_runs()

    @classmethod
    def existing(cls, path: Path) -> "Folder":
        """Open a folder that must hold results already."""
        folder = cls(path)
        if not folder.runs:
            raise InputError(f"{path} holds no results")
        return folder

    @contextlib.contextmanager
    def locked(self, wait_seconds: float = 0.5) -> Iterator[None]:
        """Hold the right to add trials. The lock is freed when its holder dies.

        Taking it rereads the manifest, and removes any shard that a crash left half written.
        """
        with contextlib.ExitStack() as stack:
            with writing(self.path):
                self.path.mkdir(parents=True, exist_ok=True)
                try:
                    stack.enter_context(locks.locked(self.path / ".lock", wait_seconds))
                except locks.Busy:
                    raise InputError(
                        f"{self.path} is in use by another run; wait for it, or name another folder"
                    ) from None
            self.reread()
            for leftover in self.trials.glob(f"{TEMPORARY_PREFIX}*"):
                leftover.unlink(missing_ok=True)
            yield

    def save(self) -> None:
        """Write the manifest."""
        write_atomically(self.path / MANIFEST, manifest_bytes(self.runs))
        sync_folder(self.path)

    def begin(
        self, plan: Plan, submission: str | None, packages: Mapping[str, str] | None = None
    ) -> Run:
        """Store a plan and record the start of its run. `packages` has versions of its plugin's."""
        if not self.runs:
            self.save()  # first, so that a folder is known as ours however early a crash comes
        content = _adapter(Plan).dump_json(plan, exclude_defaults=True)
        started = datetime.now(UTC).isoformat(timespec="seconds")
        run = Run(
            plan=content_name(content),
            started=started,
            submission=submission,
            versions={**(packages or {}), **_software_versions()},
        )
        write_atomically(self.path / "plans" / f"{run.plan}.json", content)
        sync_folder(self.path / "plans")
        self.runs.append(run)
        self.save()
        return run

    def plan(self, run: Run) -> Plan:
        """Read the plan of a run. It needs neither the catalogue nor a plugin."""
        path = self.path / "plans" / f"{Path(run.plan).name}.json"
        with contextlib.suppress(OSError, ValueError):
            content = path.read_bytes()
            if content_name(content) == run.plan:
                return _adapter(Plan).validate_json(content)
        raise FohaError(f"{path} is missing or damaged; run the job again, which keeps its trials")
