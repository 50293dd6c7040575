"""Opening a recording. Its format is told by its first bytes, wherever those can tell."""

import contextlib
import struct
from collections.abc import Iterator
from pathlib import Path

from foha_dist.errors import InputError, one_line
from foha_dist.recordings.formats import audio, containers, radio, text
from foha_dist.recordings.formats.stored import Stored, Variables
from foha_dist.recordings.formats.variables import choose

_START_BYTES = 4096  # how much of a file is read to tell its format

# The signatures that files start with.
_NPY = b"\x93NUMPY"
_ZIP = b"PK\x03\x04"
_HDF5 = b"\x89HDF"
_MATLAB = b"MATLAB"
_OCTAVE_BINARY = b"Octave-1-"
_GZIP = b"\x1f\x8b"
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")

_MAT4_HEADER_BYTES = 20
_BINARY_BYTES = set(range(9))  # the control characters before the tab, which no text has


@contextlib.contextmanager
def reading(path: Path | None) -> Iterator[None]:
    """Turn whatever goes wrong with a file into an InputError that names it."""
    try:
        yield
    except InputError as error:
        # These blocks nest, and an inner one may have named the file already.
        if path is None or str(error).startswith(f"{path}:"):
            raise InputError(str(error)) from None
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # each library has its own errors for a damaged file
        cause = getattr(error, "strerror", None) or f"it may be damaged ({one_line(error)})"
        raise InputError(f"{path or 'the data'}: cannot be read: {cause}") from error


def _is_mat4(start: bytes) -> bool:
    """Whether a file starts as MAT v4 does. It has no signature, but few headers are possible.

    The header is five integers in either byte order. The first variable's name follows, and a zero.
    """
    if len(start) < _MAT4_HEADER_BYTES + 2:
        return False
    header, rest = start[:_MAT4_HEADER_BYTES], start[_MAT4_HEADER_BYTES:]
    for byte_order in "<>":
        type_code, rows, columns, is_complex, name_bytes = struct.unpack(f"{byte_order}5i", header)
        if (
            0 <= type_code < 1100  # its thousands give the byte order, and its hundreds are 0
            and min(rows, columns) >= 0
            and is_complex in (0, 1)
            and 1 < name_bytes < 256
        ):
            return rest[: name_bytes - 1].decode("latin-1").isidentifier()
    return False


def _is_mat5(start: bytes) -> bool:
    """Whether a file is MAT v5 to v7, whose header ends with a version and a mark of byte order."""
    return start[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def _is_hdf5(start: bytes) -> bool:
    """Whether a file is HDF5. MAT v7.3 is, after a header of 512 bytes."""
    return start.startswith(_HDF5) or start[512:].startswith(_HDF5)


def _is_pickle(start: bytes) -> bool:
    """Whether a file is a pickle. Raw unsigned bytes could start alike, but lie around 0x80."""
    return start.startswith(_PICKLES) and b"\x80" not in start[2:12]


def _is_text(start: bytes) -> bool:
    """Whether a file has no binary bytes, and is either marked as UTF-16 or mostly ASCII."""
    if start.startswith((b"\xff\xfe", b"\xfe\xff")):
        start = start[2:].decode("utf-16", "replace").encode("latin-1", "replace")
        return bool(start) and _BINARY_BYTES.isdisjoint(start)
    not_ascii = sum(byte > 127 for byte in start)
    return _BINARY_BYTES.isdisjoint(start) and not_ascii < len(start) / 3


def _variables(path: Path, start: bytes) -> Variables | None:
    """Return a file's variables, or None if its format has no named variables."""
    if start.startswith(_ZIP):
        return containers.npz_variables(path)
    if _is_hdf5(start):
        return containers.hdf5_variables(path, from_matlab=start.startswith(_MATLAB))
    if _is_mat5(start) or _is_mat4(start):
        return containers.mat_variables(path)
    if _is_text(start) and b"# name: " in start and b"# type: " in start:
        return containers.octave_variables(path)
    return None


def open_file(
    path: Path,
    *,
    variable: str | None = None,
    format: str | None = None,
    sensors: int | None = None,
    square: bool = False,
) -> Stored:
    """Open a recording. `variable` and `format` are the user's --variable and --format.

    `sensors` is None if the user picks channels, so that the file may have any number of them.
    `square` is whether a covariance matrix is wanted.
    """
    with reading(path):
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
        if not start:
            raise InputError("the file is empty")
        is_sigmf = radio.SIGMF_NAME.search(path.name)
        if not format and not is_sigmf:
            variables = _variables(path, start)
            if variables is not None:
                return choose(variables, variable, sensors, square)
        if variable is not None:
            raise InputError("this kind of file has no named variables; leave out --variable")
        if format:
            if start.startswith((_NPY, _MATLAB, _ZIP, *audio.SIGNATURES)):
                raise InputError("it has a header, so it is not raw samples; leave out --format")
            return radio.read_raw(path, format, sensors)
        if is_sigmf:
            return radio.read_sigmf(path)
        if start.startswith(_NPY):
            return containers.read_npy(path)
        if start.startswith(audio.SIGNATURES):
            return audio.read_audio(path)
        if _is_pickle(start):
            raise InputError(containers.PICKLED)
        if start.startswith((_OCTAVE_BINARY, _GZIP)):
            raise InputError("it is compressed or in Octave's binary form; save it with -v7")
        if _is_text(start):
            return text.read_text(path, channels_chosen=sensors is None)
        raise InputError(
            "it is not .npy, .npz, .mat, HDF5, SigMF, WAV, FLAC or text. "
            "If it is raw samples, give their type with --format, as in cf32, ci16 or cu8"
        )
