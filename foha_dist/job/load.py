"""A job file or dict, with its overrides, checked key by key."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from foha_dist.errors import InputError, unknown
from foha_dist.job import schema
from foha_dist.job.document import Document, Place, adopt, from_file
from foha_dist.job.fields import Context, label
from foha_dist.job.layers import override
from foha_dist.job.options import take_swept_options

JobSource = str | os.PathLike[str] | Mapping[str, Any]
Overrides = Mapping[str, Any] | Sequence[str]
"""Values by key, or KEY=VALUE text as `--set` takes it."""

_DEFAULTS = {
    "seed": 0,
    "trials": 100,
    "estimators": ["ss-music"],
    "signal": "bpsk",
    "spacing": 0.5,
    "coupling": None,
}
_KEYS_UNDER = {
    "arrays": schema.ARRAY_KEYS,
    "coupling": schema.COUPLING_KEYS,
    "sweep": schema.SWEEP_KEYS,
    "experiments": schema.EXPERIMENT_KEYS,
}


@dataclass(frozen=True)
class Job:
    """The keys that are valid, in canonical form. The document holds errors for the rest."""

    settings: dict[str, Any]
    document: Document


def _explain(error: Any) -> str:
    keys = [part for part in error["loc"] if isinstance(part, str)]
    if error["type"] == "extra_forbidden":
        known = _KEYS_UNDER.get(keys[-2], {}) if len(keys) > 1 else schema.JOB_KEYS
        if keys[-1] in schema.JOB_KEYS:
            return f"`{keys[-1]}` cannot go under `{keys[-2]}`; check its indentation"
        if ":" in keys[-1] or "=" in keys[-1]:
            return (
                f"`{keys[-1][:80]}` is not a key; write `key: value`, with a space after the colon"
            )
        return unknown("the key", keys[-1], known)
    if error["type"] == "missing":
        return f"each of `{keys[-2]}` needs a `{keys[-1]}`"
    if error["type"] == "model_type":
        return f"`{keys[-1]}`: `key: value` lines are expected here"
    return f"`{keys[-1]}`: {error.get('ctx', {}).get('error', error['msg'])}"


def _discard(data: dict[str, Any], place: Place) -> None:
    """Remove the key that holds an error, so that the others can still be checked together."""
    key, rest = place[0], place[1:]
    child = data.get(str(key))
    if key == "sweep" and rest and isinstance(child, dict):
        child.pop(rest[0], None)
    elif key == "experiments" and len(rest) > 1 and rest[1] != "name" and isinstance(child, list):
        _discard(child[int(rest[0])], rest[1:])
    else:
        data.pop(str(key), None)


def _levels(job: dict[str, Any]) -> list[Any]:
    experiments = job.get("experiments", [])
    return [job, *(experiments if isinstance(experiments, list) else [experiments])]


def _validate(document: Document, choices: Mapping[str, Collection[str]]) -> dict[str, Any]:
    context = Context(choices)
    orders = [
        take_swept_options(document, level, ("experiments", number - 1) if number else ())
        for number, level in enumerate(_levels(document.data))
    ]
    for _ in range(2):
        try:
            model = schema.JobModel.model_validate(document.data, context=context)
        except ValidationError as failure:
            errors = failure.errors(include_url=False, include_input=False)
            for error in errors[:1000]:
                document.complain(error["loc"], _explain(error))
            for error in errors:
                _discard(document.data, error["loc"])
            continue
        clean = model.model_dump(exclude_unset=True)
        for level, order in zip(_levels(clean), orders, strict=False):
            if "sweep" in level:  # the order of its keys is the order of the table's rows
                listed = {key: each or level["sweep"].get(key) for key, each in order.items()}
                level["sweep"] = {key: each for key, each in listed.items() if each}
        return clean
    return {}


def load(source: JobSource, overrides: Overrides, choices: Mapping[str, Collection[str]]) -> Job:
    """Read a job. Errors are left in its document, for the planner to add to and raise."""
    if isinstance(source, Mapping):
        document, name = Document("job"), "job"
        document.data = adopt(document, source)
    else:
        document, name = from_file(Path(source)), Path(source).stem
    if not isinstance(document.data, dict):
        what = "is empty" if document.data is None else "is not a job"
        document.complain((), f"the file {what}: `key: value` lines are expected; try `foha init`")
        document.raise_errors()
    if isinstance(overrides, Mapping):
        for path, value in overrides.items():
            override(document, path, value, typed=False)
    else:
        for assignment in overrides:
            path, equals, text = assignment.partition("=")
            if not equals:
                raise InputError(f"--set {assignment}: write KEY=VALUE")
            override(document, path.strip(), text, typed=True)
    if document.data.get("sweep", {}) is None:
        del document.data["sweep"]
    try:
        name = label(name)
    except InputError:
        name = "job"
    return Job({"name": name, **_DEFAULTS, **_validate(document, choices)}, document)
