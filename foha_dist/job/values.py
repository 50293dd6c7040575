"""Numbers, lists, ranges and durations as people type them.

Every job key, `--set` value and list option goes through here. Each function raises InputError.
"""

import re
from decimal import Decimal
from typing import Any

from foha_dist import limits
from foha_dist.errors import InputError

# The hyphens, dashes and minus signs that pasted text may have in place of "-".
_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212, 0xFE63, 0xFF0D], "-")
# The exponent may be written with d, as in Fortran and MATLAB.
_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)([ed][+-]?\d{1,3})?", re.ASCII)
_UNITS = {"db": r"db", "deg": r"°|º|deg|degrees"}
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_DURATION = re.compile(
    r"\s*([\d.]+)\s*(d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?)"
)
_LONGEST_NUMBER = 79  # characters
_LARGEST_EXPONENT = 30  # of ten, either way

TRUE = {"true", "yes", "on", "1"}
FALSE = {"false", "no", "off", "0"}


def word(value: Any) -> str:
    """Return a scalar as trimmed lower-case text, less pasted quotes and a closing semicolon."""
    if value is None:
        raise InputError("a value is missing")
    if isinstance(value, list):
        raise InputError(
            "one value is expected, not a list; to try several values, put the key under `sweep`"
        )
    if isinstance(value, dict):
        raise InputError("one value is expected, not a mapping")
    if isinstance(value, int) and abs(value) > 10.0**_LARGEST_EXPONENT:
        raise InputError("the number is too large")
    text = str(value).translate(_DASHES).strip().rstrip("; ")
    return text.strip("\u2018\u2019\u201c\u201d").lower()


def number(value: Any, unit: str | None = None) -> Decimal:
    """Read a finite decimal number, which may be followed by its `unit`, db or deg."""
    text = word(value)
    shown = f"`{text[:40]}`"
    if unit and len(text) <= _LONGEST_NUMBER:
        text = re.sub(rf"\s*({_UNITS[unit]})$", "", text)
    if len(text) <= _LONGEST_NUMBER and _NUMBER.fullmatch(text):
        result = Decimal(text.replace("d", "e"))
        if not result:
            return Decimal(0)  # and never -0
        exponent = result.adjusted()
        if abs(exponent) > _LARGEST_EXPONENT:
            raise InputError(f"{shown} is too {'large' if exponent > 0 else 'small'}")
        return result + 0  # the sum rounds it to the precision of decimal arithmetic
    if re.fullmatch(r"[+-]?\.?(nan|inf|infinity)", text):
        raise InputError(f"{shown} is not a finite number")
    if re.search(r"\d,\d", text):
        raise InputError(
            f"the comma in {shown} is ambiguous; write decimals with a point, "
            "thousands with no separator and lists as [1, 2]"
        )
    if ":" in text:
        raise InputError(f"{shown} is a range but one number is expected; ranges go under `sweep`")
    raise InputError(f"{shown} is not a number")


def integer(value: Any) -> int:
    """Read a whole number, such as 1000, 1e3 or 1000.0. In 2.000 the point could mean thousands."""
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", value.strip()):
        raise InputError(f"`{value}` is ambiguous; write a whole number with no separator")
    result = number(value)
    if result != result.to_integral_value():
        raise InputError(f"`{word(value)}` is not a whole number")
    return int(result)


def boolean(value: Any) -> bool:
    """Read true or false, yes or no, on or off."""
    text = word(value)
    if text not in TRUE | FALSE:
        raise InputError(f"`{text[:40]}` is not true or false")
    return text in TRUE


def seconds(value: Any) -> float:
    """Read a duration such as 8h, 1h30m, 90 s or 08:00:00. A bare number is seconds."""
    text = word(value)[:80]
    clock = re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", text)
    if clock:
        return float(3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3]))
    if _NUMBER.fullmatch(text):
        return float(number(text))
    if not text or _DURATION.sub("", text).strip():
        raise InputError(f"`{text}` is not a duration; write it as 8h, 1h30m or 90s")
    return float(sum(number(size) * _SECONDS[unit[0]] for size, unit in _DURATION.findall(text)))


def _progression(start: Decimal, step: Decimal, count: int, room: int) -> list[Decimal]:
    if count > room:
        raise InputError(f"this gives {count:,} points; the limit is {limits.POINTS:,}")
    return [start + step * k for k in range(count)]


def _range(start: Decimal, step: Decimal, stop: Decimal, room: int) -> list[Decimal]:
    """Return start, start + step and so on, up to and including `stop`, as MATLAB does."""
    if not step:
        raise InputError("the step of a range cannot be 0; the order is start:step:stop")
    if (stop - start) * step < 0:
        raise InputError(f"the range {start}:{step}:{stop} is empty; the order is start:step:stop")
    if start != stop and abs(step) > abs(stop - start):
        raise InputError(
            f"the step of {start}:{step}:{stop} passes its end; the order is start:step:stop"
        )
    return _progression(start, step, int((stop - start) / step) + 1, room)


def _expand_mapping(given: dict[str, Any], unit: str | None, room: int) -> list[Decimal]:
    """Expand {start, stop, step}."""
    if not {"start", "stop"} <= set(given) <= {"start", "stop", "step"}:
        raise InputError("a range is {start, stop, step}, or start:step:stop")
    start = number(given["start"], unit)
    step = number(given.get("step", 1), unit)
    stop = number(given["stop"], unit)
    return _range(start, step, stop, room)


def _expand_text(given: str, unit: str | None, room: int) -> list[Any]:
    """Expand linspace(start, stop, count), or numbers and ranges such as [1 3:5; 10:2:20]."""
    text = " ".join(word(given).removeprefix("[").removesuffix("]").split())
    linspace = re.fullmatch(r"linspace\(([^,]*),([^,]*),([^,]*)\)", text)
    if linspace:
        start = number(linspace[1])
        stop = number(linspace[2])
        count = integer(linspace[3])
        return _progression(start, (stop - start) / max(count - 1, 1), count, room)
    if unit:
        text = re.sub(rf"(?<=\d) ?({_UNITS[unit]})(?![a-z])", "", text)
    text = re.sub(" ?: ?", ":", text)
    found: list[Any] = []
    # A comma with no space after it does not separate, so that `number` can refuse 0,5.
    for token in re.split(r" ?; ?|, | ", text):
        parts = token.split(":")
        if len(parts) > 3:
            raise InputError(f"`{token[:40]}` is not a range; write start:step:stop")
        if len(parts) == 1:
            found.append(token)
        else:
            step = number(parts[1]) if len(parts) == 3 else Decimal(1)
            found += _range(number(parts[0]), step, number(parts[-1]), room - len(found))
    return found


def _expand(item: Any, unit: str | None, room: int) -> list[Any]:
    """Return the numbers that one item of a list stands for."""
    if isinstance(item, dict):
        return _expand_mapping(item, unit, room)
    if isinstance(item, str):
        return _expand_text(item, unit, room)
    return [item]


def numbers(value: Any, unit: str | None = None, room: int = limits.POINTS) -> list[Any]:
    """Flatten a value, a range or a list of either into at most `room` items.

    The items of a range are Decimals. The others are left as they were typed, for `number` or
    `integer` to read. Ranges include their end and step in exact decimals, so 0:0.1:0.3 has four
    values.
    """
    items = value if isinstance(value, list) else [value]
    found: list[Any] = []
    for item in items:
        found += _expand(item, unit, room - len(found))
        if len(found) > room:
            raise InputError(f"this gives more points than the limit, {limits.POINTS:,}")
    return found


def integer_list(text: str, option: str) -> list[int]:
    """Read a command-line list such as 0,1,4 or 0:7, where a comma only ever separates."""
    try:
        return [integer(item) for item in numbers(text.strip("[] ").replace(",", " "))]
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def number_list(text: str, option: str) -> list[float]:
    """Read a command-line list such as 0,0.19,0.33 or 0:0.03:0.21."""
    try:
        return [float(number(item)) for item in numbers(text.strip("[] ").replace(",", " "))]
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
