"""What our processes inherit from their parents: a tie to their lives, and the user's home.

The functions use Linux's prctl call, and do nothing on other systems.
"""

import ctypes
import sys

USER_HOME_VARIABLE = "FOHA_USER_HOME"
"""Holds the user's home folder, in the processes of a Ray that has been given a private HOME."""

# Options of prctl, from <linux/prctl.h>.
_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)


def die_with_parent(signal: int) -> None:
    """Have this signal sent to this process when its parent ends, however it ends."""
    _prctl(_PR_SET_PDEATHSIG, signal)


def adopt_orphans() -> None:
    """Become the parent of every descendant whose own parent ends, so that all can be found."""
    _prctl(_PR_SET_CHILD_SUBREAPER, value=1)
