"""What reading alone finds of a plugin's files. test_bundles.py adds what watching finds."""

import os
from pathlib import Path

import pytest

from foha_dist import InputError, limits
from foha_dist.plugins.bundle import text_digest
from tests.plugins.made import files_of, frozen_by_reading, write

UNRELATED = {"notes.txt": "x", ".env": "KEY=1", ".git/config": "x", "old.py": "", "old.m": ""}


@pytest.mark.parametrize(
    ("code", "reached"),
    [
        ("import a", ["a.py"]),
        ("def f():\n    from lib.deep import m", ["lib/__init__.py", "lib/deep/m.py"]),
        ("np.load('w.npy')", ["w.npy"]),
        ("open(HERE / 'data' / 'w.bin', 'rb')", ["data/w.bin"]),
        ("h5py.File(os.path.join(HERE, 'data', 'w.h5'))", ["data/w.h5"]),
        ("load(f'{HERE}/net{n}.pt')", ["net8.pt", "net10.pt"]),
        ("load('net%d.pt' % n); load('w/{}.pt'.format(n))", ["net8.pt", "w/a.pt"]),
        ("'''See notes.txt'''\n# notes.txt\nopen(f'{name}.txt'); x = '.env'", []),
        ("W = 'w.onnx'\nprint('loading', W)", ["w.onnx"]),
        ("load(HERE / f'M{n}' / 'w.npy')", ["M8/w.npy", "M10/w.npy"]),
        ("D = HERE / 'cal'\nload(D / f'gains{n}.npy')", ["cal/gains8.npy"]),
        ("def train():\n    open('notes.txt')\ndef f():\n    open('w.txt')\nE = [f]", ["w.txt"]),
        ("open('notes.txt', 'a'); np.savetxt('notes.txt', x)", []),
        ("LOG = HERE / 'notes.txt'\nLOG.write_text('')", []),
        ("if __name__ == '__main__':\n    import old\n    open('notes.txt')", []),
    ],
)
def test_what_python_names(code, reached):
    plugin = write({"p.py": code} | UNRELATED | dict.fromkeys(reached, "1"))
    assert files_of(frozen_by_reading(plugin)) == {"p.py", *reached}


def test_imports_are_followed_from_file_to_file():
    files = {"p.py": "import k.a", "k/a.py": "from . import b", "k/b.py": "from .c import d"}
    write(files | {"k/c.py": "import k.a\nW = 'w.txt'", "k/w.txt": "1", "k/unused.py": ""})
    assert files_of(frozen_by_reading("p.py")) == {*files, "k/c.py", "k/w.txt"}


@pytest.mark.parametrize(
    ("code", "reached"),
    [
        ("a = X' * f(X') % old\n%{\nold\n%}", ["f.m"]),
        ("a = g(X); disp('see old and notes.txt')", ["private/g.m"]),
        ("a = k.sub.h(X); b = Net(1);", ["+k/+sub/h.m", "@Net/Net.m", "@Net/run.m"]),
        ("a = feval('f', X); s.old = 1;", ["f.m"]),
        ("addpath(genpath('lib')); a = f(X);", ["lib/deep/f.m"]),
        ("load w; load(fullfile(here, 'data', 'v.mat'));", ["w.mat", "data/v.mat"]),
        ("load(['net' num2str(n) '.mat']); load(sprintf('w%d.txt', n));", ["net8.mat", "w1.txt"]),
        ("d = fullfile(here, 'cal'); f = fullfile(d, sprintf('M%d.mat', M));", ["cal/M8.mat"]),
        ("if bad, save('notes.txt', 'X'); end\nf = 'notes.txt'; save(f, 'X');", []),
        ("function a = p()\nold = 1; a = old;", []),
        ("f = fopen('notes.txt', 'a'); save('notes.txt', 'X');", []),
    ],
)
def test_what_octave_names(code, reached):
    plugin = write({"p.m": code} | UNRELATED | dict.fromkeys(reached, "1"))
    assert files_of(frozen_by_reading(plugin)) == {"p.m", *reached}


def test_one_file_has_the_digest_of_its_text_wherever_it_lies():
    (part,) = frozen_by_reading(write({"a/p.py": "x = 1"} | UNRELATED)).parts
    assert part.digest == text_digest("x = 1")


def test_a_bundle_is_named_by_its_content_and_not_by_its_place():
    def digest(folder, helper):
        plugin = write({f"{folder}/p.py": "import a", f"{folder}/a.py": helper})
        return frozen_by_reading(plugin).parts[0].digest

    assert digest("one", "x = 1") == digest("other/place", "x = 1") != digest("one", "x = 2")


def test_include_takes_files_and_folders_from_anywhere_but_nothing_hidden_in_them():
    write({"s/p.py": "", "s/.key": "", "data/a": "", "data/deep/b": "", "data/.git/c": ""})
    plugin = frozen_by_reading("s/p.py", include=["data", "s/.key"])
    assert files_of(plugin) == {"s/p.py", "s/.key", "data/a", "data/deep/b"}
    with pytest.raises(InputError, match="no such file"):
        frozen_by_reading("s/p.py", include="absent")


def test_a_bundle_past_the_limit_is_refused_with_its_largest_files():
    write({"p.py": "open('huge.bin'); open('big.bin')", "huge.bin": "", "big.bin": ""})
    os.truncate("huge.bin", 40 * limits.PLUGIN_BYTES)  # sparse: reading it would take minutes
    os.truncate("big.bin", 2_000_000)
    with pytest.raises(InputError, match=r"limit is 1 GB.*huge.bin \(40 GB\), big.bin \(2 MB\)"):
        frozen_by_reading("p.py")
    Path("huge.bin").unlink()


def test_a_namesake_that_is_hidden_by_the_plugins_own_helper_is_not_taken():
    write({"s/p.m": "a = f(g(X));", "s/f.m": "", "f.m": "", "g.m": ""})
    assert files_of(frozen_by_reading("s/p.m")) == {"s/p.m", "s/f.m", "g.m"}
