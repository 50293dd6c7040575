"""A plugin's own modules, kept apart from other plugins' and from those of the user's session.

Python has one table of modules and one search path. So a plugin's are put in for the length of each
call, and taken out afterwards. Installed packages are shared, since most cannot be loaded twice.
"""

import importlib
import os
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType

from foha_dist.plugins.in_place import InPlace
from foha_dist.plugins.installed import (
    is_installed,
    is_standard,
    is_within,
    module_file,
    users_search_path,
)


class SourceLoader(SourceFileLoader):
    """Always compiles the source. A cached module can hide an edit that keeps the size and time."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _LoaderThen(SourceFileLoader):
    """Loads a module as usual, and then calls a function."""

    def __init__(self, name: str, path: str, then: Callable[[], None]) -> None:
        super().__init__(name, path)
        self._then = then

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        self._then()


class Modules:
    """The modules and search path of one part. Between `enter` and `leave` they are Python's."""

    def __init__(self, site: InPlace, after_torch: Callable[[], None]) -> None:
        """`after_torch` is called if the plugin is the first to import PyTorch, once it has."""
        self._after_torch = after_torch
        self._site = site
        self._own: dict[str, ModuleType] = {}
        self._path = self._first_search_path()
        self._callers = self._users_modules([site.own_folder, *users_search_path(site.own_folder)])
        """The modules of the user's that this process had imported, which may be out of date."""
        self._outer_path: list[str] = []
        self._hidden: dict[str, ModuleType] = {}
        self._count_on_entry = 0
        importlib.invalidate_caches()

    def _first_search_path(self) -> list[str]:
        """As for a script, the plugin's folder comes before installed packages.

        It comes last if the named file would then hide a package, as a `torch.py` would. The
        standard library is always first, since we may have imported any of it already.
        """
        site, part = self._site, self._site.part
        standard = [each for each in sys.path if is_standard(each)]
        installed = [each for each in sys.path if each not in standard]
        installed = [each for each in installed if is_installed(each, site.own_folder)]
        included = [each for each in part.included if not each.endswith(".py")]
        own = [site.place(each) for each in [part.folder, *part.search_folders]]
        last = [site.place(each) for each in included]
        namesake = PathFinder.find_spec(part.name.removesuffix(".py"), installed)
        if part.kind == "python" and namesake and namesake.origin:
            return [*standard, *installed, *own, *last]
        return [*standard, *own, *installed, *last]

    def _users_modules(self, folders: Sequence[str]) -> dict[str, ModuleType]:
        """Return the imported modules that lie in these folders and are not installed."""
        found = {}
        for name, module in list(sys.modules.items()):
            file = module_file(module)
            if not file or name in ("__main__", "__mp_main__") or not is_within(file, folders):
                continue
            if not is_installed(file, self._site.own_folder):
                found[name] = module
        return found

    def _own_folders(self) -> list[str]:
        """Return the folders in which the plugin finds code of its own, given its present path."""
        entries = (os.path.abspath(each) for each in sys.path)
        users = [each for each in entries if not is_installed(each, self._site.own_folder)]
        return [self._site.place(self._site.part.folder), *users]

    def enter(self) -> None:
        """Put the plugin's modules and path in place of this process's."""
        self._hidden = {
            name: sys.modules.pop(name)
            for name in (*self._callers, *self._own)
            if name in sys.modules
        }
        sys.modules.update(self._own)
        self._outer_path, sys.path = sys.path, self._path
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)
        self._count_on_entry = len(sys.modules)

    def leave(self) -> None:
        """Undo `enter`, keeping what the plugin has imported for its next call."""
        if len(sys.modules) != self._count_on_entry:
            self._own |= self._users_modules(self._own_folders())
            watch_log = self._site.watch_log
            if watch_log:
                watch_log.add("searched", *self._own_folders())
                watch_log.add("loaded", *{name.partition(".")[0] for name in list(sys.modules)})
        for name in self._own:
            sys.modules.pop(name, None)
        sys.modules.update(self._hidden)
        self._path, sys.path = sys.path, self._outer_path
        sys.meta_path.remove(self)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Find a module of the plugin's own, for `import`. Any other is left to Python."""
        site = self._site
        if path is None:
            # The plugin may have added one of its folders by the path that it has for the user.
            sys.path[:] = [site.search_place(os.fspath(each)) for each in sys.path]
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            stem = name.rpartition(".")[2]
            for folder in sys.path if path is None else path:
                site.require(os.path.abspath(os.path.join(folder, f"{stem}.py")))
                site.require(os.path.abspath(os.path.join(folder, stem, "__init__.py")))
            return None
        if name == "torch":
            spec.loader = _LoaderThen(name, spec.origin, self._after_torch)
            return spec
        if type(spec.loader) is not SourceFileLoader or is_installed(spec.origin, site.own_folder):
            return None
        spec.loader = SourceLoader(name, spec.origin)
        return spec
