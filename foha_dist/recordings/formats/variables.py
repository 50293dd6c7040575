"""Which of a file's variables are the recording: one array, I and Q apart, or one a channel.

Variables that are joined into one get their names joined with commas, as `--variable` takes them.
"""

import dataclasses
import math

import numpy as np

from foha_dist.errors import InputError, unknown
from foha_dist.recordings.formats import names
from foha_dist.recordings.formats.stored import (
    Index,
    Stored,
    Variables,
    complex_of,
    from_parts,
    is_numeric,
)

_RATE_NAMES = ("fs", "rate", "sample_rate", "samplerate", "sampling_rate", "sr")
_MOST_LISTED = 70


def _squeezed_shape(stored: Stored) -> tuple[int, ...]:
    """Return the shape without axes of length 1, which MATLAB gives every scalar and vector."""
    return tuple(size for size in stored.shape if size != 1)


def _dimensions(stored: Stored) -> int:
    """Return 0 for a scalar, 1 for a vector, 2 for a matrix, and so on."""
    return len(_squeezed_shape(stored))


def _with_parts_joined(variables: Variables) -> Variables:
    """Replace each two real variables that are named as I and Q by one that is complex."""
    real_names = [name for name, each in variables.items() if each.is_real]
    result = dict(variables)
    for i_index, q_index in names.iq_pairs(real_names):
        i_name = real_names[i_index]
        q_name = real_names[q_index]
        if variables[i_name].shape == variables[q_name].shape:
            del result[i_name], result[q_name]
            result[f"{i_name},{q_name}"] = from_parts(variables[i_name], variables[q_name])
    return result


def _as_channels(vectors: list[Stored]) -> Stored:
    """Return samples x channels, from a vector for each channel."""
    if len(set(map(_squeezed_shape, vectors))) > 1 or _dimensions(vectors[0]) != 1:
        sizes = ", ".join(each.size for each in vectors)
        raise InputError(f"variables that are channels must be vectors of one length, not {sizes}")

    def take(index: Index) -> np.ndarray:
        samples, channels = index
        columns = []
        for vector in vectors:
            along_vector = tuple(0 if size == 1 else samples for size in vector.shape)
            columns.append(complex_of(vector.take(along_vector)))
        return np.stack(columns, axis=-1)[..., channels]

    (length,) = _squeezed_shape(vectors[0])
    dtype = np.dtype(float if all(each.is_real for each in vectors) else complex)
    return Stored(shape=(length, len(vectors)), dtype=dtype, take=take, channel_axis=1)


def _numbered_channels(variables: Variables) -> Variables:
    """Make one variable of each set of vectors such as ch1, ch2 ... ch10, in order of number."""
    sets: dict[tuple[str, int], list[tuple[int, str]]] = {}
    for name, each in variables.items():
        numbered = names.pattern_and_number(name.partition(",")[0])
        if numbered and _dimensions(each) == 1:
            pattern, number = numbered
            length = math.prod(each.shape)
            sets.setdefault((pattern, length), []).append((number, name))
    result = {}
    for members in sets.values():
        if len(members) > 1:
            in_order = [name for _, name in sorted(members)]
            result[",".join(in_order)] = _as_channels([variables[name] for name in in_order])
    return result


def _named(variables: Variables, variable: str) -> Stored:
    """Return what `--variable` names: one variable, I and Q, or a vector for each channel."""
    wanted = [variable] if variable in variables else [name.strip() for name in variable.split(",")]
    for name in wanted:
        if name not in variables:
            raise InputError(unknown("the variable", name, variables))
    first, *others = _with_parts_joined({name: variables[name] for name in wanted}).values()
    if not others:
        return first
    # Two matrices of one shape cannot be channels, so they are I and Q whatever their names.
    if len(wanted) == 2 and _dimensions(first) > 1 and first.shape == others[0].shape:
        return from_parts(first, others[0])
    return _as_channels([first, *others])


def _inferred(variables: Variables, sensors: int | None, square: bool) -> tuple[str, Stored]:
    """Return the name and the data of the recording, if only one variable is likely to be it.

    The likeliest are arrays with an axis as long as there are sensors. Failing those come any
    arrays, then complex vectors, and then any vectors.
    """
    joined = _with_parts_joined(variables)
    arrays = {name: each for name, each in joined.items() if _dimensions(each) > 1}
    arrays |= _numbered_channels(joined)
    fitting = {name: each for name, each in arrays.items() if sensors in each.shape}
    if square:
        fitting = {
            name: each for name, each in fitting.items() if len(set(_squeezed_shape(each))) == 1
        }

    # One complex matrix of the right size, in no struct or cell, wins over all the rest.
    top_level = [
        (name, each)
        for name, each in fitting.items()
        if name.isidentifier() and _dimensions(each) == 2
    ]
    if len(top_level) == 1 and not top_level[0][1].is_real:
        return top_level[0]

    vectors = {name: each for name, each in joined.items() if _dimensions(each) == 1}
    complex_vectors = {name: each for name, each in vectors.items() if not each.is_real}
    candidates = list((fitting or arrays or complex_vectors or vectors).items())
    if not candidates:
        raise InputError("it holds no numeric variable")
    if len(candidates) > 1:
        listed = ", ".join(f"{name} ({each.size})" for name, each in candidates[:_MOST_LISTED])
        hint = "" if arrays else "; or list one for each channel, with commas"
        raise InputError(f"choose a variable with --variable: {listed}{hint}")
    return candidates[0]


def _sample_rate(variables: Variables) -> float | None:
    """Return the value of the scalars that are named as a sample rate, if they agree on one."""
    rates = set()
    for name, each in variables.items():
        field = name.rpartition(".")[2]
        if field.lower() in _RATE_NAMES and _dimensions(each) == 0 and each.is_real:
            rates.add(float(np.real(each.take((0,) * len(each.shape)))))
    return rates.pop() if len(rates) == 1 else None


def choose(variables: Variables, variable: str | None, sensors: int | None, square: bool) -> Stored:
    """Return the recording that `variable` names, or else the only likely one.

    `square` is whether a covariance matrix is wanted.
    """
    variables = {name: each for name, each in variables.items() if is_numeric(each.dtype)}
    if variable is None:
        variable, stored = _inferred(variables, sensors, square)
    else:
        stored = _named(variables, variable)
    noun = "variables" if "," in variable else "variable"
    note = f"read the {noun} `{variable}`"
    return dataclasses.replace(stored, notes=(note,), rate=_sample_rate(variables))
