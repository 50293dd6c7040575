"""The compiled inner loop of the search: move one sensor at a time to fill the lags 1..target.

The method is our own. With the other sensors fixed at a, b, c, ..., a sensor at x adds the lags
|x - (a + b - c)| and |2x - (a + b)|. So it fills a missing lag l if x - l or x + l is some
a + b - c, or if 2x - l or 2x + l is some a + b. Over all x, each of those four conditions is a
shifted mask of bytes, and adding up the masks scores every position at once.

Indices are cast to uint64 where speed matters, since Numba then omits its test for negative ones.
"""

import numpy as np

from foha_dist.compiled import compiled

_VECTOR_BYTES = 64  # masks are read in whole multiples of this, so that their loop has no remainder
_MAX_BYTE = 255
_MAX_EXPONENT = 12  # a position whose weight is below exp(-12) of the best one's is never drawn


@compiled
def _missing_lags(sums: np.ndarray, target: int) -> np.ndarray:
    """Return the lags in 1..target that are not the difference of any two of `sums`."""
    present = np.zeros(max(sums.max(), target) + 1, np.uint8)
    for i in range(len(sums)):
        for j in range(i):
            present[np.uint64(abs(sums[i] - sums[j]))] = 1
    lags = np.empty(target + 1, np.int64)
    count = 0
    for lag in range(1, target + 1):
        # To avoid a branch, every lag is written, and one that is present is then overwritten.
        lags[count] = lag
        count += 1 - present[lag]
    return lags[:count]


@compiled
def score_positions(
    others: np.ndarray, target: int, aperture: int, min_spacing: int
) -> tuple[int, np.ndarray]:
    """Count the lags in 1..target still missing with one more sensor, at each allowed position.

    `others` has the fixed sensors' positions in any order, the lowest being 0. A position is
    allowed if the whole array then spans at most `aperture`. The result is the first such position,
    and the counts from there on. One nearer than `min_spacing` to a sensor counts `target` + 1.
    """
    last = others.max()
    first = last - aperture
    width = aperture - first + 1
    padded_width = (width + _VECTOR_BYTES - 1) // _VECTOR_BYTES * _VECTOR_BYTES

    # triples[origin + y] is 1 if y is some a + b - c, and halves[r, origin + y] is 1 if 2y + r is
    # some a + b. The margins on both sides allow for every shift.
    origin = aperture + target + 1
    length = origin + 2 * aperture + target + 1 + _VECTOR_BYTES
    triples = np.zeros(length, np.uint8)
    halves = np.zeros((2, length), np.uint8)
    sums = np.empty(len(others) * (len(others) + 1) // 2, np.int64)
    pair = 0
    for i in range(len(others)):
        for j in range(i + 1):
            total = others[i] + others[j]
            sums[pair] = total
            pair += 1
            halves[total & 1, np.uint64(origin + (total >> 1))] = 1
            for k in range(len(others)):
                triples[np.uint64(origin + total - others[k])] = 1

    lags = _missing_lags(sums, target)
    missing = np.full(width, len(lags), np.int32)
    filled = np.zeros(padded_width, np.uint8)
    start = origin + first
    flat_halves = halves.ravel()
    for number in range(len(lags)):
        lag = lags[number]
        below, above = np.uint64(start - lag), np.uint64(start + lag)
        half_start = (lag & 1) * length + start  # 2x - l and 2x + l have the parity of l
        half_below = np.uint64(half_start + (-lag >> 1))
        half_above = np.uint64(half_start + (lag >> 1))
        for x in range(np.uint64(padded_width)):
            filled[x] += (
                triples[below + x]
                | triples[above + x]
                | flat_halves[half_below + x]
                | flat_halves[half_above + x]
            )
        if (number + 1) % _MAX_BYTE == 0 or number == len(lags) - 1:  # before a byte can overflow
            for y in range(width):
                missing[y] -= filled[y]
            filled[:] = 0

    for position in others:
        index = position - first
        missing[max(index - min_spacing + 1, 0) : index + min_spacing] = target + 1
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
    """Move sensors until no lag in 1..target is missing, and return whether that was reached.

    `positions` is changed in place, and is left unsorted. `draws` is moves x 2, uniform on [0, 1).
    A move takes out the sensor that its first draw chooses. Its second chooses the new position,
    with the weight exp(-missing lags / temperature), or among those that miss none if any does.
    """
    weights = np.exp(-np.arange(int(_MAX_EXPONENT * temperature) + 1) / temperature)
    others = np.empty(len(positions) - 1, np.int64)
    for move in range(len(draws)):
        moved = int(draws[move, 0] * len(positions))
        others[:moved] = positions[:moved]
        others[moved:] = positions[moved + 1 :]
        others -= others.min()
        first, missing = score_positions(others, target, aperture, min_spacing)
        fewest = np.int32(target)
        for x in range(len(missing)):
            fewest = min(fewest, missing[x])
        most_allowed = min(fewest + len(weights) - 1, target) if fewest else 0

        candidates = np.empty(len(missing), np.int64)
        cumulative_weights = np.empty(len(missing))
        count = 0
        total_weight = 0.0
        for x in range(len(missing)):
            if missing[x] <= most_allowed:
                total_weight += weights[missing[x] - fewest]
                candidates[count] = x
                cumulative_weights[count] = total_weight
                count += 1
        chosen = np.searchsorted(cumulative_weights[:count], draws[move, 1] * total_weight)
        positions[:-1] = others
        positions[-1] = first + candidates[chosen]
        if fewest == 0:
            return True
    return False
