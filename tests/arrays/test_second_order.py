import itertools

import pytest

import foha_dist
from foha_dist.arrays.catalogue import CATALOGUE, build
from foha_dist.arrays.coarray import dof, dof2
from tests.arrays.two_generator_search import search
from tests.support import brute_reach, run_here


def brute_dof2(positions):
    lags = {a - b for a in positions for b in positions}
    return 2 * next(lag for lag in itertools.count() if lag + 1 not in lags) + 1


@pytest.mark.parametrize(
    ("entry", "aperture", "leakage", "weights"),
    [
        ("ula", 15, 0.4443, "15 14 13 12 11"),
        ({"name": "coprime", "options": {"m": 4}}, 63, 0.1997, "2 2 2 9 2"),
        ("super-nested", 71, 0.2139, "2 5 4 1 6"),
        ("misc", 83, 0.1865, "1 6 1 4 2"),
        ("mra", 90, 0.2299, "4 2 1 1 3"),
        ({"name": "thinned-coprime", "options": {"m": 8}}, 75, 0.1515, "1 1 1 2 10"),
    ],
)
def test_the_table_of_kulkarni_and_vaidyanathan(entry, aperture, leakage, weights):
    done = run_here({"arrays": [entry], "sensors": 16, "trials": 0, "coupling": {"band": 10}})
    assert done.arrays[["aperture", "weights"]].iloc[0].tolist() == [aperture, weights]
    assert done.results["leakage"][0] == pytest.approx(leakage, abs=5e-5)


@pytest.mark.parametrize("name", sorted(set(CATALOGUE) - {"foha"}))
def test_dof_by_brute_force_up_to_30_sensors(name):
    family = CATALOGUE[name]
    for sensors in range(family.fewest, min(family.most, 30) + 1):
        positions = build(name, sensors).positions
        sums = {a + b for a in positions for b in positions}
        lags = {a - b for a in sums for b in sums}
        assert len(set(positions)) == sensors
        assert dof(positions) == 2 * next(n for n in itertools.count() if n + 1 not in lags) + 1
        assert dof2(positions) == brute_dof2(positions)
        if name in ("mra", "super-nested", "misc", "nested"):
            assert dof2(positions) == 2 * positions[-1] + 1


def test_mra_apertures():
    apertures = [build("mra", n).positions[-1] for n in range(2, 17)]
    assert apertures == [1, 3, 6, 9, 13, 17, 23, 29, 36, 43, 50, 58, 68, 79, 90]


def test_two_generator_arrays_pass_foha_and_are_what_the_search_finds():
    for sensors in range(4, 31):
        assert dof(build("two-generator", sensors).positions) > dof(
            build("foha-cna", sensors).positions
        )
    assert [dof(build("two-generator", n).positions) for n in (5, 7)] == [
        search(5)[1],
        search(7)[1],
    ]


@pytest.mark.parametrize(("name", "least"), [("searched", 3), ("foha-cna", 25)])
def test_dof_after_the_worst_failure(name, least):
    info = foha_dist.array(name, sensors=9)
    rests = itertools.combinations(info.positions, 8)
    assert info.dof_after_failure == min(2 * brute_reach(rest) + 1 for rest in rests) == least
