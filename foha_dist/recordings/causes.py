"""Why uncorrelated sources do not explain a recording.

Four causes are tried in turn: a missing source, correlated sources, channels out of order, and
channels that differ in gain or phase. One is named only if a model that allows for it does explain
the data. The symbols are those of likelihood.py and models.py. The procedure is our own.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from foha_dist.estimation.estimate import format_angles
from foha_dist.recordings import models
from foha_dist.recordings.likelihood import CovarianceModel, SampleCovariance

_REMAINING_MISFIT = 0.02  # of the misfit may be left by a cause, since no real array is perfect
_MAX_MISSING_SOURCES = 2

_COHERENT_CORRELATION = 0.5
_MAX_SOURCE_POWER = 10  # of a sensor's; beyond it, two close sources cancel to mimic something else

_MAX_PERMUTED_SENSORS = 7  # for trying every order
_MAX_REORDERING_POINTS = 4096  # of the grid; a longer array would take too long
_SCORED_AT_ONCE = 200_000  # orders times points of the grid
_ORDERS_FITTED = 3  # of those that score best
_MIN_ORDER_SCORE = 0.9

_MAX_CALIBRATED_SENSORS = 24
_RANDOM_STARTS = 3
_MAX_LONE_SOURCE_SPREAD_DB = 3
_HARMLESS_PHASE_SPREAD_RAD = 0.3


@dataclass(frozen=True, kw_only=True, eq=False)
class Cause:
    """What is wrong, in words, and the model that allows for it."""

    text: str
    model: CovarianceModel
    harmless_text: str | None = None
    """What to say instead if the model's directions agree with the answer, which then stands.

    It is None for a cause that always deserves a warning.
    """
    sensor_order: np.ndarray | None = None
    """For channels that are out of order, the permutation of R's rows that puts them right."""


ModelTest = Callable[[CovarianceModel], bool]
"""Says whether a model explains the data well enough for its cause to be named."""


def likely_cause(sample: SampleCovariance, failed: CovarianceModel) -> Cause | None:
    """Return the simplest change that makes an uncorrelated model explain the data, if any does."""
    failed_misfit = sample.misfit(failed)

    def explains(model: CovarianceModel) -> bool:
        allowed = max(sample.misfit_limit(model), _REMAINING_MISFIT * failed_misfit)
        if sample.misfit(model) <= allowed < failed_misfit:
            return True
        return sample.is_explained_by(model) and not sample.is_explained_by(failed)

    cause = _missing_source(sample, failed.count, explains)
    if cause or not failed.count:
        return cause
    return (
        _correlated_sources(sample, failed.omega, explains)
        or _channels_out_of_order(sample, failed.count, explains)
        or _unequal_channels(sample, failed.omega, explains)
    )


def can_test_count(sample: SampleCovariance, count: int) -> bool:
    """Whether R holds more numbers than that many uncorrelated sources could always match.

    That takes more distinct lags above 0 than sources, or at least two sensors to spare.
    """
    lags = np.abs(np.subtract.outer(sample.array.positions, sample.array.positions))
    return count < len(np.unique(lags)) - 1 or count < sample.sensors - 1


def _missing_source(sample: SampleCovariance, count: int, explains: ModelTest) -> Cause | None:
    """Try a few more uncorrelated sources than `count`."""
    for total in range(count + 1, count + _MAX_MISSING_SOURCES + 1):
        if not can_test_count(sample, total):
            break
        model = models.search_uncorrelated(sample, total)
        if explains(model):
            text = (
                f"a source is missing: the data show {total}, at "
                f"{format_angles(sample.to_degrees(model.omega))} degrees. "
                f"Ask for {total}, or leave out --sources to have them counted"
            )
            return Cause(text=text, model=model)
    return None


def _correlated_sources(
    sample: SampleCovariance, omega: np.ndarray, explains: ModelTest
) -> Cause | None:
    """Let the sources be correlated, and then let there be one more, up to 2 N / 3 in all."""
    fewest = max(len(omega), 2)
    most = min(len(omega) + 1, 2 * sample.sensors // 3)
    for count in range(fewest, most + 1):
        start = omega
        if count > len(omega):
            start = np.append(omega, models.best_added_omega(sample, omega))
        model = models.fit_correlated(sample, start, search=True)
        if explains(model) and model.powers.max() < _MAX_SOURCE_POWER:
            correlation = _largest_correlation(model)
            kind = "correlated"
            if correlation > _COHERENT_CORRELATION:
                kind = "coherent, as echoes are"
            finding = f"the sources are {kind} (by {min(correlation, 1):.2f})"
            text = (
                f"{finding}; allowing for that puts them at "
                f"{format_angles(sample.to_degrees(model.omega))} degrees. On evenly spaced "
                "sensors, try "
                "--estimator music --option smoothing=true"
            )
            harmless_text = finding if count == len(omega) else None
            return Cause(text=text, model=model, harmless_text=harmless_text)
    return None


def _largest_correlation(model: CovarianceModel) -> float:
    """Return the largest |P[i, j]| / sqrt(p_i p_j) for i < j, with no p taken under the noise's."""
    assert model.source_covariance is not None
    amplitudes = np.sqrt(np.maximum(model.powers, model.noise_power))
    return np.abs(np.triu(model.source_covariance / np.outer(amplitudes, amplitudes), 1)).max()


def _channels_out_of_order(
    sample: SampleCovariance, count: int, explains: ModelTest
) -> Cause | None:
    """Score many orders of the sensors cheaply, and fit uncorrelated sources to the best few."""
    sensors = sample.sensors
    if count >= sensors - 1 or len(sample.omega_grid) > _MAX_REORDERING_POINTS:
        return None
    best = tuple(range(sensors))
    # Where not every order can be tried, a second round starts from the best of the first.
    rounds = 1 if sensors <= _MAX_PERMUTED_SENSORS else 2
    for _ in range(rounds):
        orders = np.array(list(_candidate_orders(best)))
        scores = _order_scores(sample, count, orders)
        # An order and its mirror image can fit alike, so the one that moves fewer comes first.
        moved = (orders != np.arange(sensors)).sum(axis=1)
        ranked = np.argsort(-scores + 1e-4 * moved)[:_ORDERS_FITTED]
        for order in orders[ranked[scores[ranked] > _MIN_ORDER_SCORE]]:
            model = _fit_in_order(sample, count, order)
            if explains(model):
                text = "the channels seem to be out of order"
                return Cause(text=text, model=model, sensor_order=order)
        best = tuple(orders[ranked[0]])
    return None


def _candidate_orders(start: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """Yield every order of a few sensors, or for many the orders one likely slip from `start`.

    The slips are a swapped pair, a rotation, and interleaving or its undoing.
    """
    sensors = len(start)
    if sensors <= _MAX_PERMUTED_SENSORS:
        yield from itertools.permutations(range(sensors))
        return
    for one, other in itertools.combinations(range(sensors), 2):
        order = list(start)
        order[one], order[other] = order[other], order[one]
        yield tuple(order)
    for shift in range(1, sensors):
        yield start[shift:] + start[:shift]
    evens_then_odds = (*start[::2], *start[1::2])
    yield evens_then_odds
    yield tuple(np.argsort(evens_then_odds))


def _order_scores(sample: SampleCovariance, count: int, orders: np.ndarray) -> np.ndarray:
    """Return, for each row of `orders`, how well steering vectors then lie in the signal subspace.

    The score is the mean of the D highest peaks of |E^H a|^2 / N, where E is the first D
    eigenvectors of R with their rows in that order. It is 1 for the right order and an exact R.
    """
    subspace = sample.eigenvectors[:, -count:].conj().T
    steering = sample.steering(sample.omega_grid)
    scores = []
    groups = len(orders) * len(sample.omega_grid) // _SCORED_AT_ONCE + 1
    for group in np.array_split(orders, groups):
        spectra = (np.abs(subspace[:, group] @ steering) ** 2).sum(axis=0)
        padded = np.pad(spectra, [(0, 0), (1, 1)])
        peaks = np.where((spectra >= padded[:, :-2]) & (spectra > padded[:, 2:]), spectra, 0)
        scores.append(np.sort(peaks, axis=1)[:, -count:].sum(axis=1) / (count * sample.sensors))
    return np.concatenate(scores)


def _fit_in_order(sample: SampleCovariance, count: int, order: np.ndarray) -> CovarianceModel:
    """Fit uncorrelated sources to the reordered sensors. S is returned in the order of `sample`."""
    unloaded = sample.matrix[np.ix_(order, order)] - sample.loading * np.eye(sample.sensors)
    reordered = SampleCovariance(unloaded[None], sample.snapshots, sample.array)
    model = models.search_uncorrelated(reordered, count)
    back = np.argsort(order)
    return dataclasses.replace(model, covariance=model.covariance[np.ix_(back, back)])


def _unequal_channels(
    sample: SampleCovariance, omega: np.ndarray, explains: ModelTest
) -> Cause | None:
    """Give each channel a gain, a phase and a noise power of its own."""
    sensors = sample.sensors
    count = len(omega)
    # R holds N^2 real numbers, of which at least N must be left to test the model with.
    parameters = 2 * count + 3 * sensors - 3
    if sensors > _MAX_CALIBRATED_SENSORS or sensors**2 < parameters + sensors:
        return None
    starts = [omega]
    # Large phase errors make the answer a poor start. Where fits are quick, others are tried.
    if 1 < count <= 4 and sensors <= 10:
        rng = np.random.default_rng(0)
        edge = min(sample.endfire_omega, np.pi)
        starts += [rng.uniform(-edge, edge, count) for _ in range(_RANDOM_STARTS)]
    for start in starts:
        model = models.fit_miscalibrated(sample, start)
        if explains(model):
            return _cause_from_gains(sample, model)
    return None


def _cause_from_gains(sample: SampleCovariance, model: CovarianceModel) -> Cause | None:
    """Say how much the fitted gains differ, and whether that could have moved the directions."""
    assert model.gains is not None
    sensors = sample.sensors
    positions = sample.centred_positions[:, 0]
    gains = model.gains / model.gains[sensors // 2]
    gain_spread_db = 20 * np.log10(np.abs(gains)).std()
    if model.count == 1 and gain_spread_db > _MAX_LONE_SOURCE_SPREAD_DB:
        return None  # Some gains turn a steering vector into any vector, so that shows nothing.

    # A phase that grows evenly along the array is a shift of every omega, so it is moved from the
    # gains to the directions. A beam finds the slope roughly, and then the phases do not wrap.
    grid = sample.omega_grid
    rough_slope = grid[np.abs(gains @ sample.steering(grid).conj()).argmax()]
    flattened = gains * np.exp(-1j * rough_slope * positions)
    phases = np.angle(flattened / flattened.sum())
    line = np.polyfit(positions, phases, 1)
    phases = phases - np.polyval(line, positions)
    model = dataclasses.replace(model, omega=model.omega + rough_slope + line[0])

    # Random phases of this spread have a slope of their own, which the data cannot show.
    phase_spread_rad = np.sqrt((phases**2).sum() / max(sensors - 2, 1))
    phase_spread_deg = np.degrees(phase_spread_rad)
    sine_error = phase_spread_rad / np.sqrt(sensors * positions.var()) / sample.endfire_omega
    within_a_degree = np.degrees(2 * sine_error) < 1
    if within_a_degree and phase_spread_rad < _HARMLESS_PHASE_SPREAD_RAD:
        text = (
            f"the channels differ in gain ({gain_spread_db:.1f} dB), phase "
            f"({phase_spread_deg:.1f} degrees) or noise. Give --calibration if you have one"
        )
        return Cause(text=text, model=model, harmless_text=text)
    text = (
        f"the channels have phase offsets, of {phase_spread_deg:.0f} degrees (rms) or more. "
        "Measure them on a source whose direction you know, and give them with --calibration"
    )
    return Cause(text=text, model=model)
