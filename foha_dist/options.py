"""Options of arrays, estimators, signals and distortions: their values, and who takes which."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

from foha_dist.errors import InputError

Scalar = bool | int | float | str | None
Value = Scalar | tuple[Scalar, ...]
Options = tuple[tuple[str, Value], ...]
"""Keyword arguments, in order of name. None of them is at its default."""

REQUIRED: Any = inspect.Parameter.empty
"""Stands for the default of a parameter that has none."""

_MOST_CHOICES_LISTED = 8


class Signature:
    """The options that a function takes, with their defaults.

    `any_name` is true of a function with **kwargs, which takes other options too.
    """

    def __init__(self, any_name: bool = False, /, **defaults: Any) -> None:
        self.any_name = any_name
        self.defaults = defaults

    @classmethod
    def of(cls, function: Callable[..., Any], given: int) -> "Signature":
        """Return a function's options: the parameters that can be passed by name.

        Its first `given` parameters are not options, since the caller fills those by position.
        """
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):  # compiled functions may not say
            return cls()
        positional = [
            p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        ]
        named = [p for p in positional[given:] if p.kind != p.POSITIONAL_ONLY]
        named += [p for p in parameters if p.kind == p.KEYWORD_ONLY]
        any_name = any(p.kind == p.VAR_KEYWORD for p in parameters)
        return cls(any_name, **{p.name: p.default for p in named})

    def spelling(self, option: str) -> str | None:
        """Return the parameter that a job's lower-case name stands for, if there is one."""
        matches = [name for name in self.defaults if name.lower() == option]
        if option in matches:
            return option
        if matches:
            return matches[0]
        return option if self.any_name else None

    def missing(self, given: Mapping[str, Any]) -> list[str]:
        """Return the parameters that have no default and were not given."""
        return [
            name
            for name, default in self.defaults.items()
            if default is REQUIRED and name.lower() not in given
        ]


NO_OPTIONS = Signature()


def one_of(option: str, value: Any, choices: Collection[Any]) -> Any:
    """Return an option's value, if it is one of `choices`."""
    if isinstance(value, bool) or value not in choices:  # True would pass for 1
        listed = list(map(str, choices))
        if len(listed) > _MOST_CHOICES_LISTED:
            listed = [*listed[:2], "...", listed[-1]]
        allowed = ", ".join(listed)
        raise InputError(f"the option `{option}` is {value}; here it can be {allowed}")
    return value
