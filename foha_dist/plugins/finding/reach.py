"""`Reach`: which files are a part's own, from what its code names and what it was seen to open.

A part's files are:

- the file that was named, and whatever `--include` names;
- its code, wherever that lies, unless it is installed;
- the other files in its own folder, or below, that it opened while watched or that its code names.
"""

import itertools
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from foha_dist import limits
from foha_dist.plugins.finding import octave_code, python_code
from foha_dist.plugins.finding.file_names import files_named
from foha_dist.plugins.finding.watching import WatchLog, holds_secrets, is_incidental
from foha_dist.plugins.installed import is_within
from foha_dist.plugins.plugin import Part

CODE_SUFFIXES = (".py", ".m", ".oct", ".mex", ".pyd", ".so")
# Compiled libraries may read these unseen, so naming one counts as reading it.
UNSEEN_SUFFIXES = (
    *(".h5", ".hdf5", ".nc", ".mat", ".onnx", ".safetensors", ".pt", ".pth", ".keras", ".tflite"),
)
_LOG_SUFFIXES = (".log", ".out", ".err")
_MOST_FOLDERS_SCANNED = 2000


def _walk(folder: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each folder and its files, but for hidden ones, environments and results folders."""
    for parent, subfolders, names in os.walk(folder, followlinks=True):
        is_results = "manifest.json" in names and "plans" in subfolders
        is_loop = os.path.islink(parent) and is_within(
            os.path.realpath(os.path.dirname(parent)), [os.path.realpath(parent)]
        )
        if is_results or is_loop or "pyvenv.cfg" in names:
            subfolders.clear()
            continue
        subfolders[:] = sorted(n for n in subfolders if not n.startswith((".", "__pycache__")))
        yield parent, [os.path.join(parent, name) for name in names if not name.startswith(".")]


def subfolders_of(folder: str) -> list[str]:
    """Return a folder and those below it, up to a limit."""
    return [each for each, _ in itertools.islice(_walk(folder), _MOST_FOLDERS_SCANNED)]


def _included_files(part: Part) -> set[str]:
    """Return the files that `--include` names. A folder is cut off once it is past the limit."""
    found = set()
    for path in map(os.path.normpath, part.included):
        below = (file for _, files in _walk(path) for file in files)
        found |= set(itertools.islice(below, limits.PLUGIN_FILES + 1))
        found.add(path)
    return set(filter(os.path.isfile, found))


class Reach:
    """The files that a part reaches, by all that is known so far. Paths are absolute."""

    def __init__(self, part: Part, watch_log: WatchLog, mentioned: set[str]) -> None:
        self._part = part
        self._own_folder = os.path.normpath(part.folder)
        events = watch_log.read()
        self.opened = self._existing(events["read"])
        self.written = self._existing(events["wrote"])
        self.by_absolute_path: set[str] = set()
        self._read_unseen: set[str] = set()
        self.required: set[str] = set(part.imports)
        """The top-level modules that its code imports outside any `try`."""
        self._imported: set[str] = set(part.imports)

        self._words: set[str] = set()
        """The names that its Python code uses."""
        self._uncalled: list[tuple[str, str, set[str]]] = []
        """Functions whose names are not among those yet: each one's name, folder and texts."""

        self._searched = sorted(events["searched"])
        folders = [part.folder, *part.search_folders, *part.included, *self._searched]
        self._search_folders = [os.path.normpath(each) for each in folders]
        if part.kind == "octave":
            self._search_folders += [f for each in part.included for f in subfolders_of(each)]

        self.files = _included_files(part)
        if part.kind != "function":
            self.files.add(os.path.normpath(part.entry))
        own = {p for p in self.opened if self._is_own(p) or p.endswith(CODE_SUFFIXES)}
        self.files |= {path for path in own if not holds_secrets(path)}
        self.files |= self._data_named({*mentioned, *part.texts}, self._own_folder)
        self._follow_code()
        self.elsewhere = (self.opened | self._read_unseen) - self.files
        own_names = {name.partition(".")[0] for path in self.files for name in Path(path).parts}
        self.packages = (self._imported & events["loaded"]) - own_names - sys.stdlib_module_names
        self.packages.discard("foha_dist")

    def _is_own(self, path: str) -> bool:
        return is_within(path, [self._own_folder])

    def _existing(self, paths: Iterable[str]) -> set[str]:
        """Return those that are files and not incidental, as spelt from the part's folder."""
        found = set()
        for path in filter(os.path.isfile, paths):
            real = os.path.join(os.path.realpath(os.path.dirname(path)), os.path.basename(path))
            found.add(real if self._is_own(real) and not self._is_own(path) else path)
        return {path for path in found if not is_incidental(path, self._own_folder)}

    def _data_named(self, texts: set[str], beside: str) -> set[str]:
        """Return the part's own files that these texts may name, in code that is in `beside`."""
        folders = {beside, self._own_folder, self._part.working_folder}
        if self._part.kind == "octave":  # `load` looks along the path
            folders.update(self._search_folders)
        # A path is often built in steps, of which one names a subfolder.
        subfolders = {os.path.join(beside, text) for text in texts if text.isidentifier()}
        folders.update(filter(os.path.isdir, subfolders))
        found = set()
        for text in texts:
            named = self._existing(files_named(text, folders))
            # A log or an empty marker is the plugin's only if it is seen to need it.
            named = {p for p in named if not p.endswith(_LOG_SUFFIXES) and os.path.getsize(p)}
            # Code belongs to the part wherever it lies, and so does data beside it for `load`.
            found |= {p for p in named if self._is_own(p) or self._is_on_octaves_path(p)}
            is_octave = self._part.kind == "octave"
            self._read_unseen |= {p for p in named if is_octave or p.endswith(UNSEEN_SUFFIXES)}
            if os.path.isabs(text):
                self.by_absolute_path |= named
        return found

    def _is_on_octaves_path(self, path: str) -> bool:
        return self._part.kind == "octave" and os.path.dirname(path) in self._search_folders

    def _follow_code(self) -> None:
        """Add what the code names, and what that names in turn."""
        done: set[str] = set()
        while unread := sorted(self.files - done):
            done.update(unread)
            for path in unread:
                if path.endswith(".py") or self._is_entry(path, "python"):
                    self._follow_python(path)
                elif path.endswith(".m") or self._is_entry(path, "octave"):
                    self._follow_octave(path)
            for name, folder, texts in self._uncalled:
                if name in self._words:
                    self.files |= self._data_named(texts, folder)
            self._uncalled = [each for each in self._uncalled if each[0] not in self._words]

    def _is_entry(self, path: str, kind: str) -> bool:
        return self._part.kind == kind and path == os.path.normpath(self._part.entry)

    def _follow_python(self, path: str) -> None:
        """Add the modules and data that one Python file names, and note its packages."""
        named = python_code.read_python(path)
        self._imported.update(name.partition(".")[0] for level, name in named.modules if not level)
        self.required |= named.required
        # The standard library comes before the part's own folder; see modules.py.
        named.modules = [
            (level, name)
            for level, name in named.modules
            if level or name.partition(".")[0] not in sys.stdlib_module_names
        ]
        modules = python_code.module_files(path, named, self._search_folders, self.opened)
        self.files |= self._existing(modules)
        beside = os.path.dirname(path)
        self.files |= self._data_named(named.files, beside)
        self._words |= named.words
        self._uncalled += [(name, beside, texts) for name, texts in named.in_functions.items()]

    def _follow_octave(self, path: str) -> None:
        """Add the functions and data that one .m file names."""
        named = octave_code.read_octave(path)
        if "addpath" in named.words and not self._searched:
            # No trial has ended, to show which folders it adds.
            self._search_folders += subfolders_of(self._own_folder)
        # The user's working folder comes last on the path.
        last = set(map(os.path.normpath, self._part.search_folders))
        first = [each for each in self._search_folders if each not in last]
        self.files |= self._existing(octave_code.function_files(path, named, first, sorted(last)))
        self.files |= self._data_named(named.files, os.path.dirname(path))
