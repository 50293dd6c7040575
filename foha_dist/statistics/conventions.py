"""Telling whether an estimator gives its angles in another convention than ours.

Ours is degrees from broadside, with the steering phase exp(+j 2 pi d p sin(theta)). An answer in
another is one of a few maps of the right one. So we undo each map in turn, and see whether the
answers then fit the truth far better than they do as they are. A method that is merely poor fits
under none, and is not accused. The thresholds are our own, and
`python -m tests.benchmarks.conventions` measures how often they err.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

RIGHT = "right"
"""The name of our own convention. Plans store it, and the keys of `WRONG`."""
TRIALS_EXAMINED = 20
"""How many of a point's first trials are looked at."""
ON_GRID_CURE = (
    "if the sources lie on the estimator's search grid, set `jitter_deg` to half the grid's step"
)

_FAR_BETTER = 0.2
"""One error must be below this share of another for its convention to be preferred."""
_LARGEST_FIT_DEG = 4.0
"""With a larger error than this, no convention fits."""
_FEWEST_STORED = 3
_SHARE_OF_STORED = 0.8


class Answer(NamedTuple):
    """One trial's true directions, and what the estimator returned. Both are sorted."""

    truth_deg: np.ndarray
    found: np.ndarray


class Convention(NamedTuple):
    """A wrong convention."""

    to_degrees: Callable[[np.ndarray], np.ndarray]
    """Turns its answers into ours."""
    cause: str
    cure: str

    @property
    def caveat(self) -> str:
        """What a user is told."""
        return f"its angles {self.cause}, so no verdict rests on it: {self.cure}"


def _from_sines(sines: np.ndarray) -> np.ndarray:
    return np.degrees(np.arcsin(np.where(np.abs(sines) <= 1, sines, np.nan)))


_MIRRORED = "mirrored (the other phase sign)"
_FROM_AXIS = "measured from the array's axis"
WRONG = {
    "mirrored": Convention(
        np.negative, f"are {_MIRRORED}", "conjugate the snapshots, or negate the angles"
    ),
    "radians": Convention(np.degrees, "are in radians", "return degrees"),
    "mirrored radians": Convention(
        lambda found: -np.degrees(found),
        f"are in radians and {_MIRRORED}",
        "convert them to degrees, and negate them",
    ),
    "sines": Convention(_from_sines, "are sines", "return their arcsine, in degrees"),
    "mirrored sines": Convention(
        lambda found: -_from_sines(found),
        f"are sines and {_MIRRORED}",
        "return minus their arcsine, in degrees",
    ),
    "axis": Convention(lambda found: 90 - found, f"are {_FROM_AXIS}", "return 90 - angles"),
    "mirrored axis": Convention(
        lambda found: found - 90, f"are {_FROM_AXIS} and {_MIRRORED}", "return angles - 90"
    ),
    "axis radians": Convention(
        lambda found: 90 - np.degrees(found),
        f"are in radians and {_FROM_AXIS}",
        "convert them to degrees, and return 90 - angles",
    ),
    "mirrored axis radians": Convention(
        lambda found: np.degrees(found) - 90,
        f"are in radians, {_FROM_AXIS} and {_MIRRORED}",
        "convert them to degrees, and return angles - 90",
    ),
}


def _errors_deg(answers: Sequence[Answer]) -> dict[str, np.ndarray]:
    """Return, for each convention, the mean absolute error of each answer that is complete."""
    complete = [each for each in answers if len(each.found) == len(each.truth_deg) > 0]
    maps = {RIGHT: np.positive} | {name: each.to_degrees for name, each in WRONG.items()}
    errors = {}
    for name, to_degrees in maps.items():
        gaps = [np.sort(to_degrees(each.found)) - each.truth_deg for each in complete]
        errors[name] = np.nan_to_num([np.abs(gap).mean() for gap in gaps], nan=np.inf)
    return errors


def _judge(errors: dict[str, np.ndarray], share: float) -> str | None:
    """Return the convention that fits far better in at least this share of the answers, if any.

    A wrong one must beat ours, and ours must beat every wrong one.
    """
    best = min(errors, key=lambda name: np.median(errors[name]))
    rivals = WRONG if best == RIGHT else [RIGHT]
    rival = np.min([errors[name] for name in rivals], axis=0)
    fits = (errors[best] < _FAR_BETTER * rival) & (errors[best] < _LARGEST_FIT_DEG)
    return best if fits.mean() >= share else None


def judge_rehearsal(answers: Sequence[Answer]) -> str | None:
    """Return the convention that fits all these answers, to different scenes; None if none does."""
    errors = _errors_deg(answers)
    return _judge(errors, share=1.0) if len(errors[RIGHT]) == len(answers) else None


def judge_stored(answers: Sequence[Answer]) -> str | None:
    """Return the convention that fits most of one point's answers, or None if none does."""
    errors = _errors_deg(answers)
    if len(errors[RIGHT]) < _FEWEST_STORED:
        return None
    if len({angle for each in answers for angle in each.found}) == 1:
        return None  # one fixed guess fits some map by chance too often
    return _judge(errors, _SHARE_OF_STORED)
