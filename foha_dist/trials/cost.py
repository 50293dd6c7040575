"""How much time and memory a trial should take: its simulation's, plus its estimators'."""

from collections.abc import Iterable

from foha_dist.arrays.coarray import consecutive_reach
from foha_dist.estimation import costs
from foha_dist.estimation.methods import METHODS
from foha_dist.plan.point import Call
from foha_dist.trials.work import Simulation


def _cost(call: Call) -> costs.Cost:
    method = METHODS.get(call.name)
    return method.cost if method else costs.UNKNOWN


def modelled_seconds(simulation: Simulation, estimators: Iterable[Call]) -> float:
    """Return a trial's time from operation counts, at rates typical of one modern core."""
    positions, scene = simulation.positions, simulation.scene
    simulating = 1e-4 + scene.snapshots * (8e-9 * len(positions) + 1e-9 * len(scene.angles_deg))
    terms = [term for call in estimators for term in _cost(call).seconds]
    return simulating + sum(term(positions, scene) for term in terms)


def peak_bytes(simulation: Simulation, estimators: Iterable[Call]) -> int:
    """Return a generous figure for the memory that a trial's arrays take."""
    positions, scene = simulation.positions, simulation.scene
    sensors, sources = len(positions), len(scene.angles_deg)
    snapshots = 8 * sensors * scene.snapshots
    moments = 48 * costs.pair_count(positions) ** 2
    subspace = (consecutive_reach(positions) + 1) * (100 * sources + 3000)
    total = snapshots + moments + subspace
    if scene.plugins:  # they work on whole trials, in double precision
        total += 48 * (sensors + sources) * scene.snapshots
    terms = {term for call in estimators for term in _cost(call).memory}
    if scene.coupling_known:  # undoing it makes a copy
        terms.add(costs.copy_bytes)
    return total + int(sum(term(positions, scene) for term in terms))
