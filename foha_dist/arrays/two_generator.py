"""Our own fourth-order array: one small array, and a second that is stretched and shifted."""

import json
from collections.abc import Sequence
from importlib import resources

from foha_dist.arrays.coarray import Positions


def assemble(first: Sequence[int], second: Sequence[int], eta: int, delta: int) -> Positions:
    """Return G1 together with delta + eta G2, sorted. `first` is G1 and `second` is G2."""
    return tuple(sorted({*first, *(delta + eta * position for position in second)}))


def two_generator(sensors: int) -> Positions:
    """Return the array of this kind with most DOF.

    Finding them takes minutes, so the results of tests/arrays/two_generator_search.py are stored.
    """
    designs = json.loads(resources.files(__package__).joinpath("two_generator.json").read_bytes())
    design = designs[str(sensors)]
    return assemble(design["first"], design["second"], design["eta"], design["delta"])
