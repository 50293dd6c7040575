"""Loading a job: read its file or dict, apply the overrides, and check it key by key."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from foha_dist.errors import InputError, unknown
from foha_dist.job import schema
from foha_dist.job.document import Document, Place
from foha_dist.job.fields import Context, label
from foha_dist.job.layers import levels_of, override
from foha_dist.job.options import take_swept_options
from foha_dist.job.parsing import copy_as_tree, from_file

JobSource = str | os.PathLike[str] | Mapping[str, Any]
Overrides = Mapping[str, Any] | Sequence[str]
"""Values by key, or KEY=VALUE text as `--set` takes it."""

_DEFAULT_NAME = "job"
_MOST_ERRORS_EXPLAINED = 1000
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
    """A job whose keys have been checked one by one."""

    settings: dict[str, Any]
    """The keys that are valid, spelt as the schema does, with their values read."""
    document: Document
    """Holds the errors of the other keys."""


def _explain_unknown_key(keys: list[str]) -> str:
    """Return a message for the last of these nested keys, which the schema does not have there."""
    key = keys[-1]
    if key in schema.JOB_KEYS:
        return f"`{key}` cannot go under `{keys[-2]}`; check its indentation"
    if ":" in key or "=" in key:
        return f"`{key[:80]}` is not a key; write `key: value`, with a space after the colon"
    known = _KEYS_UNDER.get(keys[-2], {}) if len(keys) > 1 else schema.JOB_KEYS
    return unknown("the key", key, known)


def _explain(error: Any) -> str:
    """Return our message for one of pydantic's errors."""
    keys = [part for part in error["loc"] if isinstance(part, str)]
    if error["type"] == "extra_forbidden":
        return _explain_unknown_key(keys)
    if error["type"] == "missing":
        return f"each of `{keys[-2]}` needs a `{keys[-1]}`"
    if error["type"] == "model_type":
        return f"`{keys[-1]}`: `key: value` lines are expected here"
    # If one of our readers raised the error, pydantic keeps it under "ctx".
    cause = error.get("ctx", {}).get("error", error["msg"])
    return f"`{keys[-1]}`: {cause}"


def _discard(level: dict[str, Any], place: Place) -> None:
    """Remove the key that holds an error, so that the others can still be checked together.

    A sweep or an experiment loses only that key. But an experiment cannot do without its name, so
    an error there removes all the experiments.
    """
    key, rest = place[0], place[1:]
    child = level.get(str(key))
    if key == "sweep" and rest and isinstance(child, dict):
        child.pop(rest[0], None)
    elif key == "experiments" and len(rest) > 1 and rest[1] != "name" and isinstance(child, list):
        _discard(child[int(rest[0])], rest[1:])
    else:
        level.pop(str(key), None)


def _valid_keys(document: Document, context: Context) -> dict[str, Any]:
    """Return the keys that the schema accepts, and record an error for each of the others."""
    for _ in range(2):  # the second attempt is without the keys that failed in the first
        try:
            model = schema.JobModel.model_validate(document.data, context=context)
        except ValidationError as failure:
            errors = failure.errors(include_url=False, include_input=False)
            for error in errors[:_MOST_ERRORS_EXPLAINED]:
                document.complain(error["loc"], _explain(error))
            for error in errors:
                _discard(document.data, error["loc"])
        else:
            return model.model_dump(exclude_unset=True)
    return {}


def _whole_sweep(validated: dict[str, Any], in_order: dict[str, Any]) -> dict[str, Any]:
    """Put a validated sweep's keys back in the user's order, with the swept options among them.

    `in_order` comes from `take_swept_options`. Its order is that of the table's rows.
    """
    sweep = {}
    for key, option_values in in_order.items():
        values = option_values or validated.get(key)
        if values:
            sweep[key] = values
    return sweep


def _validate(document: Document, choices: Mapping[str, Collection[str]]) -> dict[str, Any]:
    """Return the job's valid keys. Swept options go round the schema, which cannot know them."""
    top, *experiments = levels_of(document.data)
    sweeps_in_order = [take_swept_options(document, top, ())]
    for index, experiment in enumerate(experiments):
        sweeps_in_order.append(take_swept_options(document, experiment, ("experiments", index)))
    settings = _valid_keys(document, Context(choices))
    for level, in_order in zip(levels_of(settings), sweeps_in_order, strict=False):
        if "sweep" in level:
            level["sweep"] = _whole_sweep(level["sweep"], in_order)
    return settings


def _read(source: JobSource) -> Document:
    """Return the document of a file or a dict. Its data is a mapping, or this raises."""
    if isinstance(source, Mapping):
        document = Document(_DEFAULT_NAME)
        document.data = copy_as_tree(document, source)
    else:
        document = from_file(Path(source))
    if not isinstance(document.data, dict):
        what = "is empty" if document.data is None else "is not a job"
        document.complain((), f"the file {what}: `key: value` lines are expected; try `foha init`")
        document.raise_errors()
    return document


def _apply(overrides: Overrides, document: Document) -> None:
    if isinstance(overrides, Mapping):
        for path, value in overrides.items():
            override(document, path, value, is_yaml=False)
        return
    for assignment in overrides:
        path, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write KEY=VALUE")
        override(document, path.strip(), text, is_yaml=True)


def _default_name(source: JobSource) -> str:
    """Return the file's name without its suffix, if there is a file and that can name a job."""
    if isinstance(source, Mapping):
        return _DEFAULT_NAME
    try:
        return label(Path(source).stem)
    except InputError:
        return _DEFAULT_NAME


def load(source: JobSource, overrides: Overrides, choices: Mapping[str, Collection[str]]) -> Job:
    """Read a job. Errors in its keys are left in its document, for the planner to add to and raise.

    `choices` holds the names that the job may use for an `estimator`, `signal` or `distortion`.
    """
    document = _read(source)
    _apply(overrides, document)
    if document.data.get("sweep", {}) is None:  # `sweep:` with nothing under it
        del document.data["sweep"]
    settings = {"name": _default_name(source), **_DEFAULTS, **_validate(document, choices)}
    return Job(settings, document)
