"""Reading what a user's estimator returns. A form that cannot be read is named, with its cure."""

import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from foha_dist import limits
from foha_dist.estimation.estimate import Estimate

MOST_EXTRAS = 32
_ANGLE_KEYS = ("angles_deg", "angles", "doa", "doas")
_EXTRA_NAME = re.compile(r"\w[\w -]{0,63}")
_ROUNDING_DEG = 1e-4  # what single precision, or a long `arange`, can add to 90
_ROUNDING_IMAGINARY = 1e-6
# The real part of the arcsine of a number beyond 1, in degrees and in radians.
_ENDS_OF_ARCSINE = (90.0, np.pi / 2)
_EXTRAS_CURE = 'return the angles alone, or `(angles, {"name": number})` to keep numbers with them'

Ignore = Callable[[str, str], None]
"""Is told the name of a part of an answer that is left out, and why."""


def _as_array(value: Any) -> np.ndarray:
    """Convert numbers, or a tensor of PyTorch's. Masked entries become NaN."""
    if hasattr(value, "detach") and hasattr(value, "cpu"):
        value = value.detach().cpu().tolist()
    if isinstance(value, list | tuple):
        return np.array([_as_array(each) for each in value])
    if np.ma.isMaskedArray(value) and value.dtype.kind in "fiuc":
        return np.where(np.ma.getmaskarray(value), np.nan, np.ma.getdata(value))
    return np.asarray(value)


def _split_extras(answer: Any) -> tuple[Any, Mapping[Any, Any]]:
    """Return the angles and the extras of an answer that is not an `Estimate`."""
    if isinstance(answer, Mapping):
        key = next((key for key in _ANGLE_KEYS if key in answer), None)
        if key is None:
            raise TypeError(f"the estimator returned a dict with no `angles`; {_EXTRAS_CURE}")
        return answer[key], {name: value for name, value in answer.items() if name != key}
    if isinstance(answer, list | tuple) and len(answer) == 2 and isinstance(answer[1], Mapping):
        return answer[0], answer[1]
    return answer, {}


def _read_angles(answer: Any) -> np.ndarray:
    """Return a vector of degrees, with NaN for each that the estimator failed to find."""
    if answer is None:
        raise TypeError("the estimator returned None; return its angles, or [] if it found none")
    several = f"the estimator returned several things; {_EXTRAS_CURE}"
    try:
        angles = _as_array(answer)
    except ValueError:  # the things differ in length
        raise TypeError(several) from None
    if isinstance(answer, tuple) and len(answer) > 1 and angles.size > len(answer):
        raise TypeError(several)
    if angles.dtype.kind not in "fiuc":
        raise TypeError(f"the estimator must return real angles in degrees, not {answer!r:.60}")
    angles = angles.ravel()
    if angles.dtype.kind == "c":
        is_complex = np.abs(angles.imag) > _ROUNDING_IMAGINARY
        past_endfire = np.isclose(np.abs(angles.real)[:, None], _ENDS_OF_ARCSINE).any(axis=1)
        if np.any(is_complex & ~past_endfire & np.isfinite(angles)):
            raise TypeError(
                "the estimator must return real angles, and these are complex; if they are roots "
                "or eigenvalues, take the arcsine of their phase over 2 pi times the spacing"
            )
        angles = np.where(is_complex, np.nan, angles.real)
    return angles.astype(float)


def _check_angles(angles: np.ndarray, sources: int | None) -> None:
    """Refuse more angles than there can be sources, and any beyond endfire."""
    count = len(angles)
    if count > (limits.SOURCES if sources is None else sources):
        cause = f"the estimator returned {count:,} angles"
        if sources is not None:
            cause += f" for {sources} sources"
        raise ValueError(
            f"{cause}; if that is a spectrum, return `foha_dist.peaks(values, grid_deg, sources)`, "
            "or use `findpeaks` in a .m file"
        )
    if np.any(np.abs(angles) > 90 + _ROUNDING_DEG):
        raise ValueError(
            "the estimator returned an angle outside -90 to 90 degrees; if it measures from the "
            "array's axis, return 90 - angles, or angles - 90 if it has the other phase sign"
        )


def _read_extras(given: Mapping[Any, Any], ignore: Ignore) -> dict[str, float]:
    """Return the extras that are single real numbers, under names that can head a column."""
    extras = {}
    for name, value in given.items():
        number = value
        if getattr(value, "shape", None) is not None and np.prod(tuple(value.shape)) == 1:
            number = value.item()
        if isinstance(number, complex) and not number.imag:
            number = number.real
        if not isinstance(name, str) or not _EXTRA_NAME.fullmatch(name):
            ignore(repr(name)[:64], "its name must be of letters, digits, spaces, _ and -")
        elif name.endswith(("_lo", "_hi")) and name[:-3] in given:
            ignore(name, f"that is the name of an end of the interval of `{name[:-3]}`")
        elif not isinstance(number, numbers.Real):
            ignore(name, "it is not one real number")
        else:
            extras[name] = float(number)
    if len(extras) > MOST_EXTRAS:
        raise ValueError(f"the estimator returned {len(extras)} extras; the limit is {MOST_EXTRAS}")
    return extras


def _for_each_angle(values: Any, name: str, count: int, ignore: Ignore) -> np.ndarray | None:
    """Read a field of `Estimate` that has one number for each angle."""
    if values is None:
        return None
    try:
        return _as_array(values).astype(float).reshape(count)
    except (TypeError, ValueError):
        ignore(name, "it must have one number for each angle")
        return None


def read_answer(answer: Any, sources: int | None, ignore: Ignore) -> Estimate:
    """Return an answer as an `Estimate`, with its angles sorted and those that failed left out.

    An angle has failed if it is NaN, infinite or masked, or the complex arcsine of a number
    beyond 1.
    """
    if not isinstance(answer, Estimate):
        angles, extras = _split_extras(answer)
        answer = Estimate(angles_deg=angles, extras=extras)
    angles = _read_angles(answer.angles_deg)
    found = np.flatnonzero(np.isfinite(angles))
    order = found[np.argsort(angles[found], kind="stable")]
    _check_angles(angles[order], sources)
    errors = _for_each_angle(answer.errors_deg, "errors_deg", len(angles), ignore)
    powers = _for_each_angle(answer.powers_db, "powers_db", len(angles), ignore)
    notes = [answer.notes] if isinstance(answer.notes, str) else answer.notes or ()
    return Estimate(
        angles_deg=np.clip(angles[order], -90, 90),
        warning=answer.warning,
        notes=tuple(map(str, notes)),
        spectrum=answer.spectrum,
        powers_db=None if powers is None else powers[order],
        errors_deg=None if errors is None else errors[order],
        extras=_read_extras(answer.extras or {}, ignore),
    )
