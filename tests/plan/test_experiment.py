"""Experiments, and what they inherit from the top level of a job."""

from foha_dist.plan.planner import make_plan
from tests.support import SMALL


def test_experiments_inherit_and_replace_the_placement():
    experiments = [
        {"name": "a", "separation_deg": 4, "snr_db": 1},
        {"name": "b", "sweep": {"snapshots": [5, 6]}},
        {"name": "c"},
    ]
    points = make_plan(SMALL | {"sweep": {"snr_db": [2, 3]}, "experiments": experiments}).points
    assert [(p.experiment, p.scene.snr_db, p.scene.snapshots) for p in points] == [
        ("a", 1, 200),
        ("b", 10, 5),
        ("b", 10, 6),
        ("c", 2, 200),
        ("c", 3, 200),
    ]
    assert points[0].scene.angles_deg == (-4, 0, 4)
