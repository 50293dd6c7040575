import numpy as np
import pytest

from foha_dist.arrays.coupling import PAPER_COUPLING
from foha_dist.signals.scene import Scene
from foha_dist.theory.bounds import crb_deg
from tests import textbook

POSITIONS = (0, 1, 4, 10, 12, 17)


@pytest.mark.parametrize(
    "keys",
    [
        {"angles_deg": (12.0,)},
        {"angles_deg": tuple(np.linspace(-55, 60, 9))},
        {
            "angles_deg": (-30.0, 5.0, 9.0),
            "powers_db": (0, -5, 3),
            "spacing": 0.4,
            "noise_correlation": 0.5,
            "coupling": PAPER_COUPLING,
        },
    ],
)
def test_the_bound_matches_a_numerically_differentiated_fisher_matrix(keys):
    scene = Scene(snr_db=4, snapshots=500, **keys)
    count = len(scene.angles_deg)
    coupling = textbook.coupling_matrix(POSITIONS) if scene.coupling else np.eye(6)
    noise = scene.noise_correlation ** abs(np.subtract.outer(POSITIONS, POSITIONS))

    def covariance(p):
        manifold = coupling @ textbook.steering(POSITIONS, p[:count], scene.spacing)
        return manifold * p[count:-1] @ manifold.conj().T + p[-1] * noise

    at = np.array(
        [*scene.angles_deg, *10 ** (np.array(scene.powers_db or [0] * count) / 10), 10**-0.4]
    )
    slopes = [
        np.linalg.solve(covariance(at), covariance(at + h) - covariance(at - h)) / 2e-5
        for h in 1e-5 * np.eye(len(at))
    ]
    fisher = 500 * np.einsum("iab,jba->ij", slopes, slopes).real
    assert crb_deg(POSITIONS, scene) == pytest.approx(
        np.linalg.inv(fisher).diagonal()[:count].mean() ** 0.5, rel=1e-6
    )


@pytest.mark.parametrize("angles", [tuple(np.linspace(-60, 60, 6)), (0.0, 90.0)])
def test_the_bound_is_absent_where_it_does_not_exist(angles):
    assert crb_deg((0, 1, 2, 3, 4, 5), Scene(angles_deg=angles, snr_db=0, snapshots=100)) is None
