"""Files of named variables: .npz, every version of MAT, HDF5, and Octave's text."""

import math
import re
import struct
import warnings
import zipfile
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from foha_dist.errors import InputError
from foha_dist.recordings.formats.stored import (
    Index,
    Stored,
    check_loadable,
    cut_short,
    in_memory,
    on_disk,
)
from foha_dist.recordings.formats.text import decoded, read_table

PICKLED = "it holds pickled Python objects, which are never loaded; save a plain numeric array"
_DEEPEST = 8

Variables = dict[str, Stored]


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], Any, np.dtype]:
    old = np.lib.format.read_magic(file) == (1, 0)
    header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = header(file)
    if min(shape, default=0) < 0:
        raise InputError("cannot be read: its header is damaged")
    return shape, "F" if fortran else "C", dtype


def read_npy(path: Path) -> Stored:
    """Read one array."""
    with path.open("rb") as file:
        shape, order, dtype = _npy_header(file)
        if dtype.hasobject:
            raise InputError(PICKLED)
        return on_disk(path, file.tell(), shape, dtype, order)


def npz_variables(path: Path) -> Variables:
    """A member that is not compressed is read in pieces, where it lies."""

    @cache
    def load(member: zipfile.ZipInfo) -> np.ndarray:
        check_loadable(member.file_size)
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def take(member: zipfile.ZipInfo, index: Index) -> np.ndarray:
        return load(member)[index]

    variables, pickles = {}, False
    with zipfile.ZipFile(path) as archive, path.open("rb") as whole:
        for member in (each for each in archive.infolist() if each.filename.endswith(".npy")):
            with archive.open(member) as file:
                (shape, order, dtype), header = _npy_header(file), file.tell()
            pickles |= dtype.hasobject
            if dtype.hasobject:
                continue
            if (needed := math.prod(shape) * dtype.itemsize) > member.file_size - header:
                raise InputError(cut_short(needed, member.file_size - header))
            stored = Stored(shape=shape, dtype=dtype, take=partial(take, member))
            if member.compress_type == zipfile.ZIP_STORED and needed > 1 << 26:
                whole.seek(member.header_offset + 26)
                start = member.header_offset + 30 + sum(struct.unpack("<HH", whole.read(4)))
                stored = on_disk(path, start + header, shape, dtype, order)
            variables[member.filename.removesuffix(".npy")] = stored
    if pickles and not any(len(each.shape) > 1 for each in variables.values()):
        raise InputError(PICKLED)
    return variables


def _leaves(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, np.ndarray]]:
    """Walk structs and cells, naming what they hold as MATLAB would."""
    if type(value) is not np.ndarray or depth > _DEEPEST:
        return  # an object, a function or a sparse matrix
    if value.dtype.kind in "iufc":
        yield name, value
    elif value.dtype.hasobject:
        for number, item in enumerate(value.ravel("F"), 1):
            for field in value.dtype.names or ():
                place = name if value.size == 1 else f"{name}({number})"
                yield from _leaves(f"{place}.{field}", item[field], depth + 1)
            if not value.dtype.names:
                yield from _leaves(f"{name}{{{number}}}", item, depth + 1)


def mat_variables(path: Path) -> Variables:
    """Read MAT v4 to v7. Listing a file with `whosmat` first would raise on any object in it."""
    import scipy.io

    check_loadable(path.stat().st_size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loaded = scipy.io.loadmat(path, appendmat=False)
    own = (item for item in loaded.items() if not item[0].startswith("__"))
    return {name: in_memory(value) for item in own for name, value in _leaves(*item)}


def hdf5_variables(path: Path, matlab: bool) -> Variables:
    """Read MAT v7.3, or any HDF5. Nothing that lies in another file is followed."""
    import h5py

    def take(name: str, by_columns: bool, index: Index) -> np.ndarray:
        with h5py.File(path, "r") as file:
            return np.asarray(file[name][index[::-1]]).T if by_columns else file[name][index]

    variables = {}

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual or not item.shape:
            return
        if name.startswith("#") or item.attrs.get("MATLAB_class") in (b"char", "char"):
            return
        if item.nbytes > 1100 * item.id.get_storage_size() + 4096:  # beyond any compression
            raise InputError(cut_short(item.nbytes, item.id.get_storage_size()))
        octave = "OCTAVE_NEW_FORMAT" in item.parent.attrs
        label = (name.replace("/value", "") if octave else name).replace("/", ".")
        shape = item.shape[::-1] if matlab or octave else item.shape
        reader = partial(take, name, matlab or octave)
        variables[label] = Stored(shape=shape, dtype=item.dtype, take=reader)

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return variables


def octave_variables(path: Path) -> Variables:
    """Read what Octave's `save` writes by default. Fields of structs keep their own names."""
    variables: Variables = {}
    for section in re.split(r"(?m)^# name: ", decoded(path))[1:]:
        name, _, body = section.partition("\n")
        facts = dict(re.findall(r"(?m)^# (\w+): (.*?)\s*$", body))
        if not re.fullmatch(
            r"(float |u?int\d+ )?(complex )?(matrix|scalar)", facts.get("type", "")
        ):
            continue
        lines = [line for line in body.splitlines() if line.strip() and not line.startswith("#")]
        if "ndims" in facts:
            shape, order = tuple(map(int, lines.pop(0).split())), "F"
        else:
            shape, order = (int(facts.get("rows", 1)), int(facts.get("columns", 1))), "C"
        values = read_table("\n".join(lines)).values if lines else np.zeros(0)
        if values.size != math.prod(shape):
            raise InputError(f"cannot be read: `{name.strip()[:40]}` is cut short")
        label = name.strip().replace("<cell-element>", f"cell{len(variables) + 1}")
        label += f"({len(variables)})" * (label in variables)
        flat = values.ravel()
        variables[label] = in_memory(
            flat.reshape(shape[::-1]).T if order == "F" else flat.reshape(shape)
        )
    return variables
