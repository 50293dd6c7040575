"""Warnings about jobs that are valid."""

from foha_dist.plan.planner import make_plan
from tests.support import SMALL


def test_gaussian_sources_warn_only_with_a_fourth_order_estimator():
    assert "Gaussian" in make_plan(SMALL | {"signal": "gaussian"}).warnings[0]
    assert not make_plan(
        SMALL | {"signal": "gaussian", "estimators": "coarray-music", "sensors": 9}
    ).warnings
