"""Files of arrays: .npy, and those of named variables: .npz, MAT, HDF5 and Octave's text."""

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
    Variables,
    check_loadable,
    cut_short,
    in_memory,
    on_disk,
)
from foha_dist.recordings.formats.table import decoded, read_table

PICKLED = "it holds pickled Python objects, which are never loaded; save a plain numeric array"
_DEEPEST_NESTING = 8  # of MATLAB's structs and cells
_LARGEST_LOADED_MEMBER_BYTES = 1 << 26  # of an .npz that could be read in pieces
# A member of a zip file starts with a header that ends in the lengths of the two fields after it.
_ZIP_HEADER = struct.Struct("<26xHH")
# An HDF5 dataset that claims more than compression could explain was never written in full.
_MOST_COMPRESSION = 1100
_UNWRITTEN_BYTES_ALLOWED = 4096
_OCTAVE_NUMERIC_TYPE = re.compile(r"(float |u?int\d+ )?(complex )?(matrix|scalar)")


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], Any, np.dtype]:
    """Return an array's shape, order (C or F) and type, and leave the file at its first number."""
    if np.lib.format.read_magic(file) == (1, 0):
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
    if min(shape, default=0) < 0:
        raise InputError("cannot be read: its header is damaged")
    return shape, "F" if fortran else "C", dtype


def read_npy(path: Path) -> Stored:
    """Return the one array of a .npy file."""
    with path.open("rb") as file:
        shape, order, dtype = _npy_header(file)
        if dtype.hasobject:
            raise InputError(PICKLED)
        return on_disk(path, file.tell(), shape, dtype, order)


def _content_offset(path: Path, member: zipfile.ZipInfo) -> int:
    """Return where in a zip file a member's own bytes start."""
    with path.open("rb") as file:
        file.seek(member.header_offset)
        name_length, extra_length = _ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size))
    return member.header_offset + _ZIP_HEADER.size + name_length + extra_length


def npz_variables(path: Path) -> Variables:
    """Read an .npz file. A large member that is not compressed is read in pieces, where it lies."""

    @cache
    def load(member: zipfile.ZipInfo) -> np.ndarray:
        check_loadable(member.file_size)
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def take(member: zipfile.ZipInfo, index: Index) -> np.ndarray:
        return load(member)[index]

    variables = {}
    has_pickles = False
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with archive.open(member) as file:
                shape, order, dtype = _npy_header(file)
                header_bytes = file.tell()
            if dtype.hasobject:
                has_pickles = True
                continue
            needed = math.prod(shape) * dtype.itemsize
            held = member.file_size - header_bytes
            if needed > held:
                raise InputError(cut_short(needed, held))
            if member.compress_type == zipfile.ZIP_STORED and needed > _LARGEST_LOADED_MEMBER_BYTES:
                offset = _content_offset(path, member) + header_bytes
                stored = on_disk(path, offset, shape, dtype, order)
            else:
                stored = Stored(shape=shape, dtype=dtype, take=partial(take, member))
            variables[member.filename.removesuffix(".npy")] = stored
    # With no matrix beside them, the pickles are probably the recording.
    if has_pickles and not any(len(each.shape) > 1 for each in variables.values()):
        raise InputError(PICKLED)
    return variables


def _numeric_arrays(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the arrays in a MATLAB value, named as MATLAB would: s.x, s(2).x or c{3}."""
    if type(value) is not np.ndarray or depth > _DEEPEST_NESTING:
        return  # an object, a function or a sparse matrix
    if value.dtype.kind in "iufc":
        yield name, value
    elif value.dtype.hasobject:
        for number, item in enumerate(value.ravel("F"), 1):
            if value.dtype.names:  # a struct, or an array of them
                struct_name = name if value.size == 1 else f"{name}({number})"
                for field in value.dtype.names:
                    yield from _numeric_arrays(f"{struct_name}.{field}", item[field], depth + 1)
            else:  # a cell array
                yield from _numeric_arrays(f"{name}{{{number}}}", item, depth + 1)


def mat_variables(path: Path) -> Variables:
    """Read MAT v4 to v7. Listing a file with `whosmat` first would raise on any object in it."""
    import scipy.io

    check_loadable(path.stat().st_size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loaded = scipy.io.loadmat(path, appendmat=False)
    return {
        name: in_memory(array)
        for variable, value in loaded.items()
        if not variable.startswith("__")  # SciPy's own, such as __header__
        for name, array in _numeric_arrays(variable, value)
    }


def hdf5_variables(path: Path, from_matlab: bool) -> Variables:
    """Read MAT v7.3, or any HDF5. Nothing that lies in another file is followed."""
    import h5py

    def take(name: str, transposed: bool, index: Index) -> np.ndarray:
        with h5py.File(path, "r") as file:
            if transposed:
                return np.asarray(file[name][index[::-1]]).T
            return file[name][index]

    variables = {}

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual or not item.shape:
            return
        # MATLAB keeps data of its own in groups such as #refs#, and stores text as integers.
        if name.startswith("#") or item.attrs.get("MATLAB_class") in (b"char", "char"):
            return
        held = item.id.get_storage_size()
        if item.nbytes > _MOST_COMPRESSION * held + _UNWRITTEN_BYTES_ALLOWED:
            raise InputError(cut_short(item.nbytes, held))
        # Octave makes each variable a group, with its numbers in a dataset called `value`.
        from_octave = "OCTAVE_NEW_FORMAT" in item.parent.attrs
        variable = name.replace("/value", "") if from_octave else name
        # Both programs store arrays by columns, so HDF5 shows their axes in reverse.
        transposed = from_matlab or from_octave
        variables[variable.replace("/", ".")] = Stored(
            shape=item.shape[::-1] if transposed else item.shape,
            dtype=item.dtype,
            take=partial(take, name, transposed),
        )

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return variables


def _octave_array(name: str, body: str) -> np.ndarray | None:
    """Read the lines that follow a variable's name. Return None if it is not numeric."""
    header = dict(re.findall(r"(?m)^# (\w+): (.*?)\s*$", body))
    if not _OCTAVE_NUMERIC_TYPE.fullmatch(header.get("type", "")):
        return None
    lines = [line for line in body.splitlines() if line.strip() and not line.startswith("#")]
    # With `ndims`, one line gives the shape and the values follow by columns. Without, by rows.
    by_columns = "ndims" in header
    if by_columns:
        shape = tuple(map(int, lines.pop(0).split()))
    else:
        shape = (int(header.get("rows", 1)), int(header.get("columns", 1)))
    values = read_table("\n".join(lines)).values.ravel() if lines else np.zeros(0)
    if values.size != math.prod(shape):
        raise InputError(f"cannot be read: `{name[:40]}` is cut short")
    return values.reshape(shape[::-1]).T if by_columns else values.reshape(shape)


def octave_variables(path: Path) -> Variables:
    """Read what Octave's `save` writes by default. Fields of structs keep their own names."""
    variables: Variables = {}
    for section in re.split(r"(?m)^# name: ", decoded(path))[1:]:
        first_line, _, body = section.partition("\n")
        name = first_line.strip()
        array = _octave_array(name, body)
        if array is None:
            continue
        name = name.replace("<cell-element>", f"cell{len(variables) + 1}")
        if name in variables:  # two structs may have fields of one name
            name += f"({len(variables)})"
        variables[name] = in_memory(array)
    return variables
