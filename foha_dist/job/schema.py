"""The keys of a job file. The JSON Schema for editors is generated from these models."""

from collections.abc import Iterable
from typing import Annotated, Any, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WithJsonSchema,
    create_model,
)

from foha_dist import limits
from foha_dist.arrays.catalogue import CATALOGUE
from foha_dist.errors import InputError, unknown
from foha_dist.estimation.methods import METHODS
from foha_dist.job import values
from foha_dist.job.fields import choose, label, number_list, real, scalar, several, whole
from foha_dist.job.options import read_options
from foha_dist.signals.sources import SIGNALS

Keys = dict[str, tuple[Any, str]]
"""The type and the description of each key of a mapping."""


def _model(name: str, keys: Keys, required: tuple[str, ...] = ()) -> type[BaseModel]:
    """Return the pydantic model of a mapping that may hold these keys and no others."""
    fields: dict[str, Any] = {
        key: (kind, Field(... if key in required else None, description=description))
        for key, (kind, description) in keys.items()
    }
    return create_model(name, __config__=ConfigDict(extra="forbid", defer_build=True), **fields)


def _check_span(angles: list[float]) -> list[float]:
    if len(angles) != 2 or angles[0] == angles[1]:
        raise InputError("a span is two different values, such as [-60, 60]")
    return sorted(angles)


def _check_angles(angles: list[float]) -> list[float]:
    if len(angles) > limits.SOURCES:
        raise InputError(f"{len(angles):,} angles are given; the limit is {limits.SOURCES:,}")
    if len(set(angles)) < len(angles):
        raise InputError("an angle is repeated")
    return angles


def _read_coupling(value: Any) -> Any:
    """Read `none` or `no` as None, and `paper` or `yes` as a mapping that changes no parameter."""
    if value is None or isinstance(value, dict):
        return value
    text = values.word(value)
    # 0 and 1 are not taken for no and yes, since they could be meant as magnitudes.
    if text in values.FALSE - {"0"}:
        return None
    if text in values.TRUE - {"1"}:
        return {}
    return {} if choose("coupling", text, ["none", "paper"]) == "paper" else None


def _named(kind: str, description: str, examples: Iterable[str], *, labelled: bool = False) -> Any:
    """Return the type of an estimator, signal or distortion, whichever `kind` says.

    A value is a name, or a mapping with `name`, `options` and, if `labelled`, `label`. Plugins add
    names, so those allowed come from the validation's context. `examples` are only for editors.
    """
    name_schema = _text(examples) | {"description": description}
    properties: dict[str, Any] = {"name": name_schema}
    if labelled:
        properties["label"] = _LABEL_SCHEMA
    properties["options"] = _OPTIONS_SCHEMA

    def read(value: Any, info: ValidationInfo) -> Any:
        context: Any = info.context
        choices = context.choices[kind]
        if value is None and "none" in choices:
            value = "none"
        if not isinstance(value, dict):
            return choose(kind, value, choices)
        for key in value:
            if key not in properties:
                cause = unknown("the key", key, properties)
                raise InputError(f"{cause}; options go under `options`")
        if "name" not in value:
            raise InputError(f"the {kind} needs a `name`")
        entry: dict[str, Any] = {"name": choose(kind, value["name"], choices)}
        if "label" in value:
            entry["label"] = label(value["label"])
        if "options" in value:
            entry["options"] = read_options(value["options"])
        return entry if len(entry) > 1 else entry["name"]

    mapping_schema = {
        "type": "object",
        "properties": properties,
        "required": ["name"],
        "additionalProperties": False,
    }
    schema = {"anyOf": [name_schema, mapping_schema]}
    return Annotated[object, BeforeValidator(read), WithJsonSchema(schema)]


def _read_duration(value: Any) -> float:
    duration = values.seconds(value)
    if duration <= 0:
        raise InputError("the time must be above 0")
    return duration


def _read_carrier_phase(value: Any) -> str:
    text = values.word(value)
    return choose("carrier_phase", "zero" if text == "0" else text, ["zero", "random"])


def _read_on_error(value: Any) -> str:
    return choose("on_error", values.word(value), ["stop", "count"])


def _read_array_entry(value: Any) -> Any:
    """Read a bare name as a mapping with that `name`."""
    if isinstance(value, list):
        raise InputError("write explicit positions as {name: mine, positions: [0, 1, 4]}")
    return value if isinstance(value, dict) else {"name": value}


def _text(examples: Iterable[str]) -> dict[str, Any]:
    """Return the JSON Schema of any text, with examples for an editor to offer."""
    return {"type": "string", "examples": list(examples)}


_LABEL_SCHEMA = {"type": ["string", "number"]}
_OPTIONS_SCHEMA = {"type": "object"}
_NAME = scalar(str, label, _LABEL_SCHEMA)
_DURATION = scalar(float, _read_duration, {"type": ["string", "number"]})
_SENSORS = whole(2, limits.SENSORS)
_POSITIONS = number_list(whole(-limits.APERTURE, limits.APERTURE))
_ANGLE = real(-90, 90, "deg", why="angles are from broadside, -90 to 90 degrees")

COUPLING_KEYS: Keys = {
    "magnitude": (real(0, 0.99), "|c1|, the coupling at a gap of 1. Default 0.3."),
    "phase_deg": (real(-360, 360, "deg"), "The phase of c1. Default 60."),
    "phase_step_deg": (real(-360, 360, "deg"), "Phase added by each further unit. Default -22.5."),
    "band": (whole(0, limits.APERTURE), "B, the largest gap that couples. Default 100."),
}
ARRAY_KEYS: Keys = {
    "name": (scalar(str, label, _text(CATALOGUE)), "A catalogue name, or yours with `positions`."),
    "label": (_NAME, "What tables and legends call the array."),
    "positions": (_POSITIONS, "Integer sensor positions, in units of `spacing`."),
    "sensors": (_SENSORS, "Overrides the job's `sensors` for this array."),
    "split": (scalar(str, values.word, {"enum": ["paper", "best"]}), "FOHA: `best` frees M1, M2."),
    "generator": (_POSITIONS, "For `foha`: the positions of the first subarray."),
    "sizes": (number_list(whole(1, limits.SENSORS)), "FOHA: the subarray sizes [N1, N2, N3]."),
    "options": (scalar(object, read_options, _OPTIONS_SCHEMA), "The family's options, by name."),
}
_CouplingModel: Any = _model("Coupling", COUPLING_KEYS)
_ArrayModel: Any = _model("Array", ARRAY_KEYS)
_COUPLING: Any = Annotated[
    _CouplingModel | None,
    BeforeValidator(_read_coupling, json_schema_input_type=_CouplingModel | str | bool | None),
]
_ARRAY: Any = Annotated[
    _ArrayModel, BeforeValidator(_read_array_entry, json_schema_input_type=_ArrayModel | str)
]
_ANGLES: Any = number_list(_ANGLE, "deg")
_SINES: Any = number_list(real(-1, 1, why="a sine is from -1 to 1"))

# The keys that say what is simulated. Only these, and options, can be swept.
SCENARIO_KEYS: Keys = {
    "sensors": (_SENSORS, "The number of sensors of catalogue arrays."),
    "sources": (whole(0, limits.SOURCES), "The number of sources."),
    "sources_known": (
        scalar(bool, values.boolean, {"type": ["boolean", "string"]}),
        "Whether estimators are told the number of sources. Default true.",
    ),
    "span_deg": (
        Annotated[_ANGLES, AfterValidator(_check_span)],
        "Spread sources evenly over [from, to].",
    ),
    "span_sin": (
        Annotated[_SINES, AfterValidator(_check_span)],
        "Spread sources evenly in sin(theta) over [from, to].",
    ),
    "random_span_deg": (
        Annotated[_ANGLES, AfterValidator(_check_span)],
        "Place sources at random over [from, to], anew in each trial.",
    ),
    "min_separation_deg": (real(0, 180, "deg"), "The least gap between sources placed at random."),
    "separation_deg": (real(0, 180, "deg", above=True), "Place sources this far apart."),
    "center_deg": (_ANGLE, "The middle of sources placed by `separation_deg`. Default 0."),
    "angles_deg": (Annotated[_ANGLES, AfterValidator(_check_angles)], "Each source's direction."),
    "signal": (
        _named("signal", "Built in, or from a plugin.", SIGNALS),
        "The sources' distribution. Default bpsk.",
    ),
    "snr_db": (real(-60, 300, "db"), "Signal-to-noise ratio per source, per sensor."),
    "snapshots": (whole(2, limits.SNAPSHOTS), "Snapshots in each trial."),
    "spacing": (real(0, 100, above=True), "The unit of positions, in wavelengths. Default 0.5."),
    "coupling": (_COUPLING, "Mutual coupling: none (the default), paper, or its parameters."),
    "coupling_known": (
        scalar(bool, values.boolean, {"type": ["boolean", "string"]}),
        "Whether estimators are given the coupling matrix.",
    ),
    "powers_db": (number_list(real(-60, 60, "db"), "db"), "Each source's power, relative to 1."),
    "power_spread_db": (real(0, 60, "db"), "Width of the uniform spread of powers in each trial."),
    "jitter_deg": (real(0, 90, "deg"), "Each trial moves each source by up to this, uniformly."),
    "gain_error_db": (real(0, 6, "db"), "Standard deviation of the sensors' gains."),
    "phase_error_deg": (real(0, 180, "deg"), "Standard deviation of the sensors' phases."),
    "position_error_wavelengths": (real(0, 10), "Standard deviation of the sensors' positions."),
    "noise_correlation": (real(0, 0.999), "Noise correlation between sensors one unit apart."),
    "source_correlation": (real(0, 1), "Between every two sources; 1 is coherent."),
    "carrier_phase": (
        scalar(str, _read_carrier_phase, _text(["zero", "random"])),
        "Each source's phase at the first sensor. Default zero.",
    ),
    "carrier_offset": (real(0, 0.5), "The largest offset of a carrier, in cycles a snapshot."),
    "oversampling": (whole(1, limits.SNAPSHOTS), "Snapshots a symbol. Default 1."),
    "failed_sensors": (whole(0, limits.SENSORS), "How many fail, drawn anew in each trial."),
    "distortion": (
        _named("distortion", "From a plugin's DISTORTIONS.", ["none"]),
        "A plugin's function, applied to the snapshots. Default none.",
    ),
}


def _swept(key: str, kind: Any) -> Any:
    """Return the type that a scenario key has under `sweep`: a list of its usual type, `kind`."""
    python_type = get_args(kind)[0]
    if python_type in (int, float):
        suffix = key.rpartition("_")[2]
        return number_list(kind, unit=suffix if suffix in ("db", "deg") else None)
    return several(kind, nested=getattr(python_type, "__origin__", None) is list)


SWEEP_KEYS: Keys = {key: (_swept(key, kind), text) for key, (kind, text) in SCENARIO_KEYS.items()}
_ESTIMATOR: Any = _named("estimator", "Built in, or from a plugin.", METHODS, labelled=True)

EXPERIMENT_KEYS: Keys = {
    "name": (_NAME, "Names the results. Default: the file's stem."),
    "seed": (whole(0, 2**64 - 1), "Seeds every trial. Default 0."),
    "trials": (whole(0, limits.TRIALS), "Trials per point; 0 gives geometry only. Default 100."),
    "precision": (real(0, 1, above=True), "Stop a point at this relative half-width of its RMSE."),
    "min_trials": (whole(10, limits.TRIALS), "Trials before `precision` may stop. Default 100."),
    "max_misses": (whole(1, limits.TRIALS), "Stop a point once this many trials are unresolved."),
    "ospa_cutoff_deg": (real(0, 180, "deg", above=True), "The cut-off of `ospa_deg`. Default 2."),
    "trial_timeout": (_DURATION, "A trial that takes longer gives its point an error."),
    "on_error": (
        scalar(str, _read_on_error, _text(["stop", "count"])),
        "If a plugin's estimator raises: stop its point (the default), or count a failed trial.",
    ),
    "arrays": (several(_ARRAY), "The arrays to compare."),
    "estimators": (several(_ESTIMATOR), "The estimators to compare. Default ss-music."),
    **SCENARIO_KEYS,
    "sweep": (
        _model("Sweep", SWEEP_KEYS),
        "Scenario keys with several values each: their product.",
    ),
}
JOB_KEYS: Keys = {
    **EXPERIMENT_KEYS,
    "max_time": (_DURATION, "A budget, such as 8h."),
    "experiments": (
        several(_model("Experiment", EXPERIMENT_KEYS, required=("name",))),
        "Named mappings that inherit the top level and override it.",
    ),
}
JobModel = _model("Job", JOB_KEYS)


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of a job file."""

    def tidy(node: Any) -> Any:
        """Drop pydantic's titles, and its defaults, which are all None and so would mislead."""
        if isinstance(node, list):
            return [tidy(item) for item in node]
        if isinstance(node, dict):
            return {
                key: tidy(item) for key, item in node.items() if key not in ("default", "title")
            }
        return node

    dialect = "https://json-schema.org/draft/2020-12/schema"
    schema = tidy(JobModel.model_json_schema())
    # The models never see swept options, which `take_swept_options` removes first.
    schema["$defs"]["Sweep"]["patternProperties"] = {r"^options(\.|$)": {}}
    return {"$schema": dialect, "title": "foha-dist job", **schema}
