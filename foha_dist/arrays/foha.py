"""The fourth-order hierarchical array of Wang and Xiao (arXiv:2508.19522)."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from foha_dist.arrays.classic import concatenated
from foha_dist.arrays.coarray import Positions, consecutive_reach, difference_reach, sum_reach
from foha_dist.errors import InputError


@dataclass(frozen=True)
class Design:
    """A generator A1 and the sizes N2 and N3 of the two sparse subarrays built on it."""

    generator: Positions
    second: int
    third: int

    def _steps(self) -> tuple[int, int, int]:
        """Return eta1, lambda3 (the last sensor of A2) and eta2."""
        eta1 = sum_reach(self.generator) + 1
        last = self.generator[-1] + eta1 * self.second
        return eta1, last, 2 * last + difference_reach(self.generator) + 1

    @property
    def positions(self) -> Positions:
        """A1, then A2 = {max A1 + eta1 k}, then A3 = {lambda3 + eta2 k}."""
        eta1, last, eta2 = self._steps()
        second = (self.generator[-1] + eta1 * k for k in range(1, self.second + 1))
        return (*self.generator, *second, *(last + eta2 * k for k in range(1, self.third + 1)))

    @property
    def promised_reach(self) -> int:
        """The U that Lemma 1 guarantees, 2 lambda3 + eta2 N3."""
        _, last, eta2 = self._steps()
        return 2 * last + eta2 * self.third


def lemma_failure(generator: Positions) -> str | None:
    """Name the first condition of Lemma 1 that the generator fails, if any."""
    largest, sums, differences = generator[-1], sum_reach(generator), difference_reach(generator)
    if sums < largest:
        return f"(I): its consecutive sums end at {sums}, before its last position, {largest}"
    if differences < largest:
        return (
            f"(II): its consecutive differences end at {differences}, "
            f"before its last position, {largest}"
        )
    # Condition (III), 2 l2 >= l1, follows from (II), since no sum exceeds twice the last position.
    return None


def _nested_generators(size: int, free: bool) -> list[Positions]:
    return [
        (*range(dense), *(dense * k - 1 for k in range(2, size - dense + 2)))
        for dense in (range(1, size + 1) if free else [(size + 1) // 2])
    ]


def _concatenated_generators(size: int, free: bool) -> list[Positions]:
    return [
        concatenated(dense, size - 2 * dense)
        for dense in (range((size + 1) // 2) if free else [(size + 1) // 4])
    ]


GENERATORS: dict[str, Callable[[int, bool], list[Positions]]] = {
    "foha-na": _nested_generators,
    "foha-cna": _concatenated_generators,
}


def _best(generators: Iterable[Positions], sensors: int, sizes: Sequence[int] | None) -> Design:
    """Search the integer splits; the paper's Algorithms 1 and 2 do not keep to N sensors."""
    designs = [
        Design(generator, second, sensors - len(generator) - second)
        for generator in generators
        for second in ([sizes[1]] if sizes else range(1, sensors - len(generator)))
    ]
    # The true U exceeds the promised one by little, so only the leaders need counting.
    floor = 0.9 * max(design.promised_reach for design in designs)
    leaders = [design for design in designs if design.promised_reach >= floor]
    return max(leaders, key=lambda design: consecutive_reach(design.positions))


def from_family(family: str, sensors: int, sizes: Sequence[int] | None, best: bool) -> Design:
    """Design `foha-na` or `foha-cna`; `best` frees the generator's own split (M1, M2) too."""
    first_sizes = [sizes[0]] if sizes else range(2, sensors - 1)
    generators = [each for size in first_sizes for each in GENERATORS[family](size, best)]
    return _best(generators, sensors, sizes)


def from_generator(generator: Positions, sensors: int, sizes: Sequence[int] | None) -> Design:
    """Design a FOHA on any generator that meets Lemma 1."""
    if failure := lemma_failure(generator):
        raise InputError(f"the generator fails Lemma 1, condition {failure}")
    if sizes and sizes[0] != len(generator):
        raise InputError(f"`sizes` starts with {sizes[0]} but the generator has {len(generator)}")
    if sensors < len(generator) + 2:
        raise InputError(f"this generator needs at least {len(generator) + 2} sensors in all")
    return _best([generator], sensors, sizes)
