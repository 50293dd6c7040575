"""The trials from which one point's row of the results is computed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from foha_dist.statistics.conventions import Answer


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """One point's trials. Each array has an entry for each, in rising order of `trials`."""

    trials: np.ndarray
    """The trials' numbers."""
    scores: np.ndarray
    """Has the fields of SCORE, in scores.py."""
    from_directions: Mapping[str, np.ndarray]
    """By column, the values of those metrics that are worked out from the stored directions."""
    wrapped: np.ndarray
    """Whether a source near one endfire was estimated at the other."""
    seconds: np.ndarray
    """The estimator's time; NaN for trials that were stored without it."""
    sources: int
    cutoff_deg: float
    """The cut-off of the OSPA distance, which directions.py defines."""
    counted: bool = False
    """Whether the estimator had to count the sources."""
    warned: int = 0
    """In how many trials a plugin's estimator gave a warning."""
    raised: int = 0
    """How many are failed ones because it raised an exception."""
    extras: Mapping[str, np.ndarray] = field(default_factory=dict)
    """By column, the extras of those trials that gave them."""
    first_answers: Sequence[Answer] = ()
    """The directions of its first few trials, if the estimator is a plugin's."""
