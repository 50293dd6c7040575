"""What a user names with `--plugin`, as values that can be sent to a worker or stored on a head.

A `Part` is one named file or function, and a `Plugin` is all the parts of one run. A part is either
*in place*, and runs from the user's own folder, or *frozen*, and runs from a copy of its bundle.
Only frozen parts compute trials that are stored.

Paths here are absolute, have forward slashes, and are those of the machine where the user is.
"""

import dataclasses
import json
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any, Literal

from foha_dist.errors import InputError
from foha_dist.options import Options
from foha_dist.plugins.bundle import Bundle, File


@dataclass(frozen=True, kw_only=True)
class Frozen:
    """A part's bundle, with what was learnt while it was frozen."""

    bundle: Bundle
    root: str
    """The folder that the bundle's paths start from."""
    at: float
    """When it was frozen, in seconds since the epoch."""
    outputs: list[str]
    """Files that it was seen to write. They are not in the bundle."""
    by_absolute_path: list[str]
    """Files of the bundle that its code names by such a path, and so reads from their places."""
    may_read_data: bool
    """Whether relative paths must lead into its frozen copy, and not to the user's own files."""
    packages: dict[str, str]
    """The version of each installed package that it imports."""
    needs: list[str]
    """Those of them that it cannot do without."""


@dataclass(frozen=True, kw_only=True)
class Part:
    """One file or function that the user named."""

    kind: Literal["python", "octave", "function"]
    name: str
    """The file's name, or the name that the function has as an estimator."""
    folder: str
    """The plugin's own folder: the file's, or for a function, the working folder."""
    working_folder: str
    """The current folder during its calls."""
    search_folders: list[str]
    """Further folders of the user's in which its code is looked for."""
    included: list[str]
    """What `--include` named."""
    entry_digest: str
    """As in `Bundle`."""
    pickled: File | None = None
    """A function's content in the store of files."""
    imports: list[str] = field(default_factory=list)
    """The installed packages that a function refers to."""
    texts: list[str] = field(default_factory=list)
    """The text in a function that may name a file."""
    function: Callable[..., Any] | None = None
    """The function itself, only if it cannot be pickled. It then runs in this process alone."""
    frozen: Frozen | None = None

    @property
    def entry(self) -> str:
        """The path of the named file. A function has the one that its pickle has in a bundle."""
        name = self.pickled.path if self.pickled else self.name
        return PurePosixPath(self.folder, name).as_posix()

    @property
    def digest(self) -> str:
        """What enters the ids of its points. Until it is frozen, that covers the entry alone."""
        return self.frozen.bundle.digest if self.frozen else self.entry_digest


@dataclass(frozen=True, kw_only=True)
class Finding:
    """What a rehearsal found of one estimator, with one set of options."""

    convention: str | None = None
    """A name from statistics/conventions.py, or None if the rehearsal could not tell."""
    caveat: str | None = None


def finding_key(estimator: str, options: Options) -> str:
    """Return the key of `Plugin.findings` for an estimator's name and options."""
    return json.dumps([estimator, options])


@dataclass(frozen=True, kw_only=True)
class Plugin:
    """All the parts of one run. It holds no file's content, so it is cheap to send with a task."""

    parts: tuple[Part, ...]
    digest: str
    """A hash of the named files' text, whatever their names and order. Plans store it."""
    findings: dict[str, Finding] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    """What its bundles do not cover, in words for the report."""
    shown: frozenset[str] = frozenset()
    """The keys of the remarks that the user has been shown already; see remarks.py."""
    watch_folder: str | None = None
    """If set, parts that are in place list here the files that they open."""
    token: str = field(default_factory=lambda: secrets.token_hex(8))
    """A process that is given a plugin with another token loads it anew."""

    @property
    def bundles(self) -> list[Bundle]:
        """Those of the parts that are frozen."""
        return [part.frozen.bundle for part in self.parts if part.frozen]

    @property
    def files(self) -> list[File]:
        """The files of all its bundles."""
        return [file for bundle in self.bundles for file in bundle.files]

    @property
    def packages(self) -> dict[str, str]:
        """The version of each installed package that any part imports."""
        frozen = [part.frozen for part in self.parts if part.frozen]
        return {name: version for each in frozen for name, version in each.packages.items()}

    @property
    def is_portable(self) -> bool:
        """Whether it can be sent to another process."""
        return all(part.function is None for part in self.parts)

    def require_portable(self) -> None:
        """Refuse a plugin that is to go to a cluster, and cannot."""
        if not self.is_portable:
            raise InputError("a function that cannot be pickled cannot be sent to a cluster")

    def renewed(self, **changes: Any) -> "Plugin":
        """Return a copy, with these changes, that every process will load anew."""
        return dataclasses.replace(self, token=secrets.token_hex(8), **changes)

    def packed(self) -> bytes:
        """Return it as JSON. A head stores this with the code that can read it."""
        parts = [dataclasses.asdict(part) for part in self.parts]
        findings = {key: vars(finding) for key, finding in self.findings.items()}
        plain = {"digest": self.digest, "warnings": self.warnings}
        return json.dumps({"parts": parts, "findings": findings, **plain}).encode()

    @classmethod
    def unpacked(cls, content: bytes) -> "Plugin":
        """Undo `packed`, for a plugin whose parts are all frozen."""
        fields = json.loads(content)
        parts = []
        for part in fields["parts"]:
            bundle = Bundle.from_listing(json.dumps(part["frozen"]["bundle"]))
            frozen = Frozen(**part["frozen"] | {"bundle": bundle})
            pickled = File(*part["pickled"]) if part["pickled"] else None
            parts.append(Part(**part | {"frozen": frozen, "pickled": pickled}))
        findings = {key: Finding(**finding) for key, finding in fields["findings"].items()}
        return cls(**fields | {"parts": tuple(parts), "findings": findings})
