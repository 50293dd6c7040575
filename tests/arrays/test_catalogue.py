import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import foha_dist
from foha_dist import InputError
from foha_dist.arrays.catalogue import CATALOGUE, build
from foha_dist.arrays.coarray import difference_reach, dof
from foha_dist.arrays.foha import Design, lemma_failure
from tests.support import brute_reach

FOHA_DOF = {
    ("foha-na", None): [113, 173, 265, 397, 535, 711, 945, 1249, 1569, 1949, 2421],
    ("foha-na", "best"): [117, 181, 277, 397, 541, 729, 969, 1249, 1577, 1981, 2461],
    ("foha-cna", None): [115, 187, 285, 413, 569, 763, 999, 1271, 1593, 2021, 2533],
}
RIVALS = {
    "fl-na": ([217, 385, 1001], "0 1 2 5 8 17 26 53 80", "reconstructed"),
    "se-fl-na": ([253, 481, 1361], "0 1 2 5 8 17 35 53 107", "reconstructed"),
    "fo-fractal-na": ([307, 553, 1561], "0 1 2 5 8 25 42 93 144", "reconstructed"),
    "sd-fosa-na": ([317, 597, 1671], "0 1 2 5 38 46 54 78 102", "reconstructed"),
    "sd-fosa-cna-na": ([371, 689, 1901], "0 1 3 5 6 47 60 73 112", "stand-in"),
    "fo-sde-na": ([349, 661, 2037], "0 1 2 5 16 35 54 111 168", "stand-in"),
}


def brute_dof(name, sensors, **options):
    positions = build(name, sensors, **options).positions
    assert len(set(positions)) == sensors
    assert dof(positions) == 2 * brute_reach(positions) + 1
    return dof(positions)


@pytest.mark.parametrize(("name", "split"), FOHA_DOF)
def test_foha_dof_for_6_to_16_sensors(name, split):
    assert [brute_dof(name, n, split=split) for n in range(6, 17)] == FOHA_DOF[name, split]


@pytest.mark.parametrize(
    ("name", "positions", "redundancy", "leakage"),
    [
        ("foha-na", (0, 1, 2, 5, 8, 19, 30, 99, 168), 3.545455, 0.225465),
        ("foha-cna", (0, 1, 3, 5, 6, 19, 32, 103, 174), 3.407767, 0.235131),
    ],
)
def test_nine_sensor_fohas(name, positions, redundancy, leakage):
    info = foha_dist.array(name, sensors=9)
    assert info.positions == positions
    assert (info.redundancy, info.leakage) == pytest.approx((redundancy, leakage), abs=1e-6)


@pytest.mark.parametrize("name", RIVALS)
def test_rivals(name):
    dofs, positions, provenance = RIVALS[name]
    assert [brute_dof(name, n) for n in (9, 11, 15)] == dofs
    assert build(name, 9).positions == tuple(map(int, positions.split()))
    assert build(name, 9).provenance == provenance


@pytest.mark.parametrize("name", sorted(set(CATALOGUE) - {"foha"}))
def test_every_family_keeps_to_the_number_of_sensors(name):
    family = CATALOGUE[name]
    for sensors in {*range(family.fewest, 17), family.most}:
        assert len(set(build(name, sensors).positions)) == sensors


def test_classics_have_their_closed_form_apertures():
    assert build("ula", 5).positions == (0, 1, 2, 3, 4)
    assert build("nested", 6).positions == (0, 1, 2, 3, 7, 11)
    assert build("coprime", 6).positions == (0, 2, 3, 4, 6, 9)
    assert build("cna", 5).positions == (0, 1, 3, 5, 6)
    assert all(
        difference_reach(build("nested", n).positions) == n * (n + 2) // 4 - 1 for n in (4, 8, 12)
    )


@given(st.lists(st.integers(1, 3), min_size=1, max_size=6), st.integers(1, 3), st.integers(1, 3))
def test_any_generator_that_meets_lemma_1_reaches_its_promise(gaps, second, third):
    generator = tuple(sum(gaps[:count]) for count in range(len(gaps) + 1))
    sums = {a + b for a in generator for b in generator}
    differences = {a - b for a in generator for b in generator}
    l1, l2 = (next(n for n in range(99) if n + 1 not in each) for each in (sums, differences))
    meets = l1 >= generator[-1] and l2 >= generator[-1] and 2 * l2 >= l1
    assert (lemma_failure(generator) is None) == meets
    assume(meets)
    l3 = generator[-1] + (l1 + 1) * second
    design = Design(generator, second, third)
    assert (
        brute_reach(design.positions) >= 2 * l3 + (2 * l3 + l2 + 1) * third == design.promised_reach
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"name": "foha", "generator": [0, 1, 4, 6], "sensors": 8}, r"Lemma 1, condition \(I\)"),
        ({"name": "foha", "generator": [0, 1, 2, 5, 8, 11, 13], "sensors": 10}, None),
        ({"name": "foha", "generator": [0, 1, 3, 4, 8], "sensors": 8}, r"condition \(II\)"),
        ({"name": "foha", "sensors": 8}, "needs one"),
        ({"name": "foha-na", "sizes": [4, 2, 2], "sensors": 9}, "adds up to 8"),
        ({"name": "ula", "split": "best", "sensors": 9}, "for FOHA arrays"),
        ({"name": "foha-can", "sensors": 9}, "did you mean"),
        ({"positions": [0, 1, 4, 4]}, "position 4 is repeated"),
        ({"positions": [0, 0.5, 4]}, "whole numbers"),
    ],
)
def test_options_are_checked(options, cause):
    if cause is None:
        assert foha_dist.array(**options).positions[:7] == tuple(options["generator"])
    else:
        with pytest.raises(InputError, match=cause):
            foha_dist.array(**options)


def test_explicit_sizes():
    assert foha_dist.array("foha-cna", sizes=[5, 1, 3]).positions == (
        0,
        1,
        3,
        5,
        6,
        19,
        64,
        109,
        154,
    )
