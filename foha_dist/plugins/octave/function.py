"""`OctaveFunction`: the estimator in a .m file, as a Python function."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.errors import InputError
from foha_dist.files import write_atomically
from foha_dist.options import Signature
from foha_dist.plugins.bundle import text_digest
from foha_dist.plugins.finding.octave_code import declaration, read_octave
from foha_dist.plugins.finding.reach import subfolders_of
from foha_dist.plugins.in_place import InPlace
from foha_dist.plugins.installed import is_installed, is_within
from foha_dist.plugins.octave.process import OctaveError, OctaveLacks, OctaveProcess, literal
from foha_dist.plugins.octave.toolboxes import explain_undefined
from foha_dist.plugins.process_state import users_environment
from foha_dist.plugins.remarks import Channel
from foha_dist.plugins.source import read_source
from foha_dist.plugins.store import cache_folder
from foha_dist.plugins.workspace import Workspace

_HERE = Path(__file__).parent
_GENERATORS = ("rand", "randn", "rande", "randg", "randp")
_DRAWS_RANDOM_NUMBERS = {*_GENERATORS, "randi", "randperm", "sprand", "sprandn"}
_DRAWING = (
    *("figure", "plot", "plot3", "stem", "semilogx", "semilogy", "loglog", "imagesc", "mesh"),
    *("surf", "scatter", "bar", "subplot", "hold", "grid", "box", "axis", "xlim", "ylim", "xline"),
    *("yline", "xlabel", "ylabel", "zlabel", "title", "legend", "colorbar", "drawnow", "clf"),
    *("waitbar", "close"),
)
_DOES_NOTHING = "function varargout = {0}(varargin)\n  varargout = cell(1, nargout);\nend\n"
_NEEDS_KEYBOARD = "function varargout = {0}(varargin)\n  error('{0}: no keyboard here');\nend\n"
# Octave's own wording, for which it has no identifiers or fields.
_PARSE_ERROR = re.compile(r"parse error near line (\d+).*? file (.*?\.m)\s+(.*?)\s*(>>>|$)")
_UNDEFINED_NAME = re.compile(r"'(\w+)' undefined")
_NOT_INSTALLED = re.compile(r"load: unable to find file|.*package \S+ is not installed")
_OUT_OF_MEMORY = ("Octave:bad-alloc", "Octave:out-of-memory")


def _folder_holding(functions: dict[str, str]) -> str:
    """Write these functions, by name, to a folder in the cache, and return it."""
    folder = cache_folder() / "octave" / text_digest(repr(functions))
    for name, source in functions.items():
        path = folder / f"{name}.m"
        if not path.exists() or path.read_bytes() != source.encode():
            write_atomically(path, source)
    return str(folder)


def _is_octaves(path: str) -> bool:
    """Whether a path is in Octave itself, in a package of its, or among what we write for it."""
    if re.search(r"[\\/](share|lib\w*)[\\/](.*[\\/])?octave[\\/]", path):
        return True
    if any((folder / "packinfo").is_dir() for folder in (Path(path), Path(path).parent)):
        return True
    return is_within(path, [str(cache_folder() / "octave")])


class OctaveFunction:
    """`[angles, extras] = NAME(X, positions, spacing, D, ...)`. Further parameters are options.

    Its Octave starts when it is first needed, and again if it dies. Its owner closes it.
    """

    def __init__(self, site: InPlace, channel: Channel, name: str) -> None:
        self._site = site
        self._channel = channel
        self._who = name
        self._path = Path(site.place(site.part.entry))
        self._source = read_source(self._path)
        declared = declaration(self._source)
        if not declared or (len(declared.parameters) < 4 and "varargin" not in declared.parameters):
            raise InputError(
                f"{site.part.name}: it must begin `function angles = NAME(X, positions, "
                "spacing, D)`"
            )
        self._declared = declared
        self._options = [name for name in declared.parameters[4:] if name != "varargin"]
        self.takes = Signature(**dict.fromkeys(self._options))
        second_output = declared.outputs[1] if len(declared.outputs) > 1 else None
        self._has_extras = bool(second_output and re.search(rf"\b{second_output}\b", declared.body))
        self._process: OctaveProcess | None = None
        self._renamed_copy: str | None = None

    @property
    def version(self) -> str:
        """What enters the ids of its points.

        Releases up to 0.1.0 gave every trial the same random numbers, so a function that draws any
        must not take up the trials that they stored.
        """
        digest = self._site.part.digest
        if _DRAWS_RANDOM_NUMBERS.isdisjoint(read_octave(str(self._path)).words):
            return digest
        return f"{digest}-2"

    def start(self) -> None:
        """Start Octave if need be, and have it parse the file."""
        if self._process and self._process.is_alive:
            return
        self.close()
        variables = users_environment()
        if isinstance(self._site, Workspace):  # for redirected/
            variables["FOHA_WORKSPACE"] = self._site.base
            variables["FOHA_OWN_FOLDER"] = self._site.own_folder
            variables["FOHA_LINKED_FOLDERS"] = "\n".join(self._site.linked)
        if self._site.watch_log:
            variables["FOHA_WATCHED"] = "1"
        self._process = OctaveProcess(variables, self._record_folder)
        try:
            self._raise_any_error(self._ask(self._setup_command()))
        except OctaveError as error:
            self.close()
            raise InputError(str(error)) from None

    def _setup_command(self) -> str:
        """Return the command that sets the path, and makes `estimator` a handle to the function."""
        site, part = self._site, self._site.part
        included = [each for path in part.included for each in subfolders_of(site.place(path))]
        included = [each for each in included if not re.search(r"[\\/]([+@]|private$)", each)]
        no_keyboard = {name: _NEEDS_KEYBOARD.format(name) for name in ("input", "keyboard")}
        first = [_folder_holding(no_keyboard), str(_HERE / "redirected"), *included]
        first.append(site.place(part.folder))
        name = self._path.stem
        if self._path.suffix != ".m" or not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
            name = self._declared.name
        if name != self._path.stem or self._path.suffix != ".m" or self._is_in_other_encoding():
            self._renamed_copy = _folder_holding({name: self._source})
            first.append(self._renamed_copy)
        last = [*map(site.place, part.search_folders), str(_HERE / "supplied")]
        no_drawing = _folder_holding({each: _DOES_NOTHING.format(each) for each in _DRAWING})
        return "".join(
            [
                "standard_path = strsplit(path(), pathsep());",
                f"if isempty(available_graphics_toolkits()), addpath({literal(no_drawing)}); end;",
                *(f"builtin('addpath', {literal(folder)});" for folder in first),
                *(f"builtin('addpath', {literal(folder)}, '-end');" for folder in last),
                f"nargin('{name}'); estimator = @{name};",
                f"working_folder = {literal(site.place(part.working_folder))};",
            ]
        )

    def _is_in_other_encoding(self) -> bool:
        return self._path.read_bytes().startswith((b"\xff\xfe", b"\xfe\xff"))

    def __call__(
        self, snapshots: np.ndarray, array: SensorArray, sources: int | None, /, **options: Any
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Return the angles and extras. An option left out is [], or not passed if it is last."""
        self.start()
        self._site.begin_call()
        values = [options.get(name) for name in self._options]
        while values and values[-1] is None:
            values.pop()
        rest = ", ".join(map(literal, [array.spacing, sources, *values]))
        call = f"estimator(X, {literal(array.positions)}', {rest});"
        before = "if ~strcmp(pwd(), working_folder), builtin('cd', working_folder); end;"
        for generator in _GENERATORS:  # equal seeds would tie the generators to each other
            before += f"{generator}('state', {self._channel.seed(generator)});"

        reply = None
        if self._has_extras:
            reply = self._ask(f"{before} [angles, extras] = {call}", snapshots)
        if reply is None or reply["error"]:  # the error may be that it left the extras unset
            reply = self._ask(f"{before} angles = {call}", snapshots)
        self._pass_on_remarks(reply)
        self._record_search_path()
        self._raise_any_error(reply)
        if reply["unreadable"]:
            raise TypeError(
                f"the estimator must return real angles, not a {reply['unreadable'][0]}; "
                "a struct of numbers may be its second output"
            )
        extras: dict[str, Any] = dict.fromkeys(reply["skipped"])
        for line in reply["extra"]:
            value, _, name = line.partition(" ")
            extras[name] = float(value.replace("NA", "nan"))
        pairs = np.array(reply["angles"][0].replace("NA", "nan").split(), float)
        return pairs.view(complex), extras

    def _ask(self, command: str, snapshots: np.ndarray | None = None) -> dict[str, list[str]]:
        assert self._process
        try:
            return self._process.ask(command, snapshots)
        except BaseException:  # its replies would now be out of step
            self.close()
            raise

    def _pass_on_remarks(self, reply: dict[str, list[str]]) -> None:
        """Give the channel what a call printed, and its last warning: Octave keeps no other."""
        self._channel.printed(self._who, reply["printed"][0])
        for line in reply["warning"]:
            identifier, _, message = line.partition("|")
            kind = identifier or re.sub(r"[-+.\d]+", "", message)[:60]
            self._channel.say(self._who, "warned", kind, message)

    def _record_folder(self, folder: str) -> None:
        if self._site.watch_log and os.path.isdir(folder) and not _is_octaves(folder):
            self._site.watch_log.add("searched", os.path.normpath(folder))

    def _record_search_path(self) -> None:
        """Tell a watcher of the folders on Octave's path, which not only `addpath` can change."""
        if self._site.watch_log:
            added = "setdiff(strsplit(path(), pathsep()), standard_path)"
            self._ask(f"for f = {added}, say('folder', make_absolute_filename(f{{1}})); end")

    def _own_name(self, file: str) -> str | None:
        """Return a file's path from the plugin's folder, or None if it is Octave's or ours."""
        site = self._site
        if self._renamed_copy and is_within(file, [self._renamed_copy]):
            return site.part.name
        if not file or _is_octaves(file) or is_installed(file, site.own_folder):
            return None
        return os.path.relpath(file, site.place(site.part.folder))

    def _raise_any_error(self, reply: dict[str, list[str]]) -> None:
        """Raise what Octave reported, with its place in the user's own files."""
        if not reply["error"]:
            return
        identifier, _, cause = reply["error"][0].partition("|")
        cause = " ".join(cause.split())
        frames = [line.partition(" ")[::2] for line in reply["frame"]]  # innermost first
        parse_error = _PARSE_ERROR.match(cause)
        if parse_error:
            frames.insert(0, (parse_error[1], parse_error[2]))
            cause = parse_error[3]
        missing = self._site.find_missing(cause)
        if missing:
            self._channel.say(self._who, "missing", missing.path, missing.path)
            raise missing
        undefined = _UNDEFINED_NAME.match(cause)
        toolbox = explain_undefined(undefined[1]) if undefined else None
        is_lacking = toolbox or identifier in _OUT_OF_MEMORY or _NOT_INSTALLED.match(cause)
        cause = toolbox or cause

        named = [(self._own_name(file), int(line)) for line, file in frames]
        places = [f"{name}:{line}" for name, line in named if name and line > 0]
        place = places[0] if places else self._site.part.name
        trace = "".join(f"  in {each}\n" for each in reversed(places))
        self._channel.say(self._who, "raised", place, f"{trace}error: {cause}")
        kind = OctaveLacks if is_lacking else OctaveError
        raise kind(f"{place}: {self._channel.readable(cause)}")

    def close(self) -> None:
        """End its Octave, if it has one."""
        process, self._process = self._process, None
        if process:
            process.close()
