"""Reading the options of a job's arrays, estimators, signals and distortions.

A plugin may take any option, so the job's schema cannot know their types. A value's type is first
guessed from its text, and `bind` corrects the guess by the default of the function's parameter.
"""

import math
import re
from decimal import Decimal
from typing import Any

from foha_dist import limits
from foha_dist.errors import InputError
from foha_dist.job import values
from foha_dist.job.document import Document, Place
from foha_dist.job.fields import label
from foha_dist.options import REQUIRED, Options, Scalar, Signature, Value

OPTION_PREFIX = "options."
"""Starts an option's name in a sweep, and as a column."""

_NAME = re.compile(r"[^\W\d]\w{0,79}")
_WORDS = {"true": True, "false": False, "none": None}
# This takes in 1,5 and 1.2.3, so that they are refused as numbers and do not pass as text.
_MEANT_AS_NUMBER = re.compile(r"[-+]?\.?\d[\d_.]*(e[-+]?\d+)?|[-+]?\d+,\d+")
_MEANT_AS_NUMBERS = re.compile(r"\[?\s*(linspace\(|[-+]?\.?\d[-+\d.e:;,\s]*\]?$)")
_EXACT_FLOAT_LIMIT = 2**53  # above this, a float is whole only because it lacks the digits
_INT64_LIMIT = 2**63


def _read_scalar(value: Any) -> Scalar:
    """Read a number, true, false or none; anything else is text. Whole numbers become ints."""
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, float | int) and math.isfinite(value):
        is_whole = value == int(value) and abs(value) < _EXACT_FLOAT_LIMIT
        return int(value) if is_whole else value
    if not isinstance(value, str | Decimal | list | dict):
        raise InputError(f"an option is a finite number, text or a list of them, not {value!r:.40}")
    text = values.word(value)  # refuses a list or a mapping
    if text in _WORDS:
        return _WORDS[text]
    if _MEANT_AS_NUMBER.fullmatch(text):
        number = values.number(text)
        is_whole = number == number.to_integral_value() and abs(number) < _INT64_LIMIT
        return int(number) if is_whole else float(number)
    return label(value)


def _read_value(value: Any) -> Scalar | list[Scalar]:
    if isinstance(value, list):
        return [_read_scalar(item) for item in value]
    return _read_scalar(value)


def _check_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(f"`{name[:80]}` cannot name an option; write `name: value`")


def read_options(given: Any) -> dict[str, Any]:
    """Read the `options` of an array, estimator, signal or distortion."""
    if not isinstance(given, dict):
        raise InputError("write options as {name: value}")
    for name in given:
        _check_name(name)
    return {name: _read_value(value) for name, value in given.items()}


def _is_numbers(item: Any) -> bool:
    """Whether an item of a sweep is a range, or text that lists numbers."""
    if isinstance(item, str):
        return bool(_MEANT_AS_NUMBERS.match(values.word(item)))
    return isinstance(item, dict)


def _read_swept_values(given: Any) -> list[Any]:
    """Return the values of a swept option, with its ranges expanded."""
    if isinstance(given, str) and not _is_numbers(given):
        return [_read_scalar(part) for part in given.split(",")]
    items = given if isinstance(given, list) else [given]
    found: list[Any] = []
    for item in items:
        if _is_numbers(item):
            found += map(_read_scalar, values.numbers(item, room=limits.POINTS - len(found)))
        else:
            found.append(_read_value(item))
    if not found:
        raise InputError("the list is empty")
    return found


def take_swept_options(document: Document, level: Any, place: Place) -> dict[str, Any]:
    """Remove the options from the sweep of the top level or an experiment, and read them.

    The result has every key of the sweep in the user's order. An option is spelt `options.NAME`
    and has its values, and any other key has None. `place` is where `level` is in the document.
    """
    sweep = level.get("sweep") if isinstance(level, dict) else None
    if not isinstance(sweep, dict):
        return {}
    in_order: dict[str, Any] = {}
    for key in list(sweep):
        if key == "options" and isinstance(sweep[key], dict):
            options = {OPTION_PREFIX + name: given for name, given in sweep.pop(key).items()}
        elif key.startswith(OPTION_PREFIX):
            options = {key: sweep.pop(key)}
        else:
            in_order[key] = None
            continue
        for option, given in options.items():
            try:
                _check_name(option.removeprefix(OPTION_PREFIX))
                in_order[option] = _read_swept_values(given)
            except InputError as error:
                document.complain((*place, "sweep", key), f"`{option}`: {error}")
    return in_order


def _with_type_of(default: Any, value: Any) -> Value:
    """Give a value the type of its parameter's default, where its text could have meant either."""
    if isinstance(value, list):
        return tuple(value)
    if isinstance(default, str) and not isinstance(value, str):
        return str(shown(value))
    if isinstance(default, float) and type(value) is int:  # and not bool, which is an int too
        return float(value)
    if isinstance(default, bool) and str(value).lower() in ("yes", "no", "on", "off"):
        return values.boolean(value)
    return value


def bind(owner: str, takes: Signature, given: dict[str, Any]) -> Options:
    """Return the keyword arguments that options give a function, which messages call `owner`.

    An option at its default is left out, so that giving it does not change a point's id.
    """
    arguments = {}
    for option, value in given.items():
        parameter = takes.spelling(option)
        if parameter is None:
            known = f"it takes {', '.join(takes.defaults)}" if takes.defaults else "it takes none"
            raise InputError(f"`{owner}` has no option `{option}`; {known}")
        default = takes.defaults.get(parameter, REQUIRED)
        argument = _with_type_of(default, value)
        if repr(argument) != repr(default):  # by == alone, 1 would be the same as True
            arguments[parameter] = argument
    missing = takes.missing(given)
    if missing:
        raise InputError(f"`{owner}` needs the option `{missing[0]}`")
    return tuple(sorted(arguments.items()))


def shown(value: Any) -> int | float | str:
    """Return an option's value as a table's cell."""
    if isinstance(value, list | tuple):
        return f"[{' '.join(str(shown(item)) for item in value)}]"
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return value
