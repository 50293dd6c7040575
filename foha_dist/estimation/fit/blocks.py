"""Sample cumulants, and their errors as the scatter among consecutive blocks of snapshots.

The scatter estimates the error without assuming the sources' distributions. It also serves for
snapshots that depend on their neighbours, as long as that dependence is short beside a block.

K snapshots y are split into B blocks. Each has M entries, which form P = M (M + 1) / 2 pairs.
The snapshots are taken to have zero mean, and none is subtracted. The limits here are empirical.
"""

from typing import NamedTuple

import numpy as np

from foha_dist.compiled import compiled
from foha_dist.estimation.moments.pair_sums import moment_sums
from foha_dist.estimation.moments.streamed import blocks_of, pieces

_MOST_BLOCKS = 16
_FEWEST_BLOCKS = 4
_MOST_ENTRIES = 4e6
"""The limit on B P^2, the size of all blocks' cumulants. A large array gets fewer blocks."""
_CHUNK_SNAPSHOTS = 512
_SNAPSHOTS_FOR_OWN_PSEUDO = 100
"""A block at least this long is corrected by its own pseudo-covariance."""


class BlockMoments(NamedTuple):
    """The moments of K snapshots y, and each block's share of their errors.

    If a block of n snapshots adds S / K to an estimate T, its error is

        sqrt(B / (B - 1)) (S - n T) / K,

    so that the outer products of the B errors sum to an estimate of the covariance of T.
    """

    cumulants: np.ndarray
    """P x P: cum(y_a, y_b, y_c*, y_d*), with a row for each pair (a, b) and a column for (c, d)."""
    pseudo_covariance: np.ndarray
    """P: the mean of y_a y_b for each pair."""
    covariance_errors: np.ndarray
    """B x M x M."""
    cumulant_errors: np.ndarray
    """B x P x P, in single precision."""


def _sums(block: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sums of y y^H, u and u u^H over a block, where u holds y_a y_b for each pair.

    Only the upper triangles of the two matrices are sure to be filled.
    """
    if np.iscomplexobj(block):
        return moment_sums(block, members)
    second = np.zeros((len(block), len(block)))
    fourth = np.zeros((len(members), len(members)))
    for part in pieces(block, _CHUNK_SNAPSHOTS):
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
    """Add products of second moments to the upper triangle of `fourth`, and mirror the sum.

    With O = `own`, R = `whole`, o = `own_pseudo` and q = `pseudo`, entry (ab, cd) gains

        O_ac R_bd + R_ac O_bd + O_ad R_bc + R_ad O_bc + o_ab q_cd* + q_ab o_cd*.
    """
    for i in range(len(members)):
        a, b = members[i, 0], members[i, 1]
        for j in range(i, len(members)):
            c, d = members[j, 0], members[j, 1]
            part = own[a, c] * whole[b, d] + whole[a, c] * own[b, d]
            part += own[a, d] * whole[b, c] + whole[a, d] * own[b, c]
            part += own_pseudo[i] * pseudo[j].conjugate() + pseudo[i] * own_pseudo[j].conjugate()
            fourth[i, j] += part
            fourth[j, i] = fourth[i, j].conjugate()


def measure_blocks(white: np.ndarray, members: np.ndarray) -> BlockMoments:
    """Measure the snapshots `white`, M x K and real or complex, over the P x 2 pairs `members`.

    With the covariance R_ab = E y_a y_b* and the pseudo-covariance q_ab = E y_a y_b,

        cum(y_a, y_b, y_c*, y_d*) = E y_a y_b y_c* y_d* - R_ac R_bd - R_ad R_bc - q_ab q_cd*.

    In a block, each product of two second moments is linearised about the means R of all the
    snapshots, so that the blocks' terms add up to the cumulant of the whole. A block of n
    snapshots whose sum of y y^H is S subtracts S_ac R_bd + R_ac S_bd - n R_ac R_bd, and so on.

    Carriers that drift make q drift. So a long complex block uses its own q instead: it contributes
    n times the unbiased sample covariance of y_a y_b and y_c y_d.
    """
    dimensions, snapshot_count = white.shape
    pair_count = len(members)
    block_count = int(np.clip(_MOST_ENTRIES / pair_count**2, _FEWEST_BLOCKS, _MOST_BLOCKS))
    block_count = min(block_count, snapshot_count)
    blocks = blocks_of(white, block_count)
    lengths = np.array([block.shape[1] for block in blocks], float)

    is_complex = np.iscomplexobj(white)
    double = complex if is_complex else float
    single = np.complex64 if is_complex else np.float32
    second_sums = np.empty((block_count, dimensions, dimensions), double)
    pseudo_sums = np.empty((block_count, pair_count), double)
    fourth_sums = np.empty((block_count, pair_count, pair_count), single)
    for b, block in enumerate(blocks):
        second_sums[b], pseudo_sums[b], fourth_sums[b] = _sums(block, members)
    second_sums = np.triu(second_sums) + np.triu(second_sums, 1).conj().swapaxes(1, 2)
    covariance = second_sums.sum(axis=0) / snapshot_count
    pseudo = pseudo_sums.sum(axis=0) / snapshot_count

    # `fourth_sums` is large, so it is turned into cumulants and then into their errors in place.
    for b, length in enumerate(lengths):
        own = length / 2 * covariance - second_sums[b]
        if is_complex and length >= _SNAPSHOTS_FOR_OWN_PSEUDO:
            fourth_sums[b] *= length / (length - 1)
            own_pseudo = pseudo_sums[b] / (2 - 2 * length)
            other_pseudo = pseudo_sums[b]
        else:
            own_pseudo = length / 2 * pseudo - pseudo_sums[b]
            other_pseudo = pseudo
        _add_gaussian_part(fourth_sums[b], members, own, own_pseudo, covariance, other_pseudo)
    cumulants = fourth_sums.sum(axis=0, dtype=double) / snapshot_count

    error_scale = (block_count / max(block_count - 1, 1)) ** 0.5 / snapshot_count
    rounded = cumulants.astype(single)
    for b, length in enumerate(lengths):
        fourth_sums[b] -= rounded * float(length)
    fourth_sums *= error_scale
    return BlockMoments(
        cumulants=cumulants,
        pseudo_covariance=pseudo,
        covariance_errors=(second_sums - lengths[:, None, None] * covariance) * error_scale,
        cumulant_errors=fourth_sums,
    )
