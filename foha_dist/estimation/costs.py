"""The time and memory that each kind of estimator takes for a trial, from operation counts.

The rates are typical of one modern core. The figures need only be rough: they size the first tasks
of a run, after which measured times take over, and they tell Ray which tasks need much memory.

Every coefficient is empirical. N is the number of sensors, and positions[-1] is the aperture.
method.py defines lags and virtual signals.
"""

from collections.abc import Callable
from dataclasses import dataclass

from foha_dist.arrays.coarray import Positions, consecutive_reach, difference_reach
from foha_dist.signals.scene import Scene

Term = Callable[[Positions, Scene], float]
"""Gives the seconds or the bytes that one stage of an estimator takes."""


@dataclass(frozen=True)
class Cost:
    """The terms that add up to an estimator's time, in seconds, and to its memory, in bytes.

    Estimators that share a trial take turns, so a term of memory that several have counts once.
    """

    seconds: tuple[Term, ...]
    memory: tuple[Term, ...]


def pair_count(positions: Positions) -> int:
    """Return N (N + 1) / 2, the number of pairs of sensors a <= b."""
    return len(positions) * (len(positions) + 1) // 2


def _subspace_seconds(lags: int, sources: int) -> float:
    """Lanczos iteration on a virtual signal of this length, and the search for its peaks."""
    steps = min(lags, 2 * sources + 25)
    return 2e-4 + lags * (steps * (5e-8 + 2e-10 * steps) + 1e-6 + 2e-8 * sources)


def _moment_seconds(positions: Positions, scene: Scene) -> float:
    """One pass over the snapshots for their fourth moments."""
    pairs = pair_count(positions)
    return scene.snapshots * (3e-11 * pairs**2 + 3e-10 * pairs) + 1e-8 * pairs**2


def _second_order_seconds(positions: Positions, scene: Scene) -> float:
    """The covariance, and MUSIC on its virtual signal."""
    solving = _subspace_seconds(1 + difference_reach(positions), len(scene.angles_deg))
    return solving + 3e-9 * scene.snapshots * len(positions)


def _fourth_order_seconds(positions: Positions, scene: Scene) -> float:
    """The cumulants, and MUSIC on their virtual signal."""
    solving = _subspace_seconds(1 + consecutive_reach(positions), len(scene.angles_deg))
    return solving + _moment_seconds(positions, scene)


def _fit_seconds(positions: Positions, scene: Scene) -> float:
    """What `cumulant-fit` adds to the `ss-music` that it starts from."""
    # Real-valued sources get the widely linear fit, whose moments cost five passes more.
    passes = 6 if scene.signal == "bpsk" else 1
    sources = len(scene.angles_deg)
    aperture = positions[-1]
    descent = 8e-3 + 2e-5 * sources**2 + 5e-7 * aperture * sources
    return passes * _moment_seconds(positions, scene) + descent


def _decoding_seconds(positions: Positions, scene: Scene) -> float:
    """What `symbol-fit` adds to the `cumulant-fit` that it starts from."""
    return 1e-8 * scene.snapshots * len(scene.angles_deg) ** 2 * len(positions)


def _sparse_seconds(positions: Positions, scene: Scene) -> float:
    """The grid iteration and the descent of `sbl` or `spice`."""
    return 8e-3 + 2e-5 * positions[-1] + 1e-5 * len(scene.angles_deg) ** 2


def _interpolation_seconds(positions: Positions, scene: Scene) -> float:
    """Filling the holes of the co-array, for `interpolated-music`."""
    return 3e-3 + 5e-6 * positions[-1] ** 2 + 1e-8 * positions[-1] ** 3


def copy_bytes(positions: Positions, scene: Scene) -> float:
    """Return the size of one copy of the snapshots in double precision."""
    return 16 * len(positions) * scene.snapshots


def _spectrum_bytes(positions: Positions, scene: Scene) -> float:
    """The grid on which a spectrum is searched for peaks."""
    return 600 * positions[-1]


def _fit_bytes(positions: Positions, scene: Scene) -> float:
    """The snapshots, the cumulant matrices and the search grid of `cumulant-fit`."""
    # Up to 32 sensors, the widely linear fit has four times the pairs, in 4 to 16 blocks.
    entries = pair_count(positions) ** 2 * (16 if len(positions) <= 32 else 2)
    cumulants = 100 * entries + min(200 * entries, 60 * 2**20)
    grid = 400 * positions[-1] * (len(scene.angles_deg) + len(positions))
    return copy_bytes(positions, scene) + cumulants + grid


def _interpolation_bytes(positions: Positions, scene: Scene) -> float:
    """The matrices, with a row for each lag, that filling the holes works on."""
    return 400 * positions[-1] ** 2


SECOND_ORDER = Cost((_second_order_seconds,), (copy_bytes, _spectrum_bytes))
SPARSE = Cost((_second_order_seconds, _sparse_seconds), SECOND_ORDER.memory)
INTERPOLATION = Cost(
    (_second_order_seconds, _interpolation_seconds), (*SECOND_ORDER.memory, _interpolation_bytes)
)
FOURTH_ORDER = Cost((_fourth_order_seconds,), ())
FIT = Cost((_fourth_order_seconds, _fit_seconds), (copy_bytes, _fit_bytes))
DECODING = Cost((*FIT.seconds, _decoding_seconds), FIT.memory)
UNKNOWN = Cost(FOURTH_ORDER.seconds, SECOND_ORDER.memory)
"""A guess, for a plugin or for any estimator that states no cost."""
