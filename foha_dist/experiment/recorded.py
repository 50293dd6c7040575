"""One estimate from recorded snapshots."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from foha_dist.arrays.ambiguity import ambiguity
from foha_dist.arrays.coarray import normalise
from foha_dist.errors import InputError
from foha_dist.estimation.methods import METHODS
from foha_dist.estimation.model import Estimate, SensorArray
from foha_dist.estimation.refusals import Task
from foha_dist.experiment.trial import one_thread
from foha_dist.job.fields import choose


def estimate_recorded(
    snapshots: np.ndarray, positions: Sequence[int], sources: int, estimator: str, spacing: float
) -> Estimate:
    """Estimate from sensors x snapshots, whose rows are in the order of `positions`."""
    method, ordered = METHODS[choose("estimator", estimator, METHODS)], normalise(positions)
    if sources < 1:
        raise InputError(f"there must be at least 1 source, not {sources}")
    if refusal := ambiguity(ordered, spacing) or method.refusal(
        Task(ordered, sources, snapshots.shape[1])
    ):
        raise InputError(refusal)
    array = SensorArray(positions=ordered, spacing=spacing)
    with one_thread():
        found = method.estimate(
            snapshots[np.argsort(positions)].astype(np.complex64), array, sources
        )
    if len(found.angles_deg) < sources:
        short = f"only {len(found.angles_deg)} of {sources} directions were found"
        return dataclasses.replace(found, warning="; ".join(filter(None, [short, found.warning])))
    return found
