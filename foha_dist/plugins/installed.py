"""Telling installed code, which is no part of a plugin, from the user's own."""

import contextlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterable
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path

_OUR_PACKAGE = os.path.realpath(Path(__file__).parents[1])
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}


def is_within(path: str, folders: Iterable[str]) -> bool:
    """Whether an absolute path is one of these folders, or lies below one. No link is followed."""
    return any(path == each or path.startswith(os.path.join(each, "")) for each in folders)


def _both_spellings(paths: Iterable[str]) -> list[str]:
    return sorted({spell(path) for path in paths for spell in (os.path.abspath, os.path.realpath)})


@cache
def _standard_folders() -> list[str]:
    return _both_spellings([sysconfig.get_path("stdlib"), os.path.dirname(os.__file__)])


@cache
def _added_folders() -> list[str]:
    """Return the folders that PYTHONPATH and `pip install -e` add to every interpreter's path."""
    folders = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    for site_folder in [*site.getsitepackages(), site.getusersitepackages()]:
        for path in Path(site_folder).glob("*.pth"):
            with contextlib.suppress(OSError, UnicodeError):
                folders += path.read_text().splitlines()
    return _both_spellings(each for each in folders if os.path.isabs(each))


def is_standard(path: str) -> bool:
    """Whether an entry of `sys.path` holds the standard library."""
    if not _PACKAGE_FOLDERS.isdisjoint(path.split(os.sep)):
        return False
    is_archive = os.path.basename(path).startswith("python3") and path.endswith(".zip")
    return is_archive or is_within(path, _standard_folders())


def is_installed(path: str, own_folder: str) -> bool:
    """Whether an absolute path is Python's, ours, or that of an installed package.

    Code that PYTHONPATH or `pip install -e` points to is installed, unless it is in `own_folder`.
    """
    if is_standard(path) or not _PACKAGE_FOLDERS.isdisjoint(path.split(os.sep)):
        return True
    if is_within(path, [_OUR_PACKAGE, str(Path(__file__).parents[1])]):
        return True
    for folder in _added_folders():
        if not is_within(path, [folder]):
            continue
        if _holds_distributions(folder) and not is_within(own_folder, [folder]):
            return True
        # Any other such folder may hold more than packages, such as the whole of a user's work.
        if not is_within(path, [own_folder]) and _is_importable_from(folder, path):
            return True
    return False


@cache
def _holds_distributions(folder: str) -> bool:
    """Whether `pip install --target` has made the folder."""
    return any(Path(folder).glob("*.dist-info"))


def _is_importable_from(folder: str, path: str) -> bool:
    """Whether `path` is the folder itself, a module in it, or within a package in it."""
    top = os.path.relpath(path, folder).split(os.sep)[0]
    if top == "." or top.endswith((".py", ".so", ".pyd")):
        return True
    return os.path.exists(os.path.join(folder, top, "__init__.py"))


def editable_file(package: str) -> str | None:
    """Return the file of an installed package, if PYTHONPATH or `pip install -e` points to it."""
    folders = [each for each in _added_folders() if not _holds_distributions(each)]
    spec = PathFinder.find_spec(package, folders)
    if spec and spec.origin and _PACKAGE_FOLDERS.isdisjoint(spec.origin.split(os.sep)):
        return spec.origin
    return None


def users_search_path(own_folder: str) -> list[str]:
    """Return the entries of `sys.path` that are the user's, such as a script's own folder."""
    entries = dict.fromkeys(os.path.realpath(each) for each in sys.path if isinstance(each, str))
    return [each for each in entries if os.path.isdir(each) and not is_installed(each, own_folder)]


def module_file(module: object) -> str | None:
    """Return the file of a module, or the folder of a package that has none.

    A lazy module loads itself when it is asked for an attribute, so its dict is read directly.
    """
    try:
        fields = object.__getattribute__(module, "__dict__")
        file = fields.get("__file__") or next(iter(fields.get("__path__") or ()), None)
    except Exception:  # `sys.modules` can hold anything
        return None
    return file if isinstance(file, str) and os.path.isabs(file) else None
