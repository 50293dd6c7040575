"""The kinds of value that job keys take: how each is read, checked and shown in the schema.

Most functions here return a type for pydantic. It carries a function that reads a value as the user
typed it, and the JSON Schema that editors get for it.
"""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo, WithJsonSchema

from foha_dist import limits
from foha_dist.arrays.catalogue import canonical
from foha_dist.errors import InputError, unknown
from foha_dist.job import values

# A number with a unit, or one such as 1e3, is a string to an editor's YAML.
_NUMBER_AS_TEXT = {"type": "string", "pattern": r"^\s*[-+\u2212]?[0-9.]"}
_RANGE = {
    "type": "object",
    "properties": {key: {"type": ["number", "string"]} for key in ("start", "stop", "step")},
    "required": ["start", "stop"],
    "additionalProperties": False,
}
# A list that is refused may have been expanded first. It is charged a part of the room that it had,
# one in this many, so that a file of such lists cannot take unbounded time.
_REFUSED_LIST_DIVISOR = 50
_CONTROL_CHARACTER = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


@dataclass
class Context:
    """What validation knows beyond the job itself."""

    choices: Mapping[str, Collection[str]]
    """The names of each kind: estimator, signal and distortion."""
    room: int = limits.VALUES
    """How many more values ranges may expand to, so that many ranges cannot add up."""


def scalar(kind: Any, read: Callable[[Any], Any], schema: dict[str, Any]) -> Any:
    """Return a type whose values `read` turns into `kind`, and which editors know by `schema`."""
    return Annotated[kind, BeforeValidator(read), WithJsonSchema(schema)]


def real(
    low: float, high: float, unit: str | None = None, *, above: bool = False, why: str = ""
) -> Any:
    """Return a type of numbers from `low` to `high`. With `above`, `low` itself is refused.

    A value may be followed by `unit`. `why` replaces the range in the message for one outside it.
    """
    if above:
        allowed = f"it must be above {low:g} up to {high:g}"
    else:
        allowed = f"it must be from {low:g} to {high:g}"

    def read(value: Any) -> float:
        result = float(values.number(value, unit))
        if not low <= result <= high or (above and result == low):
            raise InputError(f"{result:g} is out of range; {why or allowed}")
        return result

    bounds = {"type": "number", "exclusiveMinimum" if above else "minimum": low, "maximum": high}
    return scalar(float, read, {"anyOf": [bounds, _NUMBER_AS_TEXT]})


def whole(low: int, high: int) -> Any:
    """Return a type of integers from `low` to `high`."""

    def read(value: Any) -> int:
        result = values.integer(value)
        if result < low:
            raise InputError(f"{result:,} is too small; the least is {low:,}")
        if result > high:
            raise InputError(f"{result:,} is too large; the limit is {high:,}")
        return result

    bounds = {"type": "integer", "minimum": low, "maximum": high}
    return scalar(int, read, {"anyOf": [bounds, _NUMBER_AS_TEXT]})


def choose(kind: str, value: Any, choices: Collection[str]) -> str:
    """Return the choice that `value` spells, whatever its case and punctuation."""
    text = values.word(value)
    for choice in choices:
        if choice.replace("-", "") == canonical(text).replace("-", ""):
            return choice
    raise InputError(unknown(kind, text, choices))


def label(value: Any) -> str:
    """Read a name of the user's choosing, which stays as typed."""
    values.word(value)  # refuses a list, a mapping or nothing
    text = str(value).strip()
    if not 0 < len(text) <= limits.NAME_LENGTH:
        raise InputError(f"a name has 1 to {limits.NAME_LENGTH} characters")
    if _CONTROL_CHARACTER.search(text):
        raise InputError("a name cannot hold line breaks or control characters")
    return text


def _not_empty(items: list[Any]) -> list[Any]:
    if not items:
        raise InputError("the list is empty")
    return items


def number_list(item: Any, unit: str | None = None) -> Any:
    """Return a type of lists of numbers, typed as a list, a range or one value."""

    def read(value: Any, info: ValidationInfo) -> list[Any]:
        context: Any = info.context
        room = min(limits.POINTS, context.room)
        try:
            found = values.numbers(value, unit, room)
        except InputError:
            context.room -= room // _REFUSED_LIST_DIVISOR
            raise
        context.room -= len(found)
        return _not_empty(found)

    one = {"anyOf": [{"type": ["number", "string"]}, _RANGE]}
    schema = {"anyOf": [one, {"type": "array", "items": one, "minItems": 1}]}
    return Annotated[list[item], BeforeValidator(read), WithJsonSchema(schema)]


def several(item: Any, *, nested: bool = False) -> Any:
    """Return a type of lists, typed as a list, as one item, or as text with commas between items.

    `nested` says that each item is itself a list. A list that holds no list is then one item.
    """

    def read(value: Any) -> list[Any]:
        if isinstance(value, str) and not nested:
            return [part.strip() for part in value.split(",")]
        if not isinstance(value, list):
            return [value]
        if nested and value and not any(isinstance(each, list) for each in value):
            return [value]
        return _not_empty(value)

    return Annotated[list[item], BeforeValidator(read, json_schema_input_type=list[item] | item)]
