"""Numbers, lists, ranges and durations as people type them.

Every job key, `--set` value and list option goes through here. Each function raises InputError.
"""

import re
from decimal import Decimal
from typing import Any

from foha_dist import limits
from foha_dist.errors import InputError

_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212, 0xFE63, 0xFF0D], "-")
_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)([ed][+-]?\d{1,3})?", re.ASCII)
_UNITS = {"db": r"db", "deg": r"°|º|deg|degrees"}
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_DURATION = re.compile(
    r"\s*([\d.]+)\s*(d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?)"
)
TRUE, FALSE = {"true", "yes", "on", "1"}, {"false", "no", "off", "0"}


def word(value: Any) -> str:
    """Return a scalar as trimmed lower-case text, less pasted quotes and a closing semicolon."""
    if value is None:
        raise InputError("a value is missing")
    if isinstance(value, list | dict):
        kind = "list" if isinstance(value, list) else "mapping"
        hint = "; to try several values, put the key under `sweep`" * (kind == "list")
        raise InputError(f"one value is expected, not a {kind}{hint}")
    if isinstance(value, int) and abs(value) > 1e30:
        raise InputError("the number is too large")
    text = str(value).translate(_DASHES).strip().rstrip("; ")
    return text.strip("\u2018\u2019\u201c\u201d").lower()


def number(value: Any, unit: str | None = None) -> Decimal:
    """Read a finite decimal number, which may be followed by its `unit`, db or deg."""
    text = word(value)
    shown = f"`{text[:40]}`"
    if unit and len(text) < 80:
        text = re.sub(rf"\s*({_UNITS[unit]})$", "", text)
    if len(text) < 80 and _NUMBER.fullmatch(text):
        result = Decimal(text.replace("d", "e"))
        if result and abs(result.adjusted()) > 30:
            raise InputError(f"{shown} is too {'large' if result.adjusted() > 0 else 'small'}")
        return result + 0 if result else Decimal(0)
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
    """Read a whole number, such as 1000, 1e3 or 1000.0."""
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
    if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", text):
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
    if not step:
        raise InputError("the step of a range cannot be 0; the order is start:step:stop")
    if (stop - start) * step < 0:
        raise InputError(f"the range {start}:{step}:{stop} is empty; the order is start:step:stop")
    if start != stop and abs(step) > abs(stop - start):
        raise InputError(
            f"the step of {start}:{step}:{stop} passes its end; the order is start:step:stop"
        )
    return _progression(start, step, int((stop - start) / step) + 1, room)


def _expand(item: Any, unit: str | None, room: int) -> list[Any]:
    if isinstance(item, dict):
        if not {"start", "stop"} <= set(item) <= {"start", "stop", "step"}:
            raise InputError("a range is {start, stop, step}, or start:step:stop")
        start, step, stop = (number(item.get(key, 1), unit) for key in ("start", "step", "stop"))
        return _range(start, step, stop, room)
    if not isinstance(item, str):
        return [item]
    text = " ".join(word(item).removeprefix("[").removesuffix("]").split())
    if spaced := re.fullmatch(r"linspace\(([^,]*),([^,]*),([^,]*)\)", text):
        start, stop, count = number(spaced[1]), number(spaced[2]), integer(spaced[3])
        return _progression(start, (stop - start) / max(count - 1, 1), count, room)
    if unit:
        text = re.sub(rf"(?<=\d) ?({_UNITS[unit]})(?![a-z])", "", text)
    found: list[Any] = []
    for token in re.split(r" ?; ?|, | ", re.sub(" ?: ?", ":", text)):
        parts = token.split(":")
        if len(parts) > 3:
            raise InputError(f"`{token[:40]}` is not a range; write start:step:stop")
        if len(parts) == 1:
            found.append(token)
        else:
            step = number(parts[1]) if len(parts) == 3 else Decimal(1)
            found += _range(number(parts[0]), step, number(parts[-1]), room - len(found))
    return found


def numbers(value: Any, unit: str | None = None, room: int = limits.POINTS) -> list[Any]:
    """Flatten a value, a range or a list of either into at most `room` items, each still unread.

    Ranges include their end and step in exact decimals, so 0:0.1:0.3 has four values.
    """
    found: list[Any] = []
    for item in value if isinstance(value, list) else [value]:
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
