"""The errors that users see as a message instead of a traceback."""

import difflib
from collections.abc import Iterable

# Messages quote what users typed, which may be of any length.
_LONGEST_NAME = 80
_LONGEST_LINE = 500
_MOST_CHOICES_LISTED = 200


class FohaError(Exception):
    """Something failed for a reason that the message explains."""

    exit_status = 1
    """That of the command, when this error ends it."""


class InputError(FohaError, ValueError):
    """A job, file or argument is wrong."""

    exit_status = 2


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is not a known `kind`, suggesting the nearest or listing them all."""
    choices = list(known)
    name = name[:_LONGEST_NAME]
    nearest = difflib.get_close_matches(name.lower(), choices, n=1)
    hint = f"did you mean `{nearest[0]}`?" if nearest else f"choose from {', '.join(choices)}"
    return f"{kind} `{name}` is unknown; {hint}"


def listing(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is not a known `kind`, and list those that there are, with no guess."""
    choices = list(dict.fromkeys(known))
    listed = ", ".join(choices[:_MOST_CHOICES_LISTED])
    if len(choices) > _MOST_CHOICES_LISTED:
        listed += f" and {len(choices) - _MOST_CHOICES_LISTED:,} more"
    return f"{kind} `{name[:_LONGEST_NAME]}` is unknown; choose from {listed}"


def one_line(error: BaseException) -> str:
    """Return an exception's type and message on one line of bounded length."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_LINE]
