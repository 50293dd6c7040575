"""From the `plugin` and `include` that a user gives to a `Plugin` that is in place."""

import logging
import os
import secrets
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from foha_dist.errors import InputError
from foha_dist.files import safe_name
from foha_dist.plugins.bundle import text_digest
from foha_dist.plugins.finding.python_code import read_python
from foha_dist.plugins.installed import is_within, users_search_path
from foha_dist.plugins.plugin import Part, Plugin
from foha_dist.plugins.source import read_source
from foha_dist.plugins.store import FileStore

_Path = str | os.PathLike[str]
_Functions = Mapping[str, Callable[..., Any]]
Plugins = _Path | _Functions | Sequence[_Path | _Functions] | None
"""What the keyword `plugin` takes."""
Includes = _Path | Sequence[_Path] | None
"""What the keyword `include` takes."""

log = logging.getLogger(__name__)


def _absolute(path: _Path) -> Path:
    """Follow the links among a path's folders, but keep its own name."""
    given = Path(os.path.abspath(Path(path).expanduser()))
    return given.parent.resolve() / given.name


def _python_working_folder(path: Path) -> Path:
    """Return the user's, unless the file opens by a relative name what is only beside it."""
    for name in read_python(str(path)).passed:
        if os.path.isfile(path.parent / name) and not os.path.exists(name):
            return path.parent
    return Path.cwd()


def _posix(paths: Sequence[str]) -> list[str]:
    return [Path(path).as_posix() for path in paths]


def _file_part(path: Path, source: str, included: list[str]) -> Part:
    """Return the part for a named file, whose text is `source`."""
    is_octave = path.suffix.lower() == ".m"
    if is_octave:  # as in MATLAB, it runs in its own folder; helpers may be in the user's too
        working_folder, search_folders = path.parent, [os.getcwd()]
    else:
        working_folder = _python_working_folder(path)
        search_folders = users_search_path(str(path.parent))
    return Part(
        kind="octave" if is_octave else "python",
        name=path.name,
        folder=path.parent.as_posix(),
        working_folder=working_folder.as_posix(),
        search_folders=_posix([each for each in search_folders if each != str(path.parent)]),
        included=_posix(included),
        entry_digest=text_digest(source),
    )


def _function_part(name: object, function: object, included: list[str]) -> Part:
    """Return the part for a named function, which is pickled now, as it stands."""
    from foha_dist.plugins.functions import NotPortable, pickle_function

    if not isinstance(name, str) or not callable(function):
        raise InputError("`plugin` takes paths, and dicts from estimators' names to functions")
    folder = Path.cwd()
    common: dict[str, Any] = {
        "kind": "function",
        "name": name,
        "folder": folder.as_posix(),
        "working_folder": folder.as_posix(),
        "search_folders": _posix([p for p in users_search_path(str(folder)) if p != str(folder)]),
        "included": _posix(included),
    }
    try:
        pickled = pickle_function(function, str(folder))
    except NotPortable as error:
        log.warning(
            "`%s` cannot be frozen, since %s. So its trials are computed anew at every run, and "
            "the job runs in this process, on one core",
            name,
            error,
        )
        return Part(**common, entry_digest=secrets.token_hex(8), function=function)
    file = FileStore().add_content(pickled.content, f"{safe_name(name)}.pickle")
    return Part(
        **common,
        entry_digest=pickled.digest,
        pickled=file,
        imports=pickled.packages,
        texts=pickled.texts,
    )


def _as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    if isinstance(given, str | os.PathLike | Mapping) or callable(given):
        return [given]
    return list(given)


def read_plugin(plugin: Plugins, include: Includes = None) -> Plugin | None:
    """Read what the user has named, if anything. A file that is named twice counts once.

    An included path belongs to the parts in whose folders it lies or, if there are none, to all.
    """
    named = _as_list(plugin)
    included = [str(_absolute(each)) for each in _as_list(include)]
    for path in included:
        if not os.path.exists(path):
            raise InputError(f"--include {path}: there is no such file or folder")
    if included and not named:
        raise InputError("--include adds to a plugin, so it needs --plugin")
    if not all(isinstance(each, str | os.PathLike | Mapping) for each in named):
        raise InputError('`plugin` takes paths, and functions by name, as in `{"mine": f}`')

    def folder_of(each: Any) -> str:
        return os.getcwd() if isinstance(each, Mapping) else str(_absolute(each).parent)

    folders = list(map(folder_of, named))
    parts: dict[tuple[str, str], Part] = {}  # by name and text
    for each, folder in zip(named, folders, strict=True):
        own = [p for p in included if is_within(p, [folder]) or not is_within(p, folders)]
        if isinstance(each, Mapping):
            for name, function in each.items():
                part = _function_part(name, function, own)
                parts[name, part.entry_digest] = part
        else:
            source = read_source(Path(each).expanduser())
            parts[str(_absolute(each)), source] = _file_part(_absolute(each), source, own)
    if not parts:
        return None
    digest = text_digest("\0".join(sorted(text for _, text in parts)))
    return Plugin(parts=tuple(parts.values()), digest=digest)
