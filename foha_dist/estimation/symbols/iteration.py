"""The two steps of expectation-maximisation, for the model

    x = H s + noise,    H = G C A(omega) diag(amplitudes).

H is the "manifold", N sensors x D sources, and G C holds the sensors' gains and coupling
(fit/sensors.py). A has the entry exp(+j omega p) for a sensor at the position p from the sensors'
mean, and omega is 2 pi spacing sin(theta). The symbols s are independent and equally likely, from
an alphabet of unit mean energy. A complex amplitude holds a source's strength and its carrier
phase, and must not be zero. The noise is circular Gaussian and independent between sensors.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from foha_dist.arrays.manifold import phase_steering
from foha_dist.estimation.alphabets import Alphabet
from foha_dist.estimation.fit.sensors import SensorModel
from foha_dist.estimation.fit.whitening import stack_parts
from foha_dist.estimation.moments.streamed import pieces
from foha_dist.estimation.symbols.propagation import soft_symbols

CHUNK_SNAPSHOTS = 2048
_GAUSS_NEWTON_STEPS = 3
_LEAST_DECODING_NOISE = 1e-5
"""The least noise assumed in deciding symbols, over the strongest source's power.

The symbols are certain by then.
"""
_LEAST_NOISE = 1e-15
"""The least noise estimated, over the strongest source's power. It keeps the weights finite."""


@dataclass(frozen=True, kw_only=True, eq=False)
class SignalModel:
    """The parameters of H and of the noise."""

    centred_positions: np.ndarray
    """N x 1."""
    omega: np.ndarray
    amplitudes: np.ndarray
    sensors: SensorModel
    noise_powers: np.ndarray
    """One for each sensor."""

    def steering(self) -> np.ndarray:
        """Return A, N x D."""
        return phase_steering(self.centred_positions, self.omega)

    def manifold(self) -> np.ndarray:
        """Return H, N x D."""
        return self.sensors.matrix @ self.steering() * self.amplitudes


@dataclass(frozen=True, kw_only=True, eq=False)
class Expectations:
    """Posterior expectations, averaged over the snapshots. The residual is e = x - H s."""

    symbol_covariance: np.ndarray
    """S = E s s^H, D x D."""
    cross_covariance: np.ndarray
    """X = E e s^H, N x D."""
    residual_powers: np.ndarray
    """E |e|^2 at each sensor."""
    symbol_variances: np.ndarray
    """The posterior variance of each source's symbols."""
    surprises: np.ndarray
    """Each source's squared distance from the alphabet, over its variance: about 1 if that fits."""


def expectation_step(model: SignalModel, snapshots: np.ndarray, alphabet: Alphabet) -> Expectations:
    """Estimate the symbols in N x K snapshots, and return their moments.

    The posterior is taken to be uncorrelated between sources. If it has the means m and the
    variances v, and r = x - H m, then

        E s s^H = m m^H + diag(v),   E e s^H = r m^H - H diag(v),   E |e|^2 = |r|^2 + |H|^2 v.
    """
    manifold = model.manifold()
    snapshot_count = snapshots.shape[1]
    least_noise = _LEAST_DECODING_NOISE * np.abs(model.amplitudes).max() ** 2
    # Each sensor is scaled to unit noise, so its real and imaginary parts have 1/2 each. The real
    # and imaginary parts of a complex symbol are separate streams.
    scale = (np.maximum(model.noise_powers, least_noise) ** -0.5)[:, None]
    streams = [manifold] if alphabet.parts == 1 else [manifold, 1j * manifold]
    mixing = stack_parts(scale * np.hstack(streams))
    levels = np.array(alphabet.levels)

    # Each mean takes its shape from its first term.
    covariance = cross = residual_powers = variances = surprises = np.zeros(1)
    for x in pieces(snapshots, CHUNK_SNAPSHOTS):
        soft = soft_symbols(mixing, stack_parts(scale * x), 0.5, levels)
        means, own_variances, own_surprises = soft.reshape(3, alphabet.parts, len(model.omega), -1)
        symbols = means[0] if alphabet.parts == 1 else means[0] + 1j * means[1]
        residual = x - manifold @ symbols
        covariance = covariance + symbols @ symbols.conj().T / snapshot_count
        cross = cross + residual @ symbols.conj().T / snapshot_count
        residual_powers = residual_powers + (np.abs(residual) ** 2).sum(axis=1) / snapshot_count
        variances = variances + own_variances.sum(axis=(0, 2)) / snapshot_count
        surprises = surprises + own_surprises.mean(axis=0).sum(axis=1) / snapshot_count
    return Expectations(
        symbol_covariance=covariance + np.diag(variances),
        cross_covariance=cross - manifold * variances,
        residual_powers=residual_powers + np.abs(manifold) ** 2 @ variances,
        symbol_variances=variances,
        surprises=surprises,
    )


def _manifold_derivatives(model: SignalModel) -> np.ndarray:
    """Return parameters x N x D: the derivative of H by each real parameter.

    They are in this order: each omega, each amplitude's real part, each amplitude's imaginary part,
    and the parameters of G C.
    """
    steering = model.steering()
    by_omega = model.sensors.matrix @ (1j * model.centred_positions * steering) * model.amplitudes
    by_amplitude = model.sensors.matrix @ steering
    by_sensors = model.sensors.derivatives() @ (steering * model.amplitudes)
    own_column = np.eye(len(model.omega))[:, None]  # a source's parameter moves no other column
    return np.concatenate(
        [
            own_column * by_omega,
            own_column * by_amplitude,
            1j * own_column * by_amplitude,
            by_sensors,
        ]
    )


def maximisation_step(
    model: SignalModel, expected: Expectations, snapshot_count: int
) -> tuple[SignalModel, np.ndarray]:
    """Return the model that best explains `expected`, and the standard errors of its omega.

    Let Z be the change in H since the expectations were taken, and V = diag(noise powers).
    Gauss-Newton minimises E (e - Z s)^H V^-1 (e - Z s). With T_a the derivative of H by parameter
    a, the normal equations have

        the matrix  Re tr(T_a^H V^-1 T_b S)   and the right side  Re tr(T_a^H V^-1 (X - Z S)).

    The new noise powers are E |e - Z s|^2. The Fisher information, if the symbols were known, is
    2 K times that matrix, for K snapshots. Its inverse, rescaled to the new noise, gives the
    standard errors. So they are too small where the symbols are in doubt.
    """
    count = len(model.omega)
    first_manifold = model.manifold()
    covariance, cross = expected.symbol_covariance, expected.cross_covariance
    weights = 1 / model.noise_powers[:, None]
    for _ in range(_GAUSS_NEWTON_STEPS):
        derivatives = _manifold_derivatives(model)
        rows = (weights * derivatives.conj()).reshape(len(derivatives), -1)
        normal = (rows @ (derivatives @ covariance).reshape(len(rows), -1).T).real
        # The ridge keeps the matrix invertible where some parameter has no effect.
        inverse = np.linalg.inv(normal + np.diag(1e-12 * normal.diagonal() + 1e-300))
        change = model.manifold() - first_manifold
        step = inverse @ (rows @ (cross - change @ covariance).ravel()).real
        omega_step, real_step, imag_step = step[: 3 * count].reshape(3, -1)
        model = dataclasses.replace(
            model,
            omega=model.omega + omega_step,
            amplitudes=model.amplitudes + real_step + 1j * imag_step,
            sensors=model.sensors.moved(step[3 * count :]),
        )

    change = model.manifold() - first_manifold
    noise_change = ((change @ covariance - 2 * cross) * change.conj()).real.sum(axis=1)
    noise = expected.residual_powers + noise_change
    if not model.sensors.uneven_noise:
        noise = np.full(len(noise), noise.mean())
    noise = np.maximum(noise, _LEAST_NOISE * np.abs(model.amplitudes).max() ** 2)
    noise_ratio = (noise / model.noise_powers).mean()
    variances = np.abs(inverse.diagonal()[:count]) * noise_ratio / (2 * snapshot_count)
    return dataclasses.replace(model, noise_powers=noise), np.sqrt(variances)
