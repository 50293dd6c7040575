"""Cumulants, and their errors as the scatter among consecutive blocks of snapshots shows them.

The scatter holds whatever the sources' laws, and for snapshots that depend on their neighbours, as
long as that dependence is short beside a block.
"""

from typing import NamedTuple

import numpy as np

from foha_dist.compiled import compiled
from foha_dist.estimation.moments.pair_sums import moment_sums
from foha_dist.estimation.moments.streamed import blocks_of, pieces

_BLOCKS = 16
_FEWEST_BLOCKS = 4
_MOST_ENTRIES = 4e6  # of all blocks' cumulants; a large array gets fewer blocks
_CHUNK = 512
_SHORTEST_OWN = 100


class Blocks(NamedTuple):
    """The errors are scaled so that their outer products sum to the estimate's covariance."""

    fourth: np.ndarray
    pseudo: np.ndarray
    """The mean of y_a y_b for each pair."""
    second_errors: np.ndarray
    fourth_errors: np.ndarray


def _sums(block: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return what `moment_sums` does, for real snapshots too."""
    if np.iscomplexobj(block):
        return moment_sums(block, members)
    size, count = len(block), len(members)
    second, fourth = np.zeros((size, size)), np.zeros((count, count))
    for part in pieces(block, _CHUNK):
        products = part[members[:, 0]]
        products *= part[members[:, 1]]
        second += part @ part.T
        fourth += products @ products.T
    return second, second[members[:, 0], members[:, 1]], fourth


@compiled
def _add_gaussian_part(
    fourth: np.ndarray,
    members: np.ndarray,
    own: np.ndarray,
    own_pseudo: np.ndarray,
    whole: np.ndarray,
    pseudo: np.ndarray,
) -> None:
    """Add every product of a second moment from `own` and one from `whole`, and mirror the sum."""
    for i in range(len(members)):
        a, b = members[i, 0], members[i, 1]
        for j in range(i, len(members)):
            c, d = members[j, 0], members[j, 1]
            part = own[a, c] * whole[b, d] + whole[a, c] * own[b, d]
            part += own[a, d] * whole[b, c] + whole[a, d] * own[b, c]
            part += own_pseudo[i] * pseudo[j].conjugate() + pseudo[i] * own_pseudo[j].conjugate()
            fourth[i, j] += part
            fourth[j, i] = fourth[i, j].conjugate()


def measure_blocks(white: np.ndarray, members: np.ndarray) -> Blocks:
    """Measure dimensions x snapshots. A block's cumulant is linearised about the whole's."""
    size, total = white.shape
    count = int(np.clip(_MOST_ENTRIES / len(members) ** 2, _FEWEST_BLOCKS, _BLOCKS))
    parts = blocks_of(white, min(count, total))
    double, single = (complex, np.complex64) if np.iscomplexobj(white) else (float, np.float32)
    seconds = np.empty((len(parts), size, size), double)
    pseudos = np.empty((len(parts), len(members)), double)
    fourths = np.empty((len(parts), len(members), len(members)), single)
    for b, part in enumerate(parts):
        seconds[b], pseudos[b], fourths[b] = _sums(part, members)
    seconds = np.triu(seconds) + np.triu(seconds, 1).conj().swapaxes(1, 2)
    second, pseudo = seconds.sum(axis=0) / total, pseudos.sum(axis=0) / total
    lengths = np.array([part.shape[1] for part in parts], float)
    for b, length in enumerate(lengths):
        own, paired = length / 2 * second - seconds[b], (length / 2 * pseudo - pseudos[b], pseudo)
        if np.iscomplexobj(white) and length >= _SHORTEST_OWN:
            # Carriers that drift make the pseudo-covariance drift, so each block takes out its own.
            fourths[b] *= length / (length - 1)
            paired = pseudos[b] / (2 - 2 * length), pseudos[b]
        _add_gaussian_part(fourths[b], members, own, paired[0], second, paired[1])
    fourth = fourths.sum(axis=0, dtype=double) / total
    scale, rounded = (len(parts) / max(len(parts) - 1, 1)) ** 0.5 / total, fourth.astype(single)
    for b, length in enumerate(lengths):
        fourths[b] -= rounded * float(length)
    fourths *= scale
    return Blocks(fourth, pseudo, (seconds - lengths[:, None, None] * second) * scale, fourths)
