"""`Experiment`: a part of a job that has its own arrays, estimators and sweep."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from foha_dist.job.document import Document, Place
from foha_dist.job.layers import inherit
from foha_dist.job.load import Job
from foha_dist.job.schema import SCENARIO_KEYS


@dataclass(frozen=True)
class Experiment:
    """An experiment's settings, and what is needed to report an error at the line of each."""

    settings: dict[str, Any]
    """All of them, with those that it inherits from the top level of the job."""
    own_settings: dict[str, Any]
    place: Place
    """Where it is in the document."""
    document: Document

    @property
    def sweep(self) -> dict[str, list[Any]]:
        """The values of each swept key."""
        return self.settings.get("sweep", {})

    def complain(self, key: str, cause: str, *indices: int) -> None:
        """Record an error at the line that sets `key`, or at the item of it that `indices` pick.

        If nothing sets the key, the error is at the experiment's first line.
        """
        place: Place = ("sweep", key) if key in self.sweep else (key, *indices)
        inherited = place[0] not in self.own_settings and place[0] in self.settings
        self.document.complain(place if inherited else (*self.place, *place), cause)

    def most_points(self) -> int:
        """Return an upper bound on its number of points, without making any."""
        lists = [self.settings.get("arrays", []), self.settings["estimators"], *self.sweep.values()]
        return math.prod(max(len(each), 1) for each in lists)

    def most_sources(self) -> int:
        """Return the largest number of sources in any of its scenarios."""
        counts = self.sweep.get("sources", [self.settings.get("sources", 1)])
        angle_lists = self.sweep.get("angles_deg", [self.settings.get("angles_deg", [])])
        return max(*counts, *map(len, angle_lists))

    def values(self, key: str) -> list[Any]:
        """Return each value that a key takes, or [None] if it is not given."""
        return self.sweep.get(key, [self.settings.get(key)])

    def scenarios(self) -> Iterator[dict[str, Any]]:
        """Yield each combination of the swept values, with the scenario keys that are not swept."""
        fixed = {key: value for key, value in self.settings.items() if key in SCENARIO_KEYS}
        for swept in combinations(self.sweep):
            yield fixed | swept


def combinations(sweep: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    """Yield each way to choose one value for every key. The last key changes fastest."""
    for values in itertools.product(*sweep.values()):
        yield dict(zip(sweep, values, strict=True))


def experiments_of(job: Job) -> list[Experiment]:
    """Return a job's experiments. A job that lists none is itself the only one."""
    top = {key: value for key, value in job.settings.items() if key != "experiments"}
    if not job.settings.get("experiments"):
        return [Experiment(top, top, (), job.document)]
    return [
        Experiment(inherit(top, own), own, ("experiments", index), job.document)
        for index, own in enumerate(job.settings["experiments"])
    ]
