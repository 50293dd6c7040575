"""An array's figures of merit, gathered for display."""

from dataclasses import dataclass

from foha_dist.arrays import coarray
from foha_dist.arrays.ambiguity import ambiguity, ambiguity_period, position_lcm
from foha_dist.arrays.catalogue import Array
from foha_dist.arrays.coupling import leakage, leakage_from_generator

_REPORTED_GAPS = (1, 2, 3, 4, 5)


@dataclass(frozen=True, kw_only=True)
class ArrayInfo:
    """Positions and figures of merit; docs/arrays.md defines each."""

    name: str
    provenance: str
    sensors: int
    positions: tuple[int, ...]
    dof: int
    max_sources: int
    aperture: int
    min_spacing: int
    redundancy: float | None
    redundancy_bound: float
    leakage: float
    spacing: float
    ambiguity_lcm: str
    """LCM(wavelength / position) as an exact fraction; reconstruction needs at least 2."""
    unambiguous: bool
    position_lcm: int
    sizes: tuple[int, ...] | None
    """For a FOHA, N1, N2 and N3. The next two are for FOHAs only, too."""
    subarray_lcms: tuple[int, ...] | None
    leakage_from_generator: float | None
    dof2: int = 1
    weights: tuple[int, ...] = ()
    """How many pairs of sensors are 1, 2, 3, 4 and 5 units apart."""
    dof_after_failure: int = 1


def describe(array: Array, spacing: float = 0.5) -> ArrayInfo:
    """Work out the figures of merit, with the paper's coupling coefficients."""
    positions = array.positions
    subarray_lcms = None
    predicted_leakage = None
    if array.sizes:
        n1, n2, n3 = array.sizes
        generator = positions[:n1]
        subarrays = (generator, positions[n1 : n1 + n2], positions[n1 + n2 :])
        subarray_lcms = tuple(map(position_lcm, subarrays))
        predicted_leakage = leakage_from_generator(generator, n2 + n3)
    return ArrayInfo(
        name=array.name,
        provenance=array.provenance,
        sensors=len(positions),
        positions=positions,
        dof=coarray.dof(positions),
        max_sources=coarray.consecutive_reach(positions),
        aperture=positions[-1],
        min_spacing=coarray.min_spacing(positions),
        redundancy=coarray.redundancy(positions),
        redundancy_bound=coarray.redundancy_bound(len(positions)),
        leakage=leakage(positions),
        spacing=spacing,
        ambiguity_lcm=str(ambiguity_period(positions, spacing)),
        unambiguous=ambiguity(positions, spacing) is None,
        position_lcm=position_lcm(positions),
        sizes=array.sizes,
        subarray_lcms=subarray_lcms,
        leakage_from_generator=predicted_leakage,
        dof2=coarray.dof2(positions),
        weights=tuple(sum(p + gap in positions for p in positions) for gap in _REPORTED_GAPS),
        dof_after_failure=coarray.dof_after_failure(positions),
    )
