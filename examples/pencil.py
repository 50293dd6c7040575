"""An estimator on the virtual signal, with an option: the matrix pencil method.

foha run examples/pencil.yaml --plugin examples/pencil.py
"""

import numpy as np
from scipy.linalg import hankel

from foha_dist import SensorArray, virtual_signal


def pencil(
    snapshots: np.ndarray, array: SensorArray, sources: int, window: float = 0.33
) -> np.ndarray:
    """Return angles in degrees. `window` is the share of all lags that a column holds."""
    z = virtual_signal(snapshots, array.positions)
    z = np.concatenate([z[:0:-1].conj(), z])
    rows = max(round(window * len(z)), sources + 1)
    signal = np.linalg.svd(hankel(z[:rows], z[rows - 1 :]), full_matrices=False)[0][:, :sources]
    steps = np.angle(np.linalg.eigvals(np.linalg.lstsq(signal[:-1], signal[1:])[0]))
    return np.degrees(np.arcsin(np.clip(steps / (2 * np.pi * array.spacing), -1, 1)))


ESTIMATORS = {"pencil": pencil}
