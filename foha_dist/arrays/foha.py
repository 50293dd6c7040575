"""The fourth-order hierarchical array (FOHA) of Wang and Xiao (arXiv:2508.19522).

It has three subarrays, of N1, N2 and N3 sensors. The first, A1, is a small array called the
generator. Let it run from 0 to m, with its sums unbroken to l1 and its differences to l2. Then

    A2 = {m + eta1 k : k = 1..N2},         eta1 = l1 + 1,   lambda3 = m + eta1 N2,
    A3 = {lambda3 + eta2 k : k = 1..N3},   eta2 = 2 lambda3 + l2 + 1.

By the paper's Lemma 1, if l1 >= m and l2 >= m, the fourth-order lags run unbroken to at least
2 lambda3 + eta2 N3. docs/paper.md lists where we correct the paper.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from foha_dist.arrays.classic import concatenated
from foha_dist.arrays.coarray import Positions, consecutive_reach, difference_reach, sum_reach
from foha_dist.errors import InputError

# The true U exceeds the promised one by little. So it is counted only for the designs that promise
# at least this share of the largest promise.
_SHORTLIST_SHARE = 0.9


@dataclass(frozen=True)
class Design:
    """A generator A1, and the sizes N2 and N3 of the two sparse subarrays built on it."""

    generator: Positions
    second_size: int
    third_size: int

    def _parameters(self) -> tuple[int, int, int]:
        """Return eta1, lambda3 and eta2."""
        eta1 = sum_reach(self.generator) + 1
        lambda3 = self.generator[-1] + eta1 * self.second_size
        eta2 = 2 * lambda3 + difference_reach(self.generator) + 1
        return eta1, lambda3, eta2

    @property
    def positions(self) -> Positions:
        """A1, then A2, then A3."""
        eta1, lambda3, eta2 = self._parameters()
        second = (self.generator[-1] + eta1 * k for k in range(1, self.second_size + 1))
        third = (lambda3 + eta2 * k for k in range(1, self.third_size + 1))
        return (*self.generator, *second, *third)

    @property
    def promised_reach(self) -> int:
        """The U that Lemma 1 guarantees, 2 lambda3 + eta2 N3."""
        _, lambda3, eta2 = self._parameters()
        return 2 * lambda3 + eta2 * self.third_size


def lemma_failure(generator: Positions) -> str | None:
    """Name the first condition of Lemma 1 that the generator fails, if any."""
    last = generator[-1]
    sums_end = sum_reach(generator)
    if sums_end < last:
        return f"(I): its consecutive sums end at {sums_end}, before its last position, {last}"
    differences_end = difference_reach(generator)
    if differences_end < last:
        return (
            f"(II): its consecutive differences end at {differences_end}, "
            f"before its last position, {last}"
        )
    # Condition (III), 2 l2 >= l1, follows from (II), since no sum exceeds twice the last position.
    return None


def _nested_generators(size: int, every_split: bool) -> list[Positions]:
    """Return nested arrays of N1 sensors: M1 of them 1 apart, and the rest M1 apart.

    Unless `every_split`, there is only the paper's, with M1 = ceil(N1 / 2).
    """
    dense_sizes = range(1, size + 1) if every_split else [(size + 1) // 2]
    return [
        (*range(dense), *(dense * k - 1 for k in range(2, size - dense + 2)))
        for dense in dense_sizes
    ]


def _concatenated_generators(size: int, every_split: bool) -> list[Positions]:
    """Return concatenated nested arrays of N1 sensors, with M1 dense ones at each end.

    Unless `every_split`, there is only the paper's, with M1 = (N1 - 1) / 4 rounded half up.
    """
    dense_sizes = range((size + 1) // 2) if every_split else [(size + 1) // 4]
    return [concatenated(dense, size - 2 * dense) for dense in dense_sizes]


_GENERATORS: dict[str, Callable[[int, bool], list[Positions]]] = {
    "foha-na": _nested_generators,
    "foha-cna": _concatenated_generators,
}


def _best_design(
    generators: Iterable[Positions], sensors: int, sizes: Sequence[int] | None
) -> Design:
    """Return the design with the largest U, over the generators and every N2 that `sizes` allows.

    This replaces the paper's Algorithms 1 and 2, which do not keep to N sensors.
    """
    designs = []
    for generator in generators:
        remaining = sensors - len(generator)
        second_sizes = [sizes[1]] if sizes else range(1, remaining)
        designs += [Design(generator, second, remaining - second) for second in second_sizes]
    threshold = _SHORTLIST_SHARE * max(design.promised_reach for design in designs)
    shortlist = [design for design in designs if design.promised_reach >= threshold]
    return max(shortlist, key=lambda design: consecutive_reach(design.positions))


def from_family(family: str, sensors: int, sizes: Sequence[int] | None, best_split: bool) -> Design:
    """Design `foha-na` or `foha-cna`, with the `sizes` (N1, N2, N3) if they are given.

    With `best_split`, the number of dense sensors in the generator is searched too.
    """
    first_sizes = [sizes[0]] if sizes else range(2, sensors - 1)
    generators = [each for size in first_sizes for each in _GENERATORS[family](size, best_split)]
    return _best_design(generators, sensors, sizes)


def from_generator(generator: Positions, sensors: int, sizes: Sequence[int] | None) -> Design:
    """Design a FOHA on any generator that meets Lemma 1."""
    failure = lemma_failure(generator)
    if failure:
        raise InputError(f"the generator fails Lemma 1, condition {failure}")
    if sizes and sizes[0] != len(generator):
        raise InputError(f"`sizes` starts with {sizes[0]} but the generator has {len(generator)}")
    if sensors < len(generator) + 2:
        raise InputError(f"this generator needs at least {len(generator) + 2} sensors in all")
    return _best_design([generator], sensors, sizes)
