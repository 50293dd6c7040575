"""The errors that users see as a message instead of a traceback."""

import difflib
from collections.abc import Iterable


class FohaError(Exception):
    """Something failed for a reason that the message explains."""

    exit_status = 1


class InputError(FohaError, ValueError):
    """A job, file or argument is wrong."""

    exit_status = 2


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is not a known `kind`, suggesting the nearest or listing them all."""
    choices = list(known)
    close = difflib.get_close_matches(name[:80].lower(), choices, n=1)
    hint = f"did you mean `{close[0]}`?" if close else f"choose from {', '.join(choices)}"
    return f"{kind} `{name[:80]}` is unknown; {hint}"


def listing(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is not a known `kind`, and list those that there are."""
    choices = list(dict.fromkeys(known))
    more = f" and {len(choices) - 200:,} more" * (len(choices) > 200)
    return f"{kind} `{name[:80]}` is unknown; choose from {', '.join(choices[:200])}{more}"


def one_line(error: BaseException) -> str:
    """Give an exception's type and message on one line of bounded length."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:500]
