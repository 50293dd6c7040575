import numpy as np
from capon.beamformer import spectrum

import foha_dist


def mine(snapshots, array, sources):
    power, grid = spectrum(snapshots.conj(), np.multiply(array.positions, array.spacing))
    return foha_dist.peaks(power, np.degrees(grid), sources)


ESTIMATORS = {"mine": mine}
