"""The references: errors in theory, which tables and figures show beside the measured RMSE.

docs/baselines.md says when each holds. Their formulas are in theory/.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from foha_dist.arrays.coarray import Positions
from foha_dist.estimation.methods import METHODS
from foha_dist.plan.point import Point
from foha_dist.signals.scene import Scene
from foha_dist.theory.bounds import crb_deg
from foha_dist.theory.large_sample import bound_deg, theory_deg


@dataclass(frozen=True, kw_only=True)
class Reference:
    """A column of the results that is computed from a point's array and scene, with no trials."""

    column: str
    """Its name in results.csv."""
    error_deg: Callable[[Positions, Scene], float | None]
    """Gives the root mean square over the sources, or None where its assumptions fail."""
    title: str
    """A table's heading."""
    legend: str
    """What a figure's legend calls it."""
    dashes: tuple[int, ...]
    """The lengths of its line's dashes and gaps, in turn, as Matplotlib takes them."""
    marker: str
    """The Matplotlib marker that stands for it where there is no line to draw."""
    needs_theory: bool = False
    """Whether it holds only for the estimators whose `Method` has a theory."""


_TABLE = [
    Reference(
        column="crb_deg",
        error_deg=crb_deg,
        title="Gaussian CRB (°)",
        legend="Gaussian CRB (reference)",
        dashes=(1, 2),
        marker="_",
    ),
    Reference(
        column="bound_deg",
        error_deg=bound_deg,
        title="Known-waveform bound (°)",
        legend="known-waveform bound",
        dashes=(1, 2, 1, 9),
        marker="1",
    ),
    Reference(
        column="theory_deg",
        error_deg=theory_deg,
        title="Co-array MUSIC in theory (°)",
        legend="co-array MUSIC in theory",
        dashes=(14, 5),
        marker="2",
        needs_theory=True,
    ),
]
REFERENCES = {reference.column: reference for reference in _TABLE}


@lru_cache(maxsize=16384)  # all the estimators of one array and scene share a value
def _error_deg(column: str, positions: Positions, scene: Scene) -> float | None:
    return REFERENCES[column].error_deg(positions, scene)


def _has_theory(point: Point) -> bool:
    method = METHODS.get(point.own_method or "")
    return method is not None and method.has_theory


def reference_cells(point: Point) -> dict[str, float | None]:
    """Return the references that apply to a point, by column. They need sources at fixed angles."""
    if point.infeasible or not point.scene or not point.scene.angles_deg:
        return {}
    return {
        column: _error_deg(column, point.array.positions, point.scene)
        for column, reference in REFERENCES.items()
        if not reference.needs_theory or _has_theory(point)
    }
