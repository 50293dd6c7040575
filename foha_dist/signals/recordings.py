"""Recorded snapshots from .npy, .npz and .mat files, made ready for an estimator."""

import zipfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from foha_dist.errors import InputError, one_line, unknown

_SIGNIFICANT = 3.0  # a mean this many standard errors from 0 is an offset, not chance
_PICKLED = "it holds pickled Python objects, which are never loaded; save a plain numeric array"

Variables = dict[str, tuple[tuple[int, ...], Callable[[], np.ndarray]]]
"""Each variable's shape, and a way to read it."""


def _npz_variables(path: Path) -> Variables:
    def read(member: str) -> np.ndarray:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    variables: Variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                header = (
                    np.lib.format.read_array_header_1_0
                    if old
                    else np.lib.format.read_array_header_2_0
                )
                variables[member.removesuffix(".npy")] = header(file)[0], partial(read, member)
    return variables


def _mat5_variables(path: Path) -> Variables:
    import scipy.io

    def read(name: str) -> np.ndarray:
        return np.asarray(scipy.io.loadmat(path, variable_names=[name], appendmat=False)[name])

    listed = scipy.io.whosmat(path, appendmat=False)
    return {
        name: (shape, partial(read, name))
        for name, shape, kind in listed
        if kind not in ("char", "cell", "struct")
    }


def _mat73_variables(path: Path) -> Variables:
    import h5py

    def read(name: str) -> np.ndarray:
        with h5py.File(path, "r") as file:
            data = file[name][()].T  # MATLAB stores by columns, and complex numbers as pairs
        return data["real"] + 1j * data["imag"] if data.dtype.names == ("real", "imag") else data

    with h5py.File(path, "r") as file:
        own = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
        shapes = {
            name: file[name].shape[::-1] for name in own if isinstance(file[name], h5py.Dataset)
        }
    return {name: (shape, partial(read, name)) for name, shape in shapes.items()}


def _choose(variables: Variables, variable: str | None, sensors: int | None) -> str:
    if variable is not None:
        if variable not in variables:
            raise InputError(unknown("the variable", variable, variables))
        return variable
    matrices = {
        name: shape
        for name, (shape, _) in variables.items()
        if sum(size > 1 for size in shape) == 2
    }
    fitting = [name for name, shape in matrices.items() if sensors in shape] or list(
        matrices or variables
    )
    if len(fitting) != 1:
        listing = ", ".join(
            f"{name} ({' x '.join(map(str, variables[name][0]))})" for name in fitting
        )
        raise InputError(
            f"choose a variable with --variable: {listing}"
            if fitting
            else "it holds no numeric variable"
        )
    return fitting[0]


def read_recording(
    path: Path, variable: str | None, sensors: int | None
) -> tuple[np.ndarray, list[str]]:
    """Return a file's matrix as stored, and notes. The format is told from the content."""
    try:
        with path.open("rb") as file:
            start = file.read(520)
        if start.startswith(b"\x93NUMPY"):
            if variable is not None:
                raise InputError("a .npy file has no named variables; leave out --variable")
            return np.load(path, allow_pickle=False), []
        if start.startswith(b"PK"):
            variables = _npz_variables(path)
        elif b"\x89HDF" in (start[:4], start[512:516]):
            variables = _mat73_variables(path)
        elif start[126:128] in (b"IM", b"MI"):
            variables = _mat5_variables(path)
        else:
            raise InputError(
                _PICKLED
                if start.startswith(b"\x80")
                else "it is not a .npy, .npz or .mat (v5 to v7.3) file"
            )
        name = _choose(variables, variable, sensors)
        return variables[name][1](), [f"read the variable `{name}`"]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # each library has its own errors for a damaged file
        cause = getattr(error, "strerror", None) or f"it may be damaged ({one_line(error)})"
        raise InputError(
            f"{path}: {_PICKLED if 'allow_pickle' in str(error) else f'cannot be read: {cause}'}"
        ) from error


def _by_sensor(
    data: np.ndarray, sensors: int, channels: Sequence[int] | None
) -> tuple[np.ndarray, str]:
    """Return sensors x snapshots. Transposing never conjugates."""
    rows, columns = data.shape
    shape = f"the data is {rows} x {columns}"
    if rows == columns:
        raise InputError(
            f"{shape}, so sensors cannot be told from snapshots; is it a covariance matrix?"
        )
    if channels is None and sensors not in data.shape:
        raise InputError(f"{shape} but there are {sensors} positions; choose with --channels")
    by_row = rows == sensors if channels is None else rows < columns
    data = data if by_row else data.T
    if channels is not None:
        if len(channels) != sensors or len(set(channels)) != sensors:
            raise InputError(
                f"give one channel for each of the {sensors} positions, with no repeats"
            )
        if not all(0 <= channel < len(data) for channel in channels):
            raise InputError(f"{shape}, so channels are numbered 0 to {len(data) - 1}")
        data = data[list(channels)]
    return data, f"{shape}: each {'row' if by_row else 'column'} is taken as a sensor"


def prepare(
    data: np.ndarray, sensors: int, channels: Sequence[int] | None, conjugate: bool
) -> tuple[np.ndarray, list[str]]:
    """Return sensors x snapshots of unit mean power and no offset, and notes on what was done."""
    data = np.squeeze(data)
    if data.dtype.kind not in "iufc" or data.ndim != 2 or not data.size:
        raise InputError(
            f"snapshots must be a matrix of numbers, not {data.dtype} of shape {data.shape}"
        )
    data, note = _by_sensor(data, sensors, channels)
    if not (finite := np.isfinite(data)).all():
        sensor, snapshot = np.argwhere(~finite)[0]
        raise InputError(
            f"NaN or infinity in the data, first at sensor {sensor}, snapshot {snapshot} (from 0)"
        )
    if not data.imag.any():
        raise InputError(
            "the data is real, so it cannot tell +theta from -theta; give complex (I/Q) snapshots, "
            "such as one STFT bin or the analytic signal"
        )
    # Double precision and this order of steps, since fourth powers overflow early.
    data, notes = (
        data.astype(complex) / max(np.abs(data.real).max(), np.abs(data.imag).max()),
        [note],
    )
    mean, variance = data.mean(axis=1), data.var(axis=1)
    if (dead := np.flatnonzero(variance <= 1e-24 * np.abs(mean) ** 2)).size:
        raise InputError(f"sensor {dead[0]} (from 0) never changes; leave it out with --channels")
    if (np.abs(mean) > _SIGNIFICANT * np.sqrt(variance / data.shape[1])).any():
        data -= mean[:, None]
        notes.append("removed a DC offset")
    data /= np.sqrt(variance.mean())
    return (data.conj(), [*notes, "conjugated, as asked"]) if conjugate else (data, notes)
