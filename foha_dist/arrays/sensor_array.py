"""An array as an estimator sees it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from foha_dist.arrays import manifold


@dataclass(frozen=True, kw_only=True, eq=False)
class SensorArray:
    """The nominal geometry: all that an estimator knows besides the snapshots and their count."""

    positions: tuple[int, ...]
    """Rising from 0, in units of `spacing`; row n of the snapshots is at `positions[n]`."""
    spacing: float = 0.5
    """In wavelengths."""
    coupling: np.ndarray | None = None
    """The sensors x sensors coupling matrix, if the job sets `coupling_known`."""

    @property
    def on_grid(self) -> bool:
        """Whether the sensors truly lie at whole multiples of `spacing`, as a co-array needs."""
        return all(float(position).is_integer() for position in self.positions)

    def steering(self, angles_deg: ArrayLike) -> np.ndarray:
        """Return the response to a source at each angle from broadside, sensors x angles.

        That is C A, where A[n, k] = exp(+j 2 pi spacing positions[n] sin(angles[k])), and C is
        `coupling`, or the identity if there is none.
        """
        vectors = manifold.steering(self.positions, angles_deg, self.spacing)
        return vectors if self.coupling is None else self.coupling @ vectors


class RoundedArray(SensorArray):
    """Sensors that lie on no grid, with their positions rounded to a very fine one."""

    @property
    def on_grid(self) -> bool:
        return False
