"""Reading options, whose kinds the job's schema cannot know."""

import math
import re
from decimal import Decimal
from typing import Any

from foha_dist import limits
from foha_dist.errors import InputError
from foha_dist.job import values
from foha_dist.job.document import Document, Place
from foha_dist.job.fields import label
from foha_dist.options import Options, Scalar, Signature, Value

PREFIX = "options."
"""Starts an option's name in a sweep, and as a column."""

_NAME = re.compile(r"[^\W\d]\w{0,79}")
_NUMERIC = re.compile(r"\[?\s*(linspace\(|[-+]?\.?\d[-+\d.e:;,\s]*\]?$)")


def _scalar(value: Any) -> Scalar:
    """Read a number, true, false or none; anything else is text. Whole numbers are ints."""
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, float | int) and math.isfinite(value):
        return int(value) if value == int(value) and abs(value) < 2**53 else value
    if not isinstance(value, str | Decimal | list | dict):
        raise InputError(f"an option is a finite number, text or a list of them, not {value!r:.40}")
    if (text := values.word(value)) in ("true", "false", "none"):
        return None if text == "none" else text == "true"
    if re.fullmatch(r"[-+]?\.?\d[\d_.]*(e[-+]?\d+)?|[-+]?\d+,\d+", text):
        number = values.number(text)
        whole = number == number.to_integral_value() and abs(number) < 2**63
        return int(number) if whole else float(number)
    return label(value)


def _value(value: Any) -> Any:
    return [_scalar(item) for item in value] if isinstance(value, list) else _scalar(value)


def read_options(given: Any) -> dict[str, Any]:
    """Read an entry's `options`."""
    if not isinstance(given, dict):
        raise InputError("write options as {name: value}")
    if odd := [name for name in given if not _NAME.fullmatch(name)]:
        raise InputError(f"`{odd[0][:80]}` cannot name an option; write `name: value`")
    return {name: _value(value) for name, value in given.items()}


def _swept(given: Any) -> list[Any]:
    found: list[Any] = []
    for item in given if isinstance(given, list) else [given]:
        if isinstance(item, dict) or (isinstance(item, str) and _NUMERIC.match(values.word(item))):
            found += map(_scalar, values.numbers(item, None, limits.POINTS - len(found)))
        elif isinstance(item, str) and item is given:
            found += map(_scalar, item.split(","))
        else:
            found.append(_value(item))
    if not found:
        raise InputError("the list is empty")
    return found


def take_swept_options(document: Document, level: Any, place: Place) -> dict[str, Any]:
    """Take the options out of a level's sweep. Return all its keys in order, theirs with values."""
    sweep: Any = level.get("sweep") if isinstance(level, dict) else None
    order: dict[str, Any] = {}
    for key in list(sweep) if isinstance(sweep, dict) else ():
        if key == "options" and isinstance(sweep[key], dict):
            named = {PREFIX + name: each for name, each in sweep.pop(key).items()}
        elif key.startswith(PREFIX):
            named = {key: sweep.pop(key)}
        else:
            order[key], named = None, {}
        for name, given in named.items():
            try:
                read_options({name.removeprefix(PREFIX): 0})
                order[name] = _swept(given)
            except InputError as error:
                document.complain((*place, "sweep", key), f"`{name}`: {error}")
    return order


def _like(value: Any, default: Any) -> Value:
    """Give a value the type of its default, where a job file cannot tell them apart."""
    if isinstance(value, list):
        return tuple(value)
    if isinstance(default, str) and not isinstance(value, str):
        return shown(value) if value is None or isinstance(value, bool) else str(value)
    if isinstance(default, float) and type(value) is int:
        return float(value)
    if isinstance(default, bool) and str(value).lower() in ("yes", "no", "on", "off"):
        return values.boolean(value)
    return value


def bind(owner: str, takes: Signature, given: dict[str, Any]) -> Options:
    """Return the keyword arguments that these options give a function."""
    bound = {}
    for option, value in given.items():
        if (name := takes.spelling(option)) is None:
            known = f"it takes {', '.join(takes.defaults)}" if takes.defaults else "it takes none"
            raise InputError(f"`{owner}` has no option `{option}`; {known}")
        default = takes.defaults.get(name, ...)
        if repr(value := _like(value, default)) != repr(default):
            bound[name] = value
    if missing := takes.missing(given):
        raise InputError(f"`{owner}` needs the option `{missing[0]}`")
    return tuple(sorted(bound.items()))


def shown(value: Any) -> int | float | str:
    """Return an option as a table's cell."""
    if isinstance(value, list | tuple):
        return f"[{' '.join(str(shown(item)) for item in value)}]"
    return str(value).lower() if value is None or isinstance(value, bool) else value
