"""Everything but the sensor positions and the seed that decides a trial's snapshots."""

from dataclasses import MISSING, dataclass, fields, replace
from functools import lru_cache

import numpy as np

from foha_dist.arrays.coarray import Positions
from foha_dist.arrays.coupling import Coupling
from foha_dist.options import Options


@dataclass(frozen=True, kw_only=True, slots=True)
class Scene:
    """Sources, noise and the array's imperfections. Fields are named as the job's keys.

    docs/jobs.md defines them. `distortion` and `failed_sensors` are applied after this package's
    work, by trials/simulation.py.

    A field at its default stays out of a point's identity, so adding one keeps stored trials valid.
    """

    angles_deg: tuple[float, ...]
    snr_db: float
    snapshots: int
    signal: str = "bpsk"
    spacing: float = 0.5
    coupling: Coupling | None = None
    coupling_known: bool = False
    powers_db: tuple[float, ...] | None = None
    power_spread_db: float = 0.0
    jitter_deg: float = 0.0
    gain_error_db: float = 0.0
    phase_error_deg: float = 0.0
    position_error_wavelengths: float = 0.0
    noise_correlation: float = 0.0
    random_span_deg: tuple[float, float] | None = None
    """If set, each trial draws its angles here, and only the length of `angles_deg` matters."""
    min_separation_deg: float = 0.0
    source_correlation: float = 0.0
    carrier_phase: str = "zero"
    carrier_offset: float = 0.0
    oversampling: int = 1
    failed_sensors: int = 0
    sources_known: bool = True
    distortion: str = "none"
    signal_options: Options = ()
    distortion_options: Options = ()
    plugins: tuple[str, ...] = ()
    """The digests of the plugins that define the signal and the distortion."""

    def departures(self) -> set[str]:
        """Return the names of the optional fields that are not at their defaults."""
        optional = (field for field in fields(self) if field.default is not MISSING)
        return {field.name for field in optional if getattr(self, field.name) != field.default}

    @property
    def noise_power(self) -> float:
        """The noise power at each sensor, 10^(-snr_db / 10), since sources have unit power."""
        return float(10 ** (-self.snr_db / 10))


@lru_cache(maxsize=64)
def without_length(scene: Scene) -> Scene:
    """Return the scene with `snapshots` set to 0, as a key for scenes that differ only in length.

    With a built-in signal, such scenes have the same whole blocks of snapshots (see waveforms.py).
    """
    return replace(scene, snapshots=0)


def noise_correlation_matrix(positions: Positions, correlation: float) -> np.ndarray:
    """Return correlation ** |p_m - p_n|, the sensors x sensors covariance of unit noise."""
    return float(correlation) ** np.abs(np.subtract.outer(positions, positions))
