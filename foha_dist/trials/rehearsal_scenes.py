"""What a rehearsal (rehearsal.py) tries: which of the job's points, and which easy scenes."""

from collections.abc import Iterator

import numpy as np

from foha_dist.plan.point import Plan, Point
from foha_dist.signals.scene import Scene
from foha_dist.trials.cost import peak_bytes
from foha_dist.trials.work import Simulation

_MOST_POINTS = 100
_MOST_BYTES = 2 << 30  # a trial that needs more is left to the workers
_NARROWEST_SPAN_DEG = 10.0  # in a narrower one, a small bias can pass for another convention
_EASY_SNR_DB = 20.0
_EASY_HALF_SPAN_DEG = 50.0
# Where the sources of two easy scenes begin and end, as shares of the span. Neither is its own
# mirror image, and a fixed guess cannot fit both. A single source is at the first share.
_LOPSIDED = ((0.9, 0.25), (0.15, 0.7))
# What an easy scene keeps of the user's. It has none of their faults and no random angles.
_KEPT_FIELDS = (
    *("snapshots", "signal", "signal_options", "spacing", "oversampling", "carrier_phase"),
    *("sources_known", "distortion", "distortion_options", "plugins"),
)


def users_functions(point: Point) -> tuple[str | None, ...]:
    """Return the names of the estimator, signal and distortion, where those are a plugin's."""
    assert point.scene
    estimator = None if point.built_in else point.call.name
    if not point.scene.plugins:
        return (estimator,)
    return estimator, point.scene.signal, point.scene.distortion


def points_to_try(plan: Plan) -> list[tuple[Point, bool]]:
    """Return points that differ in what a plugin is given, each with whether it must be tried.

    The first of each function must. Those with other options come next, and easier ones first.
    """
    points = [p for p in plan.points if p.runnable and p.scene and any(users_functions(p))]

    def difficulty(point: Point) -> tuple[float, ...]:
        assert point.scene
        return -point.scene.snr_db, len(point.scene.angles_deg), -point.scene.snapshots

    by_function: dict[object, Point] = {}
    by_options: dict[object, Point] = {}
    by_shape: dict[object, Point] = {}
    for point in sorted(points, key=difficulty):
        scene = point.scene
        assert scene
        if peak_bytes(Simulation.of(point), [point.call]) > _MOST_BYTES:
            continue
        functions = users_functions(point)
        options = functions, point.options, scene.signal_options, scene.distortion_options
        by_function.setdefault(functions, point)
        by_options.setdefault(options, point)
        shape = point.array.positions, len(scene.angles_deg), scene.snapshots
        by_shape.setdefault((options, shape), point)
    ordered = {p.id: p for each in (by_function, by_options, by_shape) for p in each.values()}
    chosen = list(ordered.values())[: max(len(by_function), _MOST_POINTS)]
    return [(point, number < len(by_function)) for number, point in enumerate(chosen)]


def easy_scenes(scene: Scene) -> Iterator[list[Scene]]:
    """Yield pairs of easy, lopsided variants of a scene, each nearer to it than the last.

    A network may work only on the span and SNR that it was trained for.
    """
    count = len(scene.angles_deg)
    own_span = scene.random_span_deg or (min(scene.angles_deg), max(scene.angles_deg))
    half_span = max(_EASY_HALF_SPAN_DEG, *map(abs, own_span))
    high_snr_db = max(scene.snr_db, _EASY_SNR_DB)
    variants = [((-half_span, half_span), high_snr_db)]
    if own_span[1] - own_span[0] >= _NARROWEST_SPAN_DEG:
        variants += [(own_span, high_snr_db), (own_span, scene.snr_db)]
    kept = {name: getattr(scene, name) for name in _KEPT_FIELDS}
    if scene.coupling_known:
        kept |= {"coupling": scene.coupling, "coupling_known": True}
    for (low, high), snr_db in dict.fromkeys(variants):
        shares = [np.sort(np.linspace(first, last, count)) for first, last in _LOPSIDED]
        angles = [tuple((low + each * (high - low)).tolist()) for each in shares]
        yield [Scene(angles_deg=each, snr_db=snr_db, **kept) for each in angles]
