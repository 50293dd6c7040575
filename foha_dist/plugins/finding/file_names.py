"""From a piece of text in a plugin's code to the files that it may name."""

import glob
import itertools
import os
import re
from collections.abc import Iterable

UNKNOWN = "\0"
"""Stands, in a name, for a part that is known only when the code runs."""

_PLACEHOLDER = re.compile(r"%[-+0-9.]*[a-z]|\{[^{}]*\}|\*")
_LONGEST_NAME = 500
_MOST_MATCHES = 10_000


def with_unknowns(template: str) -> str:
    """Mark the placeholders of a format, such as `net%d.mat` or `net{}.pt`, as unknown."""
    return _PLACEHOLDER.sub(UNKNOWN, template)


def _is_specific(name: str) -> bool:
    """Whether a name with unknown parts says more than a suffix, and so picks out few files."""
    folder, _, base = name.rpartition("/")
    stem, dot, suffix = base.rpartition(".")
    if not dot or UNKNOWN in suffix:
        return False
    return any(character.isalnum() for character in folder + stem)


def files_named(name: str, folders: Iterable[str]) -> set[str]:
    """Return the files that `name` may stand for, when it is taken from any of these folders.

    An unknown start, as in `f"{HERE}/w.npy"`, is taken for one of the folders. Hidden files are
    left out: those belong to a plugin only if it is seen to open them.
    """
    name = name.replace("\\", "/")
    if name.startswith(UNKNOWN) and name.lstrip(UNKNOWN).startswith("/"):
        name = name.lstrip(UNKNOWN + "/")
    if not name or len(name) > _LONGEST_NAME or "\n" in name:
        return set()
    found: set[str] = set()
    for folder in folders:
        if UNKNOWN not in name:
            found.add(os.path.join(folder, name))
        elif _is_specific(name):
            pieces = os.path.join(folder, name).split(UNKNOWN)
            matches = glob.iglob("*".join(map(glob.escape, pieces)))
            found.update(itertools.islice(matches, _MOST_MATCHES))
    paths = map(os.path.normpath, filter(os.path.isfile, found))
    return {path for path in paths if not os.path.basename(path).startswith(".")}
