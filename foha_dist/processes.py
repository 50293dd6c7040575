"""Tying processes to each other's lives, where the system can. Only Linux can."""

import ctypes
import sys

_SET_PARENT_DEATH_SIGNAL, _SET_CHILD_SUBREAPER = 1, 36


def _control(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)


def die_with_parent(signal: int) -> None:
    """Have this signal sent to this process when its parent ends, however it ends."""
    _control(_SET_PARENT_DEATH_SIGNAL, signal)


def adopt_orphans() -> None:
    """Become the parent of every descendant whose own parent ends, so that all can be found."""
    _control(_SET_CHILD_SUBREAPER, 1)
