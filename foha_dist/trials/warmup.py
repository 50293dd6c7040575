"""Compiling the Numba kernels on a new machine, with the work divided among its workers.

The kernels fall into parts. A part is compiled by calling it on a tiny input, which leaves the
machine code in the cache that compiled.py keeps on disk. There, a lock file shows that a process is
compiling a part, and a marker file that one has finished.
"""

import contextlib
import sys
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

import filelock
import numba
import numpy as np

from foha_dist.compiled import cache_folder
from foha_dist.estimation.methods import METHODS
from foha_dist.estimation.moments import virtual
from foha_dist.estimation.solvers import spectrum, subspace
from foha_dist.numerics import toeplitz, tridiagonal
from foha_dist.signals.scene import Scene
from foha_dist.signals.simulate import simulate

LOCAL_NOTICE = "compiling the numerical code, which takes some seconds, once on each machine"
CLUSTER_NOTICE = "a machine that is new to this code first compiles it, which takes some seconds"
_WAIT_SECONDS = 30
"""How long to wait for another worker's part. After that, compiling it again does no harm."""

_Parts = dict[str, Callable[[], object]]
"""For each part, the name of its files and a call that compiles it. The call's result is unused."""

_ZERO_SNAPSHOTS = np.zeros((3, 4), np.complex64)
_CHIRP = np.exp(1j * np.arange(60.0) ** 2 / 7)  # stands for a virtual signal

_COMMON_PARTS: _Parts = {
    "simulation": lambda: simulate(
        (0, 1, 2, 3), Scene(angles_deg=(0,), snr_db=0, snapshots=2048), 0, 0
    ),
    "peaks": lambda: spectrum.deepest_minima(spectrum.null_polynomial(np.eye(1, 3)), 1, 0.5),
}
_FOURTH_ORDER_PARTS: _Parts = {
    "moments": lambda: virtual.virtual_signal(_ZERO_SNAPSHOTS, (0, 1, 3)),
    "products": lambda: toeplitz.multiply(
        toeplitz.product_for(_CHIRP), np.zeros(len(_CHIRP)), np.zeros(len(_CHIRP))
    ),
    "eigenpairs": lambda: tridiagonal.eigenpairs(np.ones(2), np.ones(1), 2.0),
    **_COMMON_PARTS,
    "lanczos": lambda: subspace.real_subspace(_CHIRP, 1),
}


def _parts_for(estimators: Iterable[str]) -> _Parts:
    """Return the parts that trials of these estimators need. A plugin's adds none of its own."""
    orders = {METHODS[name].order for name in estimators if name in METHODS}
    return _FOURTH_ORDER_PARTS if 4 in orders else _COMMON_PARTS


def _marker_path(part: str) -> Path | None:
    """Return the file that exists once a part is compiled, or None if there is no cache."""
    folder = cache_folder()
    if not folder:
        return None
    return Path(folder, f"{part}-{sys.implementation.cache_tag}-{numba.__version__}.done")


def needs_compiling(estimators: Iterable[str]) -> bool:
    """Whether this machine has yet to compile what these estimators run."""
    markers = map(_marker_path, _parts_for(estimators))
    return any(marker is None or not marker.exists() for marker in markers)


def _compile_part(part: str, call: Callable[[], object], wait_seconds: float) -> None:
    """Compile a part, unless that is done, or another process holds its lock for this long."""
    marker = _marker_path(part)
    if marker is None or marker.exists():
        return
    # A timeout is an OSError too. Whatever is left uncompiled, the first trial will compile.
    with (
        contextlib.suppress(OSError, NotImplementedError),
        filelock.FileLock(marker.with_suffix(".lock"), timeout=wait_seconds),
    ):
        if not marker.exists():
            call()
            marker.touch()


@cache
def warm_up(estimators: frozenset[str]) -> None:
    """Compile the parts that no other process is compiling, and then wait for the rest."""
    for wait_seconds in (0, _WAIT_SECONDS):
        for part, call in _parts_for(estimators).items():
            _compile_part(part, call, wait_seconds)
