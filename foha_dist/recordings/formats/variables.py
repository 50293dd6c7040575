"""Which of a file's variables are the recording: one array, I and Q apart, or one a channel."""

import dataclasses
import math

import numpy as np

from foha_dist.errors import InputError, unknown
from foha_dist.recordings.formats import names
from foha_dist.recordings.formats.containers import Variables
from foha_dist.recordings.formats.stored import Index, Stored, joined

_RATES = ("fs", "rate", "sample_rate", "samplerate", "sampling_rate", "sr")


def _sizes(stored: Stored) -> list[int]:
    return [size for size in stored.shape if size != 1]


def _with_parts_joined(variables: Variables) -> Variables:
    real = [name for name, each in variables.items() if each.dtype.kind in "iuf"]
    result = dict(variables)
    for one, other in ((real[i], real[q]) for i, q in names.parts(real)):
        if variables[one].shape == variables[other].shape:
            del result[one], result[other]
            result[f"{one},{other}"] = joined(variables[one], variables[other])
    return result


def _as_channels(vectors: list[Stored]) -> Stored:
    """Return samples x channels."""
    if len({tuple(_sizes(each)) for each in vectors}) > 1 or len(_sizes(vectors[0])) != 1:
        sizes = ", ".join(each.size for each in vectors)
        raise InputError(f"variables that are channels must be vectors of one length, not {sizes}")

    def take(index: Index) -> np.ndarray:
        places = (tuple(0 if size == 1 else index[0] for size in each.shape) for each in vectors)
        columns = [complex_of(each.take(at)) for each, at in zip(vectors, places, strict=True)]
        return np.stack(columns, axis=-1)[..., index[1]]

    real = all(each.dtype.kind in "iuf" for each in vectors)
    shape, dtype = (_sizes(vectors[0])[0], len(vectors)), np.dtype(float if real else complex)
    return Stored(shape=shape, dtype=dtype, take=take, channel_axis=1)


def complex_of(data: np.ndarray) -> np.ndarray:
    """Join a structured array's two fields, which is how HDF5 and C hold complex numbers."""
    if not (fields := data.dtype.names):
        return data
    real, imag = next(iter(names.parts(fields)), (0, 1))
    return data[fields[real]] + 1j * data[fields[imag]]


def is_numeric(dtype: np.dtype) -> bool:
    """Whether `complex_of` gives numbers."""
    if dtype.names:
        return len(dtype.names) == 2 and all(dtype[n].kind in "iuf" for n in dtype.names)
    return dtype.kind in "iufc"


def _numbered_sets(variables: Variables) -> Variables:
    """Gather vectors such as ch1, ch2 ... ch10, in the order of their numbers."""
    sets: dict[tuple[str, int], list[tuple[int, str]]] = {}
    for name, each in variables.items():
        if (split := names.numbered(name.partition(",")[0])) and len(_sizes(each)) == 1:
            sets.setdefault((split[0], math.prod(each.shape)), []).append((split[1], name))
    ordered = ([name for _, name in sorted(each)] for each in sets.values() if len(each) > 1)
    return {",".join(each): _as_channels([variables[name] for name in each]) for each in ordered}


def _named(variables: Variables, variable: str) -> Stored:
    wanted = [variable] if variable in variables else [name.strip() for name in variable.split(",")]
    if missing := [name for name in wanted if name not in variables]:
        raise InputError(unknown("the variable", missing[0], variables))
    chosen = _with_parts_joined({name: variables[name] for name in wanted})
    first, *others = chosen.values()
    if len(wanted) == 2 and others and len(_sizes(first)) > 1 and first.shape == others[0].shape:
        return joined(first, others[0])
    return _as_channels([first, *others]) if others else first


def _inferred(variables: Variables, sensors: int | None, square: bool) -> tuple[str, Stored]:
    whole = _with_parts_joined(variables)
    arrays = {name: each for name, each in whole.items() if len(_sizes(each)) > 1}
    arrays |= _numbered_sets(whole)
    fitting = {name: each for name, each in arrays.items() if sensors in each.shape}
    if square:
        fitting = {name: each for name, each in fitting.items() if len(set(_sizes(each))) == 1}
    vectors = {name: each for name, each in whole.items() if _sizes(each)}
    found = fitting or arrays or {n: v for n, v in vectors.items() if v.dtype.kind not in "iuf"}
    found = found or vectors
    # One complex matrix of the right size at the top of a file is the data, whatever else there is.
    plain = [name for name in fitting if name.isidentifier() and len(_sizes(fitting[name])) == 2]
    if len(plain) == 1 and fitting[plain[0]].dtype.kind not in "iuf":
        found = {plain[0]: fitting[plain[0]]}
    if len(found) != 1:
        listing = ", ".join(f"{name} ({each.size})" for name, each in list(found.items())[:70])
        hint = "; or list one for each channel, with commas" * (not arrays)
        raise InputError(
            f"choose a variable with --variable: {listing}{hint}"
            if found
            else "it holds no numeric variable"
        )
    return found.popitem()


def choose(variables: Variables, variable: str | None, sensors: int | None, square: bool) -> Stored:
    """Return the recording. `square` is whether a covariance is wanted."""
    variables = {name: each for name, each in variables.items() if is_numeric(each.dtype)}
    if variable is None:
        variable, stored = _inferred(variables, sensors, square)
    else:
        stored = _named(variables, variable)
    rates = {
        float(np.real(each.take((0,) * len(each.shape))))
        for name, each in variables.items()
        if name.rpartition(".")[2].lower() in _RATES
        and not _sizes(each)
        and each.dtype.kind in "iuf"
    }
    note = f"read the variable{'s' * (',' in variable)} `{variable}`"
    return dataclasses.replace(stored, notes=(note,), rate=rates.pop() if len(rates) == 1 else None)
