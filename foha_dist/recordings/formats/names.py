"""What the names of columns and variables say: which are I and Q, and which number a channel."""

import re
from collections.abc import Sequence

_PART = re.compile(r"(?<![a-z])(?:(inphase|real|re|i)|(quadrature|imaginary|imag|im|q))(?![a-z])")


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()


def parts(names: Sequence[str]) -> list[tuple[int, int]]:
    """Return the numbers of each real part and of the imaginary part that is named like it."""
    sides: list[dict[str, list[int]]] = [{}, {}]
    for number, name in enumerate(names):
        if matches := list(_PART.finditer(words := _words(name))):
            rest = words[: matches[-1].start()] + words[matches[-1].end() :]
            sides[matches[-1][1] is None].setdefault(rest, []).append(number)
    return [
        pair
        for rest, own in sides[0].items()
        for pair in zip(own, sides[1].get(rest, ()), strict=False)
    ]


def numbered(name: str) -> tuple[str, int] | None:
    """Split a name such as ch12 into its pattern and its number."""
    if not (match := re.fullmatch(r"(.*?)(\d{1,6})(\D*)", name, re.ASCII)):
        return None
    return f"{match[1]}#{match[3]}", int(match[2])
