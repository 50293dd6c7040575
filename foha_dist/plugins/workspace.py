"""`Workspace`: the private copy from which a frozen part runs. in_place.py explains its methods.

It is a temporary folder under which the user's absolute paths are repeated, so that
/home/me/study/net.py becomes WORKSPACE/home/me/study/net.py. It holds:

- the files of the bundle, as they were when it was frozen;
- nothing else from the plugin's own folder. A file that was not found is therefore missing, with an
  error that names `--include`, and is never out of date;
- links to what lies around that folder, so that `../data` is read from where it is;
- links for the files that the plugin writes, so that those land where the user expects.

The links exist only on a machine that has the user's folders. Each process has a workspace of its
own, so nothing that a plugin does to it can reach another process or a later run.
"""

import contextlib
import itertools
import os
import re
import shutil
import tempfile
from pathlib import Path, PurePosixPath

from foha_dist import locks
from foha_dist.errors import FohaError
from foha_dist.files import writing
from foha_dist.plugins.bundle import File
from foha_dist.plugins.finding.watching import holds_secrets, is_incidental
from foha_dist.plugins.in_place import InPlace, NotInBundle
from foha_dist.plugins.installed import is_installed, is_within
from foha_dist.plugins.plugin import Part
from foha_dist.plugins.store import FileStore, cache_folder

_LEVELS_LINKED = 3
"""How many folders above the bundle's root have their other contents linked."""
_MOST_LINKS = 2000  # for each folder
_LARGEST_COPY_BYTES = 1 << 20  # a larger file shares the store's disk space, by a hard link
_HDF5_SUFFIXES = (".h5", ".hdf5", ".nc")
_QUOTED_OR_BARE_WORD = re.compile(r"'([^']+)'|\"([^\"]+)\"|([^\s'\",:;()]+)")


def _remove_abandoned(parent: Path) -> None:
    """Remove the workspaces of processes that were killed, as Ray's workers are at the end."""
    for marker in parent.glob("*/ready"):
        with contextlib.suppress(OSError, locks.Busy):
            with locks.locked(marker.with_name("lock"), patience=0):
                marker.unlink()
            shutil.rmtree(marker.parent)


class Workspace(InPlace):
    """A private copy of a frozen part, made from a store that has all its files."""

    def __init__(self, part: Part, store: FileStore) -> None:
        super().__init__(part)
        assert part.frozen
        self._frozen = part.frozen
        self._is_users_machine = os.path.isabs(part.folder) and os.path.isdir(part.folder)
        self._files = {
            os.path.normpath(PurePosixPath(part.frozen.root, file.path)): file
            for file in part.frozen.bundle.files
        }
        self._verified: dict[str, tuple[int, int]] = {}  # originals found unchanged, with times
        self.linked: set[str] = set()
        """The folders outside the plugin's own that are repeated here, with links in them."""
        self._copied_at: dict[str, int] = {}  # the time of each file's copy, by its original
        self._cleanup = contextlib.ExitStack()

        parent = cache_folder() / "workspaces"
        with writing(parent):
            parent.mkdir(exist_ok=True)
            _remove_abandoned(parent)
            folder = Path(tempfile.mkdtemp(dir=parent))
            self._cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
            self._cleanup.enter_context(locks.locked(folder / "lock"))
            (folder / "ready").touch()
            self.base = str(folder / "copy")
            self._fill(store)

    def _fill(self, store: FileStore) -> None:
        """Copy the bundle's files, and make the folders and links around them."""
        for original, file in self._files.items():
            # Octave and HDF5 can write to a file unseen, which would change the store's as well.
            is_safe_to_share = self.part.kind != "octave" and not original.endswith(_HDF5_SUFFIXES)
            _copy(store.path(file), Path(self.place(original)), file, may_share=is_safe_to_share)
            self._copied_at[original] = os.stat(self.place(original)).st_mtime_ns
        working_folder = os.path.normpath(self.part.working_folder)
        search_folders = [os.path.normpath(each) for each in self.part.search_folders]
        for folder in (self.own_folder, working_folder, *search_folders):
            os.makedirs(self.place(folder), exist_ok=True)

        root = Path(self._frozen.root)
        folders = {str(each) for path in self._files for each in Path(path).parents}
        folders = {each for each in folders if is_within(each, [str(root)])}
        folders |= {str(each) for each in itertools.islice(root.parents, _LEVELS_LINKED)}
        folders |= {self.own_folder, working_folder, *search_folders}
        self.linked = {each for each in folders if not self._is_own(each)}
        if self._is_users_machine:
            for folder in sorted(folders):
                self._furnish(folder)
            for output in self._frozen.outputs:
                self._link(os.path.normpath(output))

    def _furnish(self, folder: str) -> None:
        """Link a folder's other contents or, in the plugin's own, repeat its subfolders empty."""
        with contextlib.suppress(OSError), os.scandir(folder) as entries:
            for entry in itertools.islice(entries, _MOST_LINKS):
                if not self._is_own(folder):
                    # Octave would find a function here that is in no bundle.
                    if not entry.name.endswith(".m"):
                        self._link(entry.path)
                elif entry.is_dir() and not entry.name.startswith((".", "__")):
                    os.makedirs(self.place(entry.path), exist_ok=True)

    def _link(self, original: str) -> None:
        with contextlib.suppress(OSError):  # it is there already, or this system has no links
            os.makedirs(os.path.dirname(self.place(original)), exist_ok=True)
            os.symlink(original, self.place(original))

    def _is_own(self, original: str) -> bool:
        return is_within(original, [self.own_folder])

    def place(self, path: str) -> str:
        steps = PurePosixPath(path.replace(os.sep, "/")).parts
        top = steps[0].strip("/:")  # empty, or a drive's letter
        return os.path.normpath(os.path.join(self.base, top, *steps[1:]))

    def original(self, path: str) -> str:
        """Undo `place`. A path outside the workspace is returned as it is."""
        if not is_within(path, [self.base]):
            return path
        rest = path.removeprefix(self.base)
        return f"{rest[1]}:{rest[2:]}" if os.name == "nt" and rest else rest

    def search_place(self, folder: str) -> str:
        path = os.path.abspath(folder)
        is_copied = self._is_own(path) or path in self.linked
        if is_within(path, [self.base]) or not is_copied or is_installed(path, self.own_folder):
            return folder
        return self.place(path)

    def begin_call(self) -> None:
        super().begin_call()
        for original in self._frozen.by_absolute_path:
            self._require_unchanged(os.path.normpath(original))

    def on_read(self, path: str) -> None:
        if path in self._files:
            self._require_unchanged(path)
        elif not is_within(path, [self.base]):
            self.require(path)
        elif not os.path.lexists(path):
            self.on_absent(path)

    def on_absent(self, path: str) -> None:
        original = self.original(path)
        if original != path and os.path.isfile(original):
            self.require(original)
            if not is_incidental(original, self.own_folder):
                self._link(original)  # the plugin has written it during this run

    def on_write(self, path: str) -> None:
        """See that a write goes to the user's folder, and never changes the bundle or the store."""
        original = self.original(path)
        if original == path or is_incidental(original, self.own_folder):
            return
        if original in self._files:
            if os.path.exists(path) and os.stat(path).st_nlink > 1:
                shutil.copyfile(path, f"{path}~")
                os.replace(f"{path}~", path)
        elif self._is_users_machine and os.path.isdir(os.path.dirname(original)):
            self._link(original)

    def on_create(self, path: str) -> None:
        """A link would count as the file, so there is one only if the user has that file."""
        if os.path.lexists(self.original(path)):
            self.on_write(path)

    def _is_output(self, path: str) -> bool:
        """Whether a path in the workspace stands for a user's file that the plugin may write."""
        original = self.original(path)
        if original == path or original in self._files or not self._is_users_machine:
            return False
        is_beyond_a_link = os.path.realpath(os.path.dirname(path)) != os.path.dirname(path)
        return not (is_beyond_a_link or is_incidental(original, self.own_folder))

    def on_rename(self, source: str, target: str) -> None:
        """Move the user's file, and leave a link to it, which the plugin's own call then moves."""
        if self._is_output(source) and self._is_output(target) and os.path.isfile(source):
            real = self.original(source) if os.path.islink(source) else source
            shutil.move(real, self.original(target))
            with contextlib.suppress(FileNotFoundError):
                os.unlink(source)
            os.symlink(self.original(target), source)

    def on_remove(self, path: str) -> None:
        """Remove the user's file along with our link to it."""
        if self._is_output(path) and os.path.islink(path):
            os.unlink(self.original(path))

    def _require_unchanged(self, original: str) -> None:
        """Check a file of the bundle that the plugin reads by its absolute path, from its place."""
        try:
            status = os.stat(original)
        except OSError:
            return  # opening it will say so
        times = status.st_mtime_ns, status.st_ctime_ns
        if self._verified.get(original) != times:
            if not self._files[original].is_at(Path(original)):
                self.missing = NotInBundle(
                    original,
                    "has changed during the run, and the plugin reads it by that path; one that "
                    "starts from the plugin's own file would reach the frozen copy",
                )
                raise self.missing
            self._verified[original] = times

    def require(self, path: str) -> None:
        original = self.original(path)
        if original in self._files or not self._is_own(original):
            return
        if is_incidental(original, self.own_folder) or holds_secrets(original):
            return
        if os.path.lexists(self.place(original)):
            return
        # A file that is newer than the bundle is one that the plugin has written.
        if os.path.isfile(original) and os.stat(original).st_ctime < self._frozen.at:
            cause = "was not found when the plugin was frozen; name it with --include"
            self.missing = NotInBundle(original, cause)
            raise self.missing

    def find_missing(self, message: str) -> NotInBundle | None:
        """Compiled libraries and Octave open files unseen, but name them if they are missing."""
        folders = [self.part.working_folder, self.own_folder]
        for match in _QUOTED_OR_BARE_WORD.finditer(message[:2000]):
            word = match[1] or match[2] or match[3]
            for folder, suffix in itertools.product(folders, ("", ".m", ".mat")):
                try:
                    self.require(os.path.normpath(os.path.join(folder, word + suffix)))
                except NotInBundle as error:
                    return error
        return None

    def return_outputs(self) -> None:
        """Octave and compiled libraries write unseen, so their files are first in the workspace."""
        if not self._is_users_machine:
            return
        for folder, subfolders, names in os.walk(self.base):
            subfolders[:] = [each for each in subfolders if each != "__pycache__"]
            for name in names:
                path = os.path.join(folder, name)
                if not os.path.islink(path):
                    with contextlib.suppress(OSError):
                        self._return_output(path, self.original(path))

    def _return_output(self, path: str, original: str) -> None:
        """Give the user one file, if it is new or rewritten. None of theirs is overwritten."""
        if original not in self._files:
            os.makedirs(os.path.dirname(original), exist_ok=True)
            os.symlink(shutil.move(path, _free_name(original)), path)
            return
        status = os.stat(path)
        if status.st_nlink == 1 and status.st_mtime_ns != self._copied_at[original]:
            self._copied_at[original] = status.st_mtime_ns
            if not self._files[original].is_at(Path(path)):
                shutil.copyfile(path, f"{original}.rewritten")

    def close(self) -> None:
        self.return_outputs()
        self._cleanup.close()


def _free_name(path: str) -> str:
    """Return `path`, or if that is taken, the first of path.1, path.2 and so on that is not."""
    numbered = (f"{path}.{number}" for number in itertools.count(1))
    return next(each for each in itertools.chain([path], numbered) if not os.path.lexists(each))


def _copy(source: Path, target: Path, file: File, *, may_share: bool) -> None:
    """Put a file from the store into a workspace."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if may_share and file.size > _LARGEST_COPY_BYTES:
        with contextlib.suppress(OSError):
            os.link(source, target)
    if not target.exists():
        try:
            shutil.copyfile(source, target)
        except FileNotFoundError:
            raise FohaError(f"the cache has lost its copy of {file.path}; run again") from None
    target.chmod(0o755)  # it may be a program that the plugin runs
