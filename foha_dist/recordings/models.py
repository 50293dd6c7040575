"""Three models of a recording's covariance, and how each is fitted.

    uncorrelated    S = A diag(p) A^H + s I
    correlated      S = A P A^H + s I
    miscalibrated   S = G A diag(p) A^H G^H + diag(s_1 .. s_N)

A is the N x D steering matrix, p the sources' powers and P their covariance, s the noise power,
and G the diagonal matrix of the sensors' complex gains. The first is what most estimators assume.
The other two help to find why it fails. likelihood.py defines R, K and omega, and judges a fit.
"""

import numpy as np
import scipy.optimize

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.solvers.sparse.criterion import Criterion
from foha_dist.estimation.solvers.sparse.estimator import best_sources
from foha_dist.estimation.solvers.sparse.refinement import Sources
from foha_dist.recordings.likelihood import MIN_NOISE_POWER, CovarianceModel, SampleCovariance

_MAX_SCORING_STEPS = 60
_SETTLED_LOG_LIKELIHOOD = 0.02  # A step that would gain less than this is not taken.
_SEARCH_STEPS = 1024  # across the array are enough to search with
_SEARCH_SWEEPS = 4  # over all the sources
_WHITENING_CONDITIONS = (1, 30, 1e4)
_LOG_LIMITS = (-30, 5)  # of a fitted power or gain, which keep exp() finite


def fit_uncorrelated(sample: SampleCovariance, omega: np.ndarray) -> CovarianceModel:
    """Return the uncorrelated model of greatest likelihood, by descent from these directions."""
    identity = np.eye(sample.sensors)
    if not len(omega):
        mean_power = sample.eigenvalues.mean()
        return CovarianceModel(
            omega=omega,
            powers=np.zeros(0),
            noise_power=mean_power,
            covariance=mean_power * identity,
            parameters=1,
        )
    start = _least_squares_start(sample, omega)
    sources = start.refined(_MAX_SCORING_STEPS, _SETTLED_LOG_LIKELIHOOD / sample.snapshots)
    noise_power = float(sources.noise.mean())
    steering = sources.atoms
    return CovarianceModel(
        omega=sources.omega,
        powers=sources.powers,
        noise_power=noise_power,
        covariance=(steering * sources.powers) @ steering.conj().T + noise_power * identity,
        parameters=2 * len(sources.omega) + 1,
    )


def _least_squares_start(sample: SampleCovariance, omega: np.ndarray) -> Sources:
    """Return sources at these directions, with the p, s >= 0 that minimise |R - S| (Frobenius).

    What that leaves unexplained is added to the noise, and no power is left at exactly 0.
    """
    sensors = sample.sensors
    steering = sample.steering(omega)
    outer_products = (steering[:, None] * steering.conj()).reshape(sensors**2, -1)
    terms = np.column_stack([outer_products, np.eye(sensors).ravel()])
    # Re M + Im M is real, and has the same norm as a Hermitian matrix M.
    design = terms.real + terms.imag
    target = (sample.matrix.real + sample.matrix.imag).ravel()
    solution, residual = scipy.optimize.nnls(design, target, maxiter=100 * design.shape[1])
    noise_power = solution[-1:] + residual / sensors + MIN_NOISE_POWER
    powers = solution[:-1] + 1e-2 * noise_power / sensors
    return Sources(sample.criterion, omega, powers, noise_power)


def search_uncorrelated(sample: SampleCovariance, count: int) -> CovarianceModel:
    """Fit that many uncorrelated sources wherever they are, starting from the search of `sbl`."""
    array = sample.array
    aperture = array.positions[-1]
    coarsening = 1.0
    # The search takes longer the more steps the array spans, and one that is on no grid spans very
    # many. So it is rounded to fewer, provided that each stays under an eighth of a wavelength.
    if aperture > _SEARCH_STEPS and array.spacing * 8 * aperture < _SEARCH_STEPS:
        coarsening = aperture / _SEARCH_STEPS
        array = SensorArray(
            positions=tuple(round(position / coarsening) for position in array.positions),
            spacing=array.spacing * coarsening,
            coupling=array.coupling,
        )
    sources = best_sources(Criterion(array, sample.matrix, None), count)[0]
    return fit_uncorrelated(sample, sources.omega / coarsening)


def omega_errors(sample: SampleCovariance, model: CovarianceModel) -> np.ndarray:
    """Return the standard error of each phase step of an uncorrelated model, in radians.

    The variances are the diagonal of F^-1 / K, times the sample's variance inflation. F is the
    Fisher information of one snapshot about the parameters (omega, p, s):
    F[i, j] = tr(S^-1 dS/di S^-1 dS/dj). So they are the Cramér-Rao bound at the fitted model.
    """
    sources = Sources(sample.criterion, model.omega, model.powers, np.array([model.noise_power]))
    information = sources.normal_equations[0]
    # The parameters differ widely in size, so F is inverted with its diagonal scaled to 1.
    scale = (np.abs(information.diagonal()) + 1e-300) ** -0.5
    inverse = np.linalg.inv(information * scale * scale[:, None] + 1e-12 * np.eye(len(scale)))
    variances = np.abs(inverse.diagonal()) * scale**2 * sample.variance_inflation / sample.snapshots
    return np.sqrt(variances[: model.count])


def _root_outside_span(sample: SampleCovariance, omega: np.ndarray) -> np.ndarray:
    """Return (I - A A^+) R^(1/2), N x N, whose squared norm is tr((I - A A^+) R)."""
    basis = np.linalg.qr(sample.steering(omega))[0]
    return sample.root - basis @ (basis.conj().T @ sample.root)


def best_added_omega(sample: SampleCovariance, omega: np.ndarray) -> float:
    """Return the direction on the grid that, added to these, lowers tr((I - A A^+) R) most.

    It maximises b^H R b / b^H b, where b = (I - A A^+) a is the part of its steering vector a that
    the given directions do not span. That is one step of alternating projection.
    """
    basis = np.linalg.qr(sample.steering(omega))[0]
    candidates = sample.steering(sample.omega_grid)
    outside = candidates - basis @ (basis.conj().T @ candidates)
    # Next to a given direction b is almost 0, and the ratio would be rounding error.
    squared_norms = np.maximum((np.abs(outside) ** 2).sum(axis=0), 1e-3)
    powers = (np.abs(sample.root.conj().T @ outside) ** 2).sum(axis=0)
    return sample.omega_grid[(powers / squared_norms).argmax()]


def fit_correlated(
    sample: SampleCovariance, omega: np.ndarray, *, search: bool = False
) -> CovarianceModel:
    """Fit D < N sources of any covariance, starting from these directions.

    The directions minimise tr((I - A A^+) R), which is the deterministic maximum likelihood. Then
    s = tr((I - A A^+) R) / (N - D) and P = A^+ (R - s I) A^+H. With `search`, each direction is
    first moved in turn to the best place on the whole grid.
    """
    count = len(omega)
    aperture = sample.array.positions[-1]
    if search:
        for _ in range(_SEARCH_SWEEPS * count):
            others = omega[1:]
            omega = np.append(others, best_added_omega(sample, others))

    # The optimiser is given the phase across the whole array, which has one scale for all arrays.
    def residuals(end_phases: np.ndarray) -> np.ndarray:
        return _root_outside_span(sample, end_phases / aperture).ravel().view(float)

    if count:
        solution = scipy.optimize.least_squares(
            residuals, omega * aperture, method="lm", max_nfev=30 * (count + 1)
        )
        omega = solution.x / aperture
    identity = np.eye(sample.sensors)
    steering = sample.steering(omega)
    noise_power = np.linalg.norm(_root_outside_span(sample, omega)) ** 2 / (sample.sensors - count)
    inverse = np.linalg.pinv(steering, 1e-8)
    source_covariance = inverse @ (sample.matrix - noise_power * identity) @ inverse.conj().T
    return CovarianceModel(
        omega=omega,
        powers=source_covariance.diagonal().real,
        noise_power=float(noise_power),
        covariance=steering @ source_covariance @ steering.conj().T + noise_power * identity,
        parameters=count * (count + 1) + 1,
        source_covariance=source_covariance,
    )


def fit_miscalibrated(sample: SampleCovariance, omega: np.ndarray) -> CovarianceModel:
    """Fit uncorrelated sources, with a complex gain and a noise power for each sensor.

    It minimises |W (R - S) W^H| (Frobenius). With W = R^(-1/2) that is close to the likelihood, but
    hard to descend from a poor start. So W whitens not at all at first, and more in each of two
    further descents. That schedule and the start are our own.
    """
    sensors = sample.sensors
    count = len(omega)
    unknowns = _miscalibrated_start(sample, omega)

    def residuals(unknowns: np.ndarray, whitening: np.ndarray) -> np.ndarray:
        predicted = _miscalibrated_model(sample, unknowns).covariance
        error = whitening @ (sample.matrix - predicted) @ whitening.conj().T
        # The data cannot tell a common gain from the powers, so gains are drawn slightly toward 1.
        log_gains = unknowns[2 * count : 2 * count + sensors]
        return np.append(error.real + error.imag, 1e-4 * log_gains)

    for condition in _WHITENING_CONDITIONS:
        weights = np.maximum(sample.eigenvalues, sample.eigenvalues[-1] / condition) ** -0.5
        whitening = (sample.eigenvectors * weights).conj().T
        unknowns = scipy.optimize.least_squares(
            residuals,
            unknowns,
            args=(whitening,),
            method="lm",
            max_nfev=15 * len(unknowns),
            ftol=1e-4,
        ).x
    return _miscalibrated_model(sample, unknowns)


def _miscalibrated_start(sample: SampleCovariance, omega: np.ndarray) -> np.ndarray:
    """Return the unknowns to start from, laid out as `_miscalibrated_model` reads them."""
    sensors = sample.sensors
    count = len(omega)
    # With wrong phases the uncorrelated fit may give a source no power, so each is given at least
    # a tenth of an equal share of the signal's.
    least_power = 0.1 * (1 - sample.eigenvalues[0]) / count
    powers = np.maximum(fit_uncorrelated(sample, omega).powers, least_power)
    # With M = A diag(p) A^H, R[m, n] conj(M[m, n]) has the phase of g_m conj(g_n). So the first
    # eigenvector of that matrix has the phases of the gains g.
    steering = sample.steering(omega)
    signal = (steering * powers) @ steering.conj().T
    phases = np.angle(np.linalg.eigh(sample.matrix * signal.conj())[1][:, -1])
    log_noise = np.log(max(sample.eigenvalues[: max(sensors - count, 1)].mean(), 1e-4))
    end_phases = omega * sample.array.positions[-1]
    return np.concatenate(
        [end_phases, np.log(powers), np.zeros(sensors), phases, np.full(sensors, log_noise)]
    )


def _miscalibrated_model(sample: SampleCovariance, unknowns: np.ndarray) -> CovarianceModel:
    """Return the model for a vector of 2 D + 3 N real unknowns.

    They are the D phase steps times the aperture, the D logs of the powers, and for the N sensors
    the logs of the gains' magnitudes, the gains' phases and the logs of the noise powers.
    """
    sensors = sample.sensors
    count = (len(unknowns) - 3 * sensors) // 2
    end_phases, log_powers, log_gains, phases, log_noise = np.split(
        unknowns, np.cumsum([count, count, sensors, sensors])
    )
    omega = end_phases / sample.array.positions[-1]
    powers = np.exp(log_powers.clip(*_LOG_LIMITS))
    noise_powers = np.exp(log_noise.clip(*_LOG_LIMITS))
    gains = np.exp(log_gains.clip(*_LOG_LIMITS)) * np.exp(1j * phases)
    steering = gains[:, None] * sample.steering(omega)
    return CovarianceModel(
        omega=omega,
        powers=powers * np.mean(np.abs(gains) ** 2),
        noise_power=float(noise_powers.mean()),
        covariance=(steering * powers) @ steering.conj().T + np.diag(noise_powers),
        # The data do not show a common gain, a common phase, or a phase that grows evenly.
        parameters=len(unknowns) - 3,
        gains=gains,
    )
