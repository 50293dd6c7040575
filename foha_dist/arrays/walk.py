"""The compiled inner loop of the search: move one sensor at a time to fill the lags 1..T.

With the other sensors fixed, a sensor at x adds the lags |x - (a + b - c)| and |2x - (a + b)|.
So for each missing lag, the positions that would fill it are four shifted byte masks, and adding
those masks scores every position at once.
"""

import numpy as np

from foha_dist.compiled import compiled


@compiled
def score_positions(
    others: np.ndarray, target: int, aperture: int, min_spacing: int
) -> tuple[int, np.ndarray]:
    """Count the lags in 1..target still missing with one more sensor, at each allowed position.

    `others` starts at 0 in any order. Returns the first position and the counts from there on;
    a position too near another sensor counts more than `target`.
    """
    last = others.max()
    first, width = last - aperture, 2 * aperture - last + 1
    padded, origin = (width + 63) // 64 * 64, aperture + target + 1
    length = origin + 2 * aperture + target + 65
    triples, halves = np.zeros(length, np.uint8), np.zeros((2, length), np.uint8)
    sums, count = np.empty(len(others) * (len(others) + 1) // 2, np.int64), 0
    for i in range(len(others)):
        for j in range(i + 1):
            total = sums[count] = others[i] + others[j]
            count += 1
            halves[total & 1, np.uint64(origin + (total >> 1))] = 1
            for k in range(len(others)):
                triples[np.uint64(origin + total - others[k])] = 1
    present = np.zeros(max(2 * last, target) + 1, np.uint8)
    for i in range(count):
        for j in range(i):
            present[np.uint64(abs(sums[i] - sums[j]))] = 1
    absent, count = np.empty(target + 1, np.int64), 0
    for lag in range(1, target + 1):
        absent[count] = lag
        count += 1 - present[lag]

    missing, filled = np.full(width, count, np.int32), np.zeros(padded, np.uint8)
    start, evens_and_odds = origin + first, halves.ravel()
    for number in range(count):
        lag = absent[number]
        a, b = np.uint64(start - lag), np.uint64(start + lag)
        c = np.uint64((lag & 1) * length + start + (-lag >> 1))
        d = np.uint64((lag & 1) * length + start + (lag >> 1))
        for x in range(np.uint64(padded)):
            filled[x] += (
                triples[a + x] | triples[b + x] | evens_and_odds[c + x] | evens_and_odds[d + x]
            )
        if number % 255 == 254 or number == count - 1:  # before a byte can overflow
            for y in range(width):
                missing[y] -= filled[y]
            filled[:] = 0
    for position in others:
        missing[max(position - min_spacing + 1 - first, 0) : position + min_spacing - first] = (
            target + 1
        )
    return first, missing


@compiled
def walk(
    positions: np.ndarray,
    target: int,
    aperture: int,
    min_spacing: int,
    temperature: float,
    draws: np.ndarray,
) -> bool:
    """Make a move for each row of uniform `draws`, stopping once no lag in 1..target is missing.

    A move takes out a random sensor and draws its place with weight exp(-missing / temperature).
    """
    weights = np.exp(-np.arange(int(12 * temperature) + 1) / temperature)
    others = np.empty(len(positions) - 1, np.int64)
    for step in range(len(draws)):
        moved = int(draws[step, 0] * len(positions))
        others[:moved], others[moved:] = positions[:moved], positions[moved + 1 :]
        others -= others.min()
        first, missing = score_positions(others, target, aperture, min_spacing)
        least = np.int32(target)
        for x in range(len(missing)):
            least = min(least, missing[x])
        worst = min(least + len(weights) - 1, target) if least else 0
        places, totals, count, total = (
            np.empty(len(missing), np.int64),
            np.empty(len(missing)),
            0,
            0.0,
        )
        for x in range(len(missing)):
            if missing[x] <= worst:
                total += weights[missing[x] - least]
                places[count], totals[count] = x, total
                count += 1
        positions[:-1] = others
        positions[-1] = first + places[np.searchsorted(totals[:count], draws[step, 1] * total)]
        if least == 0:
            return True
    return False
