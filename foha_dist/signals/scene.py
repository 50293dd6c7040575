"""Everything but the sensor positions and the seed that decides a trial's snapshots."""

from dataclasses import dataclass

from foha_dist.arrays.coupling import Coupling


@dataclass(frozen=True, kw_only=True, slots=True)
class Scene:
    """Sources, noise and the array's imperfections. Fields are named as the job's keys.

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

    @property
    def noise_power(self) -> float:
        """Noise power per sensor, against sources of unit power."""
        return float(10 ** (-self.snr_db / 10))
