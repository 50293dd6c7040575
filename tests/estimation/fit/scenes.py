"""The array and the scene that the tests of both fits vary."""

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.signals.scene import Scene
from foha_dist.signals.simulate import simulate

POSITIONS = (0, 1, 2, 5, 8, 17, 26, 53)
ARRAY = SensorArray(positions=POSITIONS)
FOUR = (-47.0, -30.0, 10.0, 52.0)


def draw(trial=0, angles=FOUR, **keys):
    keys = {"snr_db": 10, "snapshots": 2000, "signal": "qpsk", "carrier_phase": "random"} | keys
    return simulate(POSITIONS, Scene(angles_deg=tuple(angles), **keys), 0, trial)[1]
