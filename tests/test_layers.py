"""The layers of docs/architecture.md. Imports inside functions, and those for types, count too."""

import ast
import graphlib
import re
import subprocess
import sys
from functools import cache

import pytest

from foha_dist.compiled import numerical_files
from tests.support import ROOT

PACKAGE = ROOT / "foha_dist"
# The parts of each package, from the bottom up. A part imports none that comes after it. Modules at
# the top level that are not listed lie under all of the layers.
LAYERS = {
    "": [
        *("numerics", "arrays", "signals", "theory", "estimation", "job", "statistics"),
        *("plugins", "plan", "trials", "results", "reporting", "recordings"),
        *("cluster", "service", "pieces", "api", "cli", "__main__"),
    ],
    "estimation": ["moments", "solvers", "fit", "symbols", "method", "methods"],
    "estimation.solvers": ["sparse"],
    "plugins": ["finding", "octave"],
    "reporting": ["figures"],
    "recordings": ["formats", "wideband"],
}
FILES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in sorted(PACKAGE.rglob("*.py"))
}
MODULES = [name for name in FILES if not name.endswith("__init__")]


def imported_names(module):
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@cache
def our_imports(module):
    """Return the modules of ours that a module imports, whole or in part."""
    found = set()
    for name in imported_names(module):
        package, _, rest = name.partition(".")
        if package == "foha_dist":
            found |= {rest, rest.rpartition(".")[0]}
    return found.intersection(MODULES)


def edges_within(package):
    """Yield the imports between two parts of a package: the parts, and then the two modules."""
    prefix = f"{package}." if package else ""
    for module in MODULES:
        for other in our_imports(module):
            if module.startswith(prefix) and other.startswith(prefix):
                parts = [name.removeprefix(prefix).partition(".")[0] for name in (module, other)]
                if parts[0] != parts[1]:
                    yield *parts, module, other


PACKAGES = [name.rpartition(".")[0] for name in FILES if name.endswith("__init__")]


@pytest.mark.parametrize("package", LAYERS)
def test_no_layer_imports_one_above_it(package):
    rank = {part: number for number, part in enumerate(LAYERS[package])}
    for importer, imported, *modules in edges_within(package):
        if imported in rank and (importer in rank or not package):
            assert rank[imported] < rank.get(importer, -1), "{} imports {}".format(*modules)


@pytest.mark.parametrize("package", PACKAGES)
def test_the_parts_of_a_package_form_no_cycle(package):
    graph = graphlib.TopologicalSorter()
    for importer, imported, *_ in edges_within(package):
        graph.add(importer, imported)
    assert graph.prepare() is None  # or it raises CycleError, which names the cycle


@pytest.mark.parametrize("package", [each for each in PACKAGES if each])
def test_a_package_has_a_layer_and_a_row_in_the_manual_and_imports_nothing_itself(package):
    parent, _, name = package.rpartition(".")
    assert name in LAYERS[parent]
    assert re.search(rf"`[\w/]*{name}/`", (ROOT / "docs/architecture.md").read_text("utf-8"))
    assert not list(imported_names(f"{package}.__init__"))


def test_only_cluster_imports_ray_and_only_compiled_makes_kernels():
    for module in MODULES:
        names = list(imported_names(module))
        if any(name.partition(".")[0] == "ray" for name in names):
            assert module.startswith("cluster."), module
        if any(name.partition(".")[0] == "numba" for name in names) and module != "compiled":
            text = FILES[module].read_text(encoding="utf-8")
            assert not re.search(r"\b(n?jit|(gu)?vectorize|cfunc)\b", text), module


def test_a_kernel_can_reach_no_code_outside_the_hash_of_the_cache():
    hashed = [module for module in MODULES if FILES[module] in numerical_files()]
    assert "numerics.gram" in hashed
    assert {other for module in hashed for other in our_imports(module)} <= set(hashed)


@pytest.mark.parametrize("module", ["results.ledger", "reporting.report"])
def test_reading_results_needs_neither_the_compiler_nor_users_code(module):
    code = f"import sys, foha_dist.{module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "ray", "foha_dist.plugins.octave"} & set(loaded)
