"""Freezing a part: copying the files that it reaches (reach.py) to the store, as its bundle.

A file that it writes is left out, since its points would otherwise change at every run.
"""

import contextlib
import dataclasses
import importlib.metadata
import itertools
import os
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from foha_dist import limits
from foha_dist.errors import InputError
from foha_dist.plugins.bundle import Bundle, text_digest
from foha_dist.plugins.finding.reach import CODE_SUFFIXES, UNSEEN_SUFFIXES, Reach
from foha_dist.plugins.finding.watching import WatchLog, is_incidental
from foha_dist.plugins.installed import editable_file
from foha_dist.plugins.plugin import Frozen, Part
from foha_dist.plugins.source import read_source
from foha_dist.plugins.store import FileStore
from foha_dist.wording import in_words, plural

_MOST_NAMED = 3


def _size_in_words(size: int) -> str:
    return f"{size / 1e9:.3g} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def _require_small_enough(part: Part, paths: set[str]) -> None:
    """Refuse files that are too large or too many for a bundle, without reading any."""
    sizes = {os.path.relpath(path, part.folder): os.path.getsize(path) for path in paths}
    if part.pickled:
        sizes["the function, with what it closes over"] = part.pickled.size
    if len(sizes) > limits.PLUGIN_FILES:
        cause = f"has more than the limit of {limits.PLUGIN_FILES:,} files"
    elif sum(sizes.values()) > limits.PLUGIN_BYTES:
        cause = (
            f"comes to {_size_in_words(sum(sizes.values()))}, "
            f"and the limit is {_size_in_words(limits.PLUGIN_BYTES)}"
        )
    else:
        return
    largest = sorted(sizes, key=lambda name: (-sizes[name], name))[:_MOST_NAMED]
    listed = in_words([f"{name} ({_size_in_words(sizes[name])})" for name in largest])
    raise InputError(
        f"the plugin {part.name} {cause}. Its largest files are {listed}. Keep such data outside "
        "its folder, at a path that every worker has"
    )


def _version(package: str) -> str:
    """Return the version of an installed package, given the name by which it is imported."""
    version = getattr(sys.modules.get(package), "__version__", None)
    if isinstance(version, str):
        return str(version)
    for distribution in (package, *importlib.metadata.packages_distributions().get(package, ())):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            return importlib.metadata.version(distribution)
    return "unknown"


def _some(paths: Iterable[str]) -> str:
    first, *others = sorted(paths)
    return f"{first} and {plural(len(others), 'other file')}" if others else first


class Freezer:
    """Gathers what is known of one part's files. Make it before the part first runs."""

    def __init__(self, part: Part, watch_log: WatchLog) -> None:
        self._part = part
        self._own_folder = os.path.normpath(part.folder)
        self._watch_log = watch_log
        self._mentioned: set[str] = set()
        self._times_before = self._times_nearby()
        _require_small_enough(part, Reach(part, watch_log, set()).files)

    def mention(self, texts: Iterable[str]) -> None:
        """Take note of text that may name a file of the part's, such as the value of an option."""
        self._mentioned.update(texts)

    def add(self, paths: Iterable[str]) -> None:
        """Take note of files that the part needs, although it was not seen to open them."""
        self._watch_log.add("read", *paths)

    def forget_new_outputs(self) -> bool:
        """If the part has made any file, forget all its writing, and return True to watch it again.

        The file may be a cache, which later runs will only read. It must then be in the bundle from
        the first, or the points would change when the run is resumed.
        """
        times = self._times_nearby()
        created = filter(os.path.isfile, self._watch_log.read()["created"])
        new = {*created, *(times.keys() - self._times_before.keys())}
        if all(is_incidental(path, self._own_folder) for path in new):
            return False
        self._times_before = times
        self._watch_log.forget_writing()
        return True

    def _times_nearby(self) -> dict[str, int]:
        """Return when each file in or just below the part's folder was last changed.

        Only so can the outputs of Octave and of compiled libraries be told.
        """
        times = {}
        paths = itertools.chain(
            Path(self._own_folder).glob("*"), Path(self._own_folder).glob("*/*")
        )
        for path in itertools.islice(paths, limits.PLUGIN_FILES):
            with contextlib.suppress(OSError):
                if path.is_file() and not path.name.endswith(CODE_SUFFIXES):
                    times[str(path)] = path.stat().st_mtime_ns
        return times

    def freeze(self) -> tuple[Part, list[str]]:
        """Store the part's files as they are now. Return the frozen part, and any warnings."""
        part, started = self._part, time.time()
        reach = Reach(part, self._watch_log, self._mentioned)
        times = self._times_nearby()
        changed = {path for path in times if times[path] != self._times_before.get(path)}
        outputs = reach.written | (changed - reach.opened)
        outputs -= {os.path.normpath(part.entry), *map(os.path.normpath, part.included)}
        paths = reach.files - outputs
        _require_small_enough(part, paths)

        root = Path(os.path.commonpath([self._own_folder, *map(os.path.dirname, paths)]))
        entry = Path(part.entry).relative_to(root).as_posix()
        store = FileStore()
        if (
            part.kind != "function"
            and text_digest(read_source(Path(part.entry))) != part.entry_digest
        ):
            raise InputError(f"{part.name} was changed while it was being read; run again")
        files = [part.pickled._replace(path=entry)] if part.pickled else []
        for path in map(Path, paths):
            try:
                files.append(store.add(path, path.relative_to(root).as_posix()))
            except OSError as error:
                raise InputError(f"{path} cannot be read: {error.strerror}") from error
        frozen = Frozen(
            bundle=Bundle(entry=entry, entry_digest=part.entry_digest, files=tuple(sorted(files))),
            root=root.as_posix(),
            at=started,
            outputs=sorted(Path(path).as_posix() for path in outputs),
            by_absolute_path=sorted(Path(p).as_posix() for p in reach.by_absolute_path & paths),
            may_read_data=any(not path.endswith(".py") for path in paths)
            or any(path.endswith(UNSEEN_SUFFIXES) for path in times),
            packages={name: _version(name) for name in sorted(reach.packages)},
            needs=sorted(reach.packages & reach.required),
        )
        return dataclasses.replace(part, frozen=frozen), list(self._warnings(reach, outputs))

    def _warnings(self, reach: Reach, outputs: set[str]) -> Iterator[str]:
        """Name all that the part depends on and that its bundle does not cover."""
        name = self._part.name
        if reach.elsewhere - outputs:
            yield (
                f"{name} reads {_some(reach.elsewhere - outputs)}, which is not frozen with it. "
                "A change there is not noticed, and it is not sent to workers, unless --include "
                "names it"
            )
        both = (reach.opened | reach.files) & outputs
        if both:
            yield (
                f"{name} both reads and writes {_some(both)}, which is therefore no part of the "
                "plugin: a change there is not noticed"
            )
        for package in sorted(reach.packages):
            file = editable_file(package)
            if file and file not in reach.files:
                yield (
                    f"{name} imports {file}, which is installed in place. A change to that package "
                    "is not noticed unless --include names it"
                )
