"""What the names of columns and variables say: which are I and Q, and which number a channel."""

import re
from collections.abc import Sequence

# A whole word that names the real part (I) or the imaginary part (Q) of a complex sample.
_PART = re.compile(
    r"(?<![a-z])(?:(?P<real>inphase|real|re|i)|quadrature|imaginary|imag|im|q)(?![a-z])"
)


def _snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()


def iq_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """Return the index of each real part, with that of the imaginary part that is named like it.

    Two names match if they differ only in their last word for a part, as ch1_re and ch1_im do.
    Names that repeat, as in I, Q, I, Q, are paired in order.
    """
    real: dict[str, list[int]] = {}
    imaginary: dict[str, list[int]] = {}
    for index, name in enumerate(map(_snake_case, names)):
        words = list(_PART.finditer(name))
        if words:
            word = words[-1]
            rest = name[: word.start()] + name[word.end() :]
            indices_by_rest = real if word["real"] else imaginary
            indices_by_rest.setdefault(rest, []).append(index)
    pairs: list[tuple[int, int]] = []
    for rest, indices in real.items():
        pairs += zip(indices, imaginary.get(rest, ()), strict=False)
    return pairs


def pattern_and_number(name: str) -> tuple[str, int] | None:
    """Split a name at its last number, so that ch12 gives ("ch#", 12). None if it has no number."""
    match = re.fullmatch(r"(.*?)(\d{1,6})(\D*)", name, re.ASCII)
    if not match:
        return None
    before, digits, after = match.groups()
    return f"{before}#{after}", int(digits)
