"""The files that a user names with `--plugin`, read but not run."""

import hashlib
import importlib.util
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from foha_dist.errors import InputError
from foha_dist.job.document import read_text

PluginPaths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None


def text_digest(text: str) -> str:
    """Return a hash of a file's text. It enters point ids, so it never changes."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Plugin:
    """The name and text of each file. They travel with each task, so workers need no copies."""

    files: tuple[tuple[str, str], ...]

    @property
    def digest(self) -> str:
        """A hash of the files' text, whatever their names and order."""
        return text_digest("\0".join(sorted(source for _, source in self.files)))

    def packed(self) -> bytes:
        """Return the files as one JSON document, as a head stores them."""
        return json.dumps(self.files).encode()

    @classmethod
    def unpacked(cls, content: bytes) -> "Plugin":
        """Undo `packed`."""
        return cls(tuple((name, source) for name, source in json.loads(content)))


def _read(path: Path) -> tuple[str, str]:
    if path.suffix.lower() == ".m":
        return path.name, read_text(path)
    try:
        return path.name, importlib.util.decode_source(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: the plugin cannot be read: {error.strerror}") from error
    except (SyntaxError, UnicodeError) as error:
        raise InputError(f"{path}: the plugin is not Python text: {error}") from error


def read_plugin(paths: PluginPaths) -> Plugin | None:
    """Read the plugin files, if any are named. A file that is named twice counts once."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    files = tuple(dict.fromkeys(_read(Path(path).expanduser()) for path in paths or []))
    return Plugin(files) if files else None
