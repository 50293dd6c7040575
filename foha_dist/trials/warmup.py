"""Compiling on a new machine: the workers divide it among themselves, and say so."""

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

NOTICE = "compiling the numerical code, which takes some seconds, once on each machine"
CLUSTER_NOTICE = "a machine that is new to this code first compiles it, which takes some seconds"
_PATIENCE = 30  # seconds for another worker's part; after that, compiling it again does no harm
_NOTHING = np.zeros((3, 4), np.complex64)
_SIGNAL = np.exp(1j * np.arange(60.0) ** 2 / 7)

_COMMON: dict[str, Callable[[], object]] = {
    "simulation": lambda: simulate(
        (0, 1, 2, 3), Scene(angles_deg=(0,), snr_db=0, snapshots=2048), 0, 0
    ),
    "peaks": lambda: spectrum.deepest_minima(spectrum.null_polynomial(np.eye(1, 3)), 1, 0.5),
}
_FOURTH: dict[str, Callable[[], object]] = {
    "moments": lambda: virtual.virtual_signal(_NOTHING, (0, 1, 3)),
    "products": lambda: toeplitz.multiply(
        toeplitz.product_for(_SIGNAL), np.zeros(60), np.zeros(60)
    ),
    "eigenpairs": lambda: tridiagonal.eigenpairs(np.ones(2), np.ones(1), 2.0),
    **_COMMON,
    "lanczos": lambda: subspace.real_subspace(_SIGNAL, 1),
}


def _parts(estimators: Iterable[str]) -> dict[str, Callable[[], object]]:
    orders = {METHODS[name].order for name in estimators if name in METHODS}
    return _FOURTH if 4 in orders else _COMMON


def _marker(part: str) -> Path | None:
    name = f"{part}-{sys.implementation.cache_tag}-{numba.__version__}.done"
    return Path(folder, name) if (folder := cache_folder()) else None


def is_cold(estimators: Iterable[str]) -> bool:
    """Whether this machine has yet to compile what these estimators run."""
    return not all((marker := _marker(part)) and marker.exists() for part in _parts(estimators))


@cache
def warm_up(estimators: frozenset[str]) -> None:
    """Compile the parts that no other process is compiling, and then wait for the rest."""
    for patience in (0, _PATIENCE):
        for part, run in _parts(estimators).items():
            if (marker := _marker(part)) and not marker.exists():
                try:
                    with filelock.FileLock(marker.with_suffix(".lock"), timeout=patience):
                        if not marker.exists():
                            run()
                            marker.touch()
                except (OSError, NotImplementedError):  # a timeout too; the trial will compile it
                    continue
