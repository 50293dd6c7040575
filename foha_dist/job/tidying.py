"""Allowances for text that was pasted, or typed with the habits of MATLAB or of another locale."""

import re
from itertools import pairwise
from typing import Any

_UNUSUAL_SPACE = re.compile("[\u00a0\u2007\u2009\u202f\u3000]")
_INVISIBLE = re.compile("[\u200b\u2060]")
_INDENT = re.compile(r"(?m)^[ \t]+")
_MATLAB_COMMENT = re.compile(r"(?m)^( *)%(?!YAML|TAG)")
_MATLAB_SEMICOLON = re.compile(r"(?m)\];[ \t]*(?=#|$)")
_MARKDOWN_FENCE = re.compile(r"(?m)^```.*")

_NUMBER = r"[-+\u2212\u2013]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?: ?(?i:db|deg|°))?"
_BEFORE_VALUE = r"(?:(?<=[:\[,-][ \t])|(?<=[\[,])|\A)[ \t]*"
_AFTER_VALUE = r"(?=[ \t]*(?:[\]},;#\r]|$))"
_SPACED_COLON = r"[ \t]*:[ \t]*"
# A value such as -6 : 3 : 3. To YAML, a colon with a space after it would begin a mapping.
_SPACED_RANGE = re.compile(
    rf"(?m){_BEFORE_VALUE}{_NUMBER}(?:{_SPACED_COLON}{_NUMBER}){{1,2}}{_AFTER_VALUE}"
)


def tidy(text: str) -> str:
    """Return the text as YAML that means what its author meant. Every line keeps its number."""
    text = _UNUSUAL_SPACE.sub(" ", text)
    text = _INVISIBLE.sub("", text)
    text = _INDENT.sub(lambda indent: indent[0].expandtabs(4), text)
    text = _MATLAB_COMMENT.sub(r"\1#", text)
    text = _MARKDOWN_FENCE.sub("", text)
    text = _SPACED_RANGE.sub(lambda found: re.sub(_SPACED_COLON, ":", found[0]), text)
    return _MATLAB_SEMICOLON.sub("] ", text)


def _could_be_one_number(before: Any, after: Any) -> bool:
    """Whether only a comma parts two scalars, with digits on both sides and no decimal point."""
    return (
        after.start_mark.index == before.end_mark.index + 1
        and after.value[0].isdigit()
        and "." not in before.value.split()[-1]
        and "." not in after.value.split()[0]
    )


def has_commas_within_numbers(items: list[Any]) -> bool:
    """Whether some commas of a list look like decimal commas or thousands separators.

    `items` are the parser's events for the list's scalars, each of which ends in a digit. A comma
    is suspect if it could lie within a number. That alone is no evidence, as [1,2,3] shows, so
    something else in the list must suggest that its author separates numbers in another way.
    """
    texts = [item.value for item in items]
    suspect = [_could_be_one_number(before, after) for before, after in pairwise(items)]
    around_suspects = [pair for n, pair in enumerate(pairwise(texts)) if suspect[n]]
    if not around_suspects:
        return False
    if any(re.search(r"[\s;]", text) for text in texts):  # as in [0,5 1,5]
        return True
    if any(":" in text for text in texts):
        # [0:3,7] is a range and a number in MATLAB, but [0:0,5:2] is a range in steps of 0.5.
        return any(":" in before and ":" in after for before, after in around_suspects)
    if any(re.fullmatch(r"0\d\d", after) for _, after in around_suspects):  # as in [1,000]
        return True
    # As in [0,5, 1,5]. A number has one decimal comma at most, so two in a row are separators.
    two_in_a_row = any(first and second for first, second in pairwise(suspect))
    return not all(suspect) and not two_in_a_row
