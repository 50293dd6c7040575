"""What a Python file names: the modules that it imports, and text that may be a file's name.

Reading finds what a first trial may not reach, such as an import in a branch for low SNR. It may
find too much, which costs a needless recomputing, or too little, which gives an error. Neither can
give a wrong result.
"""

import ast
import contextlib
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from foha_dist.plugins.finding.file_names import UNKNOWN, with_unknowns

_JOINS = {"join", "joinpath", "Path", "PurePath", "str", "fspath", "abspath", "with_name"}
_WRITES = re.compile(r"(im)?(save|write|dump|to_|export|touch|unlink|remove|FileHandler)\w*")
_WRITING_MODE = re.compile(r"[bt]?[wax][bt+]*")


@dataclass
class Named:
    """What one file names."""

    modules: list[tuple[int, str]] = field(default_factory=list)
    """Each with its number of leading dots."""
    required: set[str] = field(default_factory=set)
    """The top-level modules that it imports outside any `try`."""
    files: set[str] = field(default_factory=set)
    """Text that may name a file that it reads."""
    in_functions: dict[str, set[str]] = field(default_factory=dict)
    """The same for each top-level function, apart from `files`, since nothing may call it."""
    words: set[str] = field(default_factory=set)
    """The names that it uses, and any text that could be one."""
    passed: set[str] = field(default_factory=set)
    """The texts that are passed whole to a function, as in `np.load("w.npy")`."""


def _called(call: ast.Call) -> str:
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")


def _writes(call: ast.Call) -> bool:
    """Whether a call's name or mode says that the file that it is given is an output."""
    if _called(call) in ("open", "File"):
        modes = [*call.args, *(each.value for each in call.keywords if each.arg == "mode")]
        return any(_WRITING_MODE.fullmatch(_text(each)) for each in modes)
    return bool(_WRITES.fullmatch(_called(call)))


def _text(node: ast.AST) -> str:
    """Return the text or path that an expression builds, with UNKNOWN for what cannot be told."""
    match node:
        case ast.Constant(value=str(text)):
            return text
        case ast.JoinedStr(values=values):
            return "".join(map(_text, values))
        case ast.BinOp(op=ast.Add()):
            return _text(node.left) + _text(node.right)
        case ast.BinOp(op=ast.Div()):
            return f"{_text(node.left)}/{_text(node.right)}"
        case ast.BinOp(op=ast.Mod()):
            return with_unknowns(_text(node.left))
        case ast.Call(func=ast.Attribute(attr="format", value=template)):
            return with_unknowns(_text(template))
        case ast.Call(args=[_, *_]) if _called(node) in _JOINS:
            return "/".join(map(_text, node.args))
    return UNKNOWN


def _never_runs(node: ast.If) -> bool:
    """Whether the body of an `if` is for running the file as a script, or for a type checker."""
    test = ast.unparse(node.test)
    return test in ("__name__ == '__main__'", "TYPE_CHECKING", "typing.TYPE_CHECKING")


class _Reader:
    """Walks the tree of one file."""

    def __init__(self, tree: ast.Module) -> None:
        self.named = Named()
        writes = [node for node in ast.walk(tree) if isinstance(node, ast.Call) and _writes(node)]
        self._output_variables = {
            node.id
            for call in writes
            for node in (*call.args, getattr(call.func, "value", None))
            if isinstance(node, ast.Name)
        }
        for node in tree.body:
            self._texts = self.named.files
            if isinstance(node, ast.FunctionDef) and not node.decorator_list:
                self._texts = self.named.in_functions.setdefault(node.name, set())
            self._visit(node, optional=False)

    def _visit(self, node: ast.AST, *, optional: bool) -> None:
        """Note what a node and those below it name. An import within a `try` is `optional`."""
        children = list(ast.iter_child_nodes(node))
        match node:
            case ast.If() if _never_runs(node):
                children = list(node.orelse)
            case ast.Try():
                optional = True
            case ast.Expr(value=ast.Constant()):  # a docstring
                return
            case ast.Import(names=names):
                self._import(0, [each.name for each in names], optional)
            case ast.ImportFrom(module=module, names=names, level=level):
                self.named.words.update(each.name for each in names if each.asname)
                prefix = f"{module}." if module else ""
                self._import(level, [prefix + each.name for each in names], optional)
            case ast.Assign(targets=[ast.Name(id=name)]) if name in self._output_variables:
                # It may be a file that is written, or data that is read and then written out.
                if _text(node.value).strip(UNKNOWN + "/"):
                    return
            case ast.Call() if _writes(node):
                self.named.words.add(_called(node))
                children = [each for each in children if _text(each) == UNKNOWN]
                children = [each for each in children if each is not node.func]
            case ast.Call(args=[ast.Constant(value=str(text)), *_]):
                if _called(node) not in _JOINS | {"glob"} or _called(node) == "Path":
                    self.named.passed.add(text)
        if isinstance(node, ast.expr):
            self._texts.add(_text(node))
            self.named.words.add(
                getattr(node, "id", "") or getattr(node, "attr", "") or _text(node)
            )
        for child in children:
            self._visit(child, optional=optional)

    def _import(self, level: int, names: list[str], optional: bool) -> None:
        self.named.modules += [(level, name) for name in names]
        if not level and not optional:
            self.named.required.update(name.partition(".")[0] for name in names)


def read_python(path: str) -> Named:
    """Read a file. One that cannot be read names nothing, and importing it will say why."""
    with contextlib.suppress(OSError, SyntaxError, ValueError, RecursionError):
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(Path(path).read_bytes())
        return _Reader(tree).named
    return Named()


def _files_on_the_way(folder: str, dotted: str) -> Iterator[str]:
    """Yield the files that importing `dotted` from this folder would run."""
    for step in dotted.split("."):
        folder = os.path.join(folder, step)
        if os.path.isfile(os.path.join(folder, "__init__.py")):
            yield os.path.join(folder, "__init__.py")
        elif os.path.isfile(f"{folder}.py"):
            yield f"{folder}.py"
            return


def module_files(
    path: str, named: Named, search_folders: Sequence[str], opened: set[str]
) -> set[str]:
    """Return the files in these folders that the file at `path` imports.

    Where several folders have a module, one that was `opened` is taken, or else the first.
    """
    found: set[str] = set()
    for level, dotted in named.modules:
        if level:
            parents = Path(path).parents
            folders: Sequence[str] = [str(parents[min(level, len(parents)) - 1])]
        else:
            folders = search_folders
        candidates = list(filter(None, (set(_files_on_the_way(each, dotted)) for each in folders)))
        if candidates:
            found |= max(candidates, key=lambda files: not files.isdisjoint(opened))
    return found
