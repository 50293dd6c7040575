"""All that a job may name: what is built in, and what its plugins define."""

import contextlib
import dataclasses
import importlib.util
import logging
import os
import socket
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from foha_dist.arrays.catalogue import CATALOGUE, Family, canonical
from foha_dist.errors import FohaError, InputError
from foha_dist.estimation.method import Method
from foha_dist.estimation.methods import METHODS
from foha_dist.plugins.adapters import Adapter, SceneFunction
from foha_dist.plugins.finding.watching import WatchLog
from foha_dist.plugins.guest import Guest
from foha_dist.plugins.in_place import InPlace, NotInBundle
from foha_dist.plugins.installed import is_installed
from foha_dist.plugins.modules import SourceLoader
from foha_dist.plugins.octave.function import OctaveFunction
from foha_dist.plugins.plugin import Part, Plugin
from foha_dist.plugins.process_state import generators_restored
from foha_dist.plugins.remarks import Channel, show_new
from foha_dist.plugins.store import FileStore
from foha_dist.plugins.workspace import Workspace
from foha_dist.signals.sources import SIGNALS
from foha_dist.wording import in_words

_Tables = dict[str, dict[str, Any]]
"""Things by name, under each of `_KINDS`."""

_KINDS = ("arrays", "estimators", "signals", "distortions")
# A plugin has never been able to use these names. Any other may have been a plugin's before it was
# built in, so a plugin's takes its place. New names therefore do not belong here.
_RESERVED = {
    "arrays": {
        *("foha-na", "foha-cna", "foha", "searched", "ula", "nested", "coprime", "cna"),
        *("fl-na", "se-fl-na", "fo-fractal-na", "sd-fosa-na", "sd-fosa-cna-na", "fo-sde-na"),
    },
    "estimators": {"ss-music", "cumulant-fit", "ss-esprit", "coarray-music"},
    "signals": {"bpsk", "qpsk", "8psk", "16qam", "uniform", "laplace", "exponential", "gaussian"},
    "distortions": {"none"},
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Registry:
    """Each kind of thing that a job may name, by name."""

    arrays: Mapping[str, Family]
    estimators: Mapping[str, Method]
    signals: Mapping[str, SceneFunction]
    distortions: Mapping[str, SceneFunction]
    channel: Channel | None = None
    """The way to its plugins, if it has any."""


BUILT_IN = Registry(
    arrays=CATALOGUE,
    estimators=METHODS,
    signals=dict.fromkeys(SIGNALS, SceneFunction()),
    distortions={"none": SceneFunction()},
)


class NotLoaded(InputError):
    """A part's code raised while it was being loaded."""

    missing_file: str | None = None
    """The file of its own that its frozen copy lacks, if that was the cause."""


class MachineLacks(FohaError):
    """This machine cannot run a plugin that ran on the user's."""


def require_packages(plugin: Plugin) -> None:
    """Name any package that this machine lacks now, and not at the trial that imports it."""
    for part in plugin.parts:
        needs = part.frozen.needs if part.frozen else []
        if part.pickled:
            needs = [*needs, "cloudpickle"]
        lacking = [n for n in needs if n not in sys.modules and not importlib.util.find_spec(n)]
        if lacking:
            raise MachineLacks(
                f"{socket.gethostname()} lacks {in_words(lacking)}, which {part.name} imports; "
                f"install that there, for {sys.executable}"
            )


def _import_file(path: str, digest: str) -> types.ModuleType:
    """Run a Python file as a new module.

    It has its own name if that is free, so that its helpers and a pool's processes can import it.
    """
    name = Path(path).stem
    spec = None if "." in name or name in sys.modules else importlib.util.find_spec(name)
    if not (spec and spec.origin == path):
        name = f"foha_plugin_{digest}"
    spec = importlib.util.spec_from_file_location(name, path, loader=SourceLoader(name, path))
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    spec.loader.exec_module(module)
    return module


def _load(guest: Guest, channel: Channel, function: Callable[[], Any]) -> Any:
    """Run a part's code for the first time. What it raises is reported with its line."""
    site, part = guest.site, guest.site.part
    try:
        return guest.call(part.name, "load", function)
    except NotInBundle as error:
        failure = NotLoaded(f"{part.name}: {error}")
        failure.missing_file = error.path
        raise failure from None
    except (Exception, SystemExit) as error:
        places = [
            (each.filename, each.lineno) for each in traceback.extract_tb(error.__traceback__)
        ]
        if isinstance(error, SyntaxError):  # the file at fault has no frame
            places.append((error.filename or site.place(part.entry), error.lineno))
        own = [
            f"{os.path.relpath(file, site.place(part.folder))}:{line or 1}: "
            for file, line in places
            if os.path.isabs(file) and not is_installed(file, site.own_folder)
        ]
        where = "".join(own) or f"{part.name}: "
        cause = channel.readable(f"{where}{type(error).__name__}: {error}")
        if part.frozen and isinstance(error, ImportError):  # it did load where it was frozen
            raise MachineLacks(f"on {socket.gethostname()}, {cause}") from error
        raise NotLoaded(cause) from error


def _python_tables(guest: Guest, channel: Channel) -> _Tables:
    """Run a Python file, and wrap the functions in its ARRAYS, ESTIMATORS and so on."""
    part = guest.site.part
    path = guest.site.place(part.entry)
    module = _load(guest, channel, lambda: _import_file(path, part.digest))
    adapter = Adapter(part.digest, channel, guest.call)
    wrappers: list[Callable[[Any, str], Any]]
    wrappers = [adapter.array, adapter.estimator, adapter.signal, adapter.distortion]
    tables: _Tables = {}
    for kind, wrap in zip(_KINDS, wrappers, strict=True):
        given = getattr(module, kind.upper(), {})
        if isinstance(given, dict) and all(map(callable, given.values())):
            named = {canonical(str(name)): function for name, function in given.items()}
            tables[kind] = {name: wrap(function, name) for name, function in named.items()}
            continue
        cause = f"{part.name}: {kind.upper()} must be a dict from names to functions"
        if kind in ("arrays", "estimators") or not any(tables.values()):
            raise InputError(cause)
        # The first release gave no meaning to SIGNALS and DISTORTIONS, so they may be the user's.
        if not part.frozen:  # it has been said by then
            log.warning("%s, so it is ignored", cause)
    if not any(tables.values()):
        raise InputError(
            f"{part.name}: a plugin must define ESTIMATORS, ARRAYS, SIGNALS or DISTORTIONS"
        )
    return tables


def _function_tables(guest: Guest, channel: Channel) -> _Tables:
    """Return the one estimator that was given as a function."""
    from foha_dist.plugins.functions import unpickle_function

    part = guest.site.part
    function = part.function
    if function is None:
        assert part.pickled
        content = FileStore().path(part.pickled).read_bytes()
        function = _load(guest, channel, lambda: unpickle_function(content))
    name = canonical(part.name)
    return {
        "estimators": {name: Adapter(part.digest, channel, guest.call).estimator(function, name)}
    }


def _make_way(name: str, table: dict[str, Any], kept: set[str]) -> None:
    """Remove the entries that a job could spell as `name`, with or without hyphens."""
    for other in table.keys() - kept:
        if other.replace("-", "") == name.replace("-", ""):
            del table[other]


class LoadedPlugin:
    """A plugin that is ready to be called, in this process. Its owner closes it.

    This machine's store must have the files of the parts that are frozen.
    """

    def __init__(self, plugin: Plugin) -> None:
        self.token = plugin.token
        self._channel = Channel()
        self._sites: list[InPlace] = []
        self._cleanup = contextlib.ExitStack()
        try:
            self._cleanup.enter_context(generators_restored())
            self.names = self._join(plugin)
        except BaseException:
            self.close()
            raise

    def _join(self, plugin: Plugin) -> Registry:
        """Load each part, and add its names to those that are built in."""
        known = {kind: dict(getattr(BUILT_IN, kind)) for kind in _KINDS}
        defined_in: dict[str, dict[str, str]] = {kind: {} for kind in _KINDS}
        for number, part in enumerate(plugin.parts):
            watch_log = WatchLog(plugin.watch_folder, number) if plugin.watch_folder else None
            for kind, table in self._tables(self._open_site(part, watch_log)).items():
                files = defined_in[kind]
                for name, thing in table.items():
                    if name in files:
                        raise InputError(f"{files[name]} and {part.name} both define `{name}`")
                    if name in _RESERVED[kind]:
                        raise InputError(f"{part.name}: `{name}` is built in; choose another name")
                    _make_way(name, known[kind], kept={*_RESERVED[kind], *files})
                    known[kind][name] = thing
                    files[name] = part.name
        return Registry(**known, channel=self._channel)

    def _open_site(self, part: Part, watch_log: WatchLog | None) -> InPlace:
        """Return where a part is to run: a new workspace if it is frozen."""
        site = Workspace(part, FileStore()) if part.frozen else InPlace(part, watch_log)
        if isinstance(site, Workspace):
            self._channel.workspaces.append(site.base)
        self._cleanup.callback(site.close)
        self._sites.append(site)
        return site

    def _tables(self, site: InPlace) -> _Tables:
        """Load one part, and return what it defines."""
        if site.part.kind == "octave":
            name = canonical(Path(site.part.name).stem)
            function = OctaveFunction(site, self._channel, name)
            self._cleanup.callback(function.close)
            method = Adapter(function.version, self._channel).estimator(
                function, name, function.takes
            )
            return {"estimators": {name: dataclasses.replace(method, start=function.start)}}
        guest = Guest(site, self._channel)
        self._cleanup.callback(guest.close)
        if site.part.kind == "function":
            return _function_tables(guest, self._channel)
        return _python_tables(guest, self._channel)

    def return_outputs(self) -> None:
        """Move what its parts have written to the user's folders."""
        for site in self._sites:
            site.return_outputs()

    def close(self) -> None:
        """End its processes, and remove its workspaces."""
        self._cleanup.close()


@contextlib.contextmanager
def open_registry(plugin: Plugin | None, *, aloud: bool = False) -> Iterator[Registry]:
    """Give the built-in names with those of the plugin, which is loaded for the block.

    If `aloud`, whatever the plugin has said is shown at the end.
    """
    if plugin is None:
        yield BUILT_IN
        return
    with contextlib.closing(LoadedPlugin(plugin)) as loaded:
        try:
            yield loaded.names
        finally:
            if aloud and loaded.names.channel:
                show_new(loaded.names.channel.take(), shown=set())
