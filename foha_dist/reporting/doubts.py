"""Doubts about the points of users' estimators, from their rehearsals and their stored trials."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from foha_dist.plan.point import Call, Point
from foha_dist.reporting.references import reference_cells
from foha_dist.statistics.conventions import ON_GRID_CURE, RIGHT, WRONG, judge_stored
from foha_dist.statistics.sample import Sample

_SHARE_REPEATED = 0.25


def wrong_conventions(measured: Iterable[tuple[Point, Sample]]) -> dict[str, str]:
    """Return, by point id, the caveat of each point whose angles are in another convention.

    A rehearsal that could tell decides. Otherwise the stored trials do. A convention belongs to an
    estimator, so those of its points that can tell outvote each other, and speak for the rest.
    """
    conventions = {}
    unrehearsed: dict[Call, list[Point]] = defaultdict(list)
    votes: dict[Call, Counter[str]] = defaultdict(Counter)
    for point, sample in measured:
        if point.convention:
            conventions[point.id] = point.convention
        elif not point.own_method:
            unrehearsed[point.call].append(point)
            convention = judge_stored(sample.first_answers)
            if convention:
                votes[point.call][convention] += 1
    for call, tally in votes.items():
        if 2 * tally[RIGHT] < tally.total():
            del tally[RIGHT]
            ((convention, _),) = tally.most_common(1)
            conventions |= {point.id: convention for point in unrehearsed[call]}
    return {point: WRONG[name].caveat for point, name in conventions.items() if name in WRONG}


def grid_caveat(point: Point, sample: Sample) -> str | None:
    """Return a caveat if the sources seem to lie on the estimator's search grid.

    The signs are an RMSE below a lower bound, and trials that give the very same angle.
    """
    if len(sample.first_answers) < 2 or point.scene is None or point.scene.jitter_deg:
        return None
    mse = sample.scores["mse_deg2"]
    if np.isnan(mse).all():
        return None
    references = reference_cells(point)
    column = "bound_deg" if references.get("bound_deg") else "crb_deg"
    if not np.sqrt(np.nanmean(mse)) < (references.get(column) or 0):
        return None
    angles = Counter(angle for answer in sample.first_answers for angle in set(answer.found))
    if max(angles.values(), default=0) < max(2, _SHARE_REPEATED * len(sample.first_answers)):
        return None
    return f"the RMSE is below `{column}`: {ON_GRID_CURE}"
