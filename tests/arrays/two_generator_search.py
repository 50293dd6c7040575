"""The search that gives the designs in arrays/two_generator.json.

python -m tests.arrays.two_generator_search prints them.
"""

import functools
import itertools
import json

import numpy as np

from foha_dist.arrays.classic import concatenated
from foha_dist.arrays.coarray import difference_reach
from foha_dist.arrays.sparse import mra
from foha_dist.arrays.two_generator import assemble


def _sums(*sets):
    total = np.zeros(1, int)
    for each in sets:
        total = np.unique(np.add.outer(total, each))
    return total


def _best_delta(first, second, eta, beat):
    """Return the largest U above `beat` and its delta, trying every delta at once.

    A lag of the array is one that needs no delta, or +-(delta + a), or +-(2 delta + b).
    """
    size = 6 * (abs(eta) * second["last"] + first["last"])

    def flags(*terms):
        marked = np.zeros(8 * size, bool)
        for own, other in terms:
            marked[4 * size + np.add.outer(own, eta * other)] = True
        return marked

    zero = np.zeros(1, int)
    free = flags((first["+-"], second["+-"]), (first["++--"], zero), (zero, second["++--"]))
    once = flags((-first["++-"], second["+"]), (-first["+"], second["++-"]))
    twice = flags((-first["++"], second["++"]))
    holes = np.flatnonzero(~free[4 * size : 6 * size])
    deltas = np.arange(-size // 2, size // 2)

    def covering(hole):
        kept = np.zeros(len(deltas), bool)
        for lag in (4 * size + hole, 4 * size - hole):
            kept |= once[lag - deltas] | twice[lag - 2 * deltas]
        return deltas[kept]

    for hole in holes[holes <= beat + 1][::-1]:
        deltas = covering(hole)
        if not len(deltas):
            return None
    for hole in holes[holes > beat + 1]:
        remaining = covering(hole)
        if not len(remaining):
            return int(hole) - 1, int(deltas[np.abs(deltas).argmin()])
        deltas = remaining
    return None


def _sets(generator):
    g = np.array(generator)
    signs = {
        key: [g if sign == "+" else -g for sign in key] for key in ("+", "++", "+-", "++-", "++--")
    }
    return {key: _sums(*parts) for key, parts in signs.items()} | {"last": generator[-1]}


@functools.cache
def generators(size):
    """Return the nested and concatenated arrays near their best splits, and the longest rulers."""
    found = {
        (*range(dense), *((dense + 1) * k - 1 for k in range(1, size - dense + 1)))
        for dense in range(max(size // 2 - 1, 1), size // 2 + 1)
    }
    splits = [concatenated(dense, size - 2 * dense) for dense in range((size + 1) // 2)]
    found |= {*sorted(splits, key=max)[-2:], mra(size)}
    if size <= 8:
        last = mra(size)[-1]
        rulers = ((0, *inner, last) for inner in itertools.combinations(range(1, last), size - 2))
        found |= {each for each in rulers if difference_reach(each) == last}
    return sorted({min(each, tuple(each[-1] - p for p in each[::-1])) for each in found})


def _steps(generator, sensors):
    """Return each |eta| to try. Beyond 16 sensors, only the kinds that win near there."""
    last = generator[-1]
    if sensors <= 16:
        return range(4 * last + 2, last - 1, -1)
    nested = set(np.diff(generator)) == {1, last - generator[-2]} and last - generator[-2] > 1
    return [2 * last + 1, *range(3 * last, 4 * last + 3 if nested else 0)]


def search(sensors):
    """Return the design with most DOF. The generators' sizes differ by 3 at most."""
    best, design = 0, None
    for size in range(max(2, (sensors - 2) // 2), min(sensors - 1, (sensors + 5) // 2)):
        for g1, g2 in itertools.product(generators(size), generators(sensors - size)):
            first, second = _sets(g1), _sets(g2)
            for eta in (sign * step for step in _steps(g1, sensors) for sign in (1, -1)):
                found = _best_delta(first, second, eta, best)
                if found:
                    candidate = {"first": g1, "second": g2, "eta": eta, "delta": found[1]}
                    if len(assemble(**candidate)) == sensors:
                        best, design = found[0], candidate
    return design, 2 * best + 1


if __name__ == "__main__":
    for count in range(4, 31):
        design, dof = search(count)
        print(f' "{count}": {json.dumps(design | {"dof": dof})},', flush=True)
