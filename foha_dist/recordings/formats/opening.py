"""Telling a file's format, by its content wherever that can tell."""

import contextlib
import struct
from collections.abc import Iterator
from pathlib import Path

from foha_dist.errors import InputError, one_line
from foha_dist.recordings.formats import audio, containers, radio, text
from foha_dist.recordings.formats.stored import Stored
from foha_dist.recordings.formats.variables import choose

_PROBE = 4096


@contextlib.contextmanager
def reading(path: Path | None) -> Iterator[None]:
    """Turn whatever goes wrong with a file into an InputError that names it."""
    try:
        yield
    except InputError as error:
        named = path is None or str(error).startswith(f"{path}:")
        raise InputError(str(error) if named else f"{path}: {error}") from None
    except Exception as error:  # each library has its own errors for a damaged file
        cause = getattr(error, "strerror", None) or f"it may be damaged ({one_line(error)})"
        raise InputError(f"{path or 'the data'}: cannot be read: {cause}") from error


def _is_mat4(start: bytes) -> bool:
    """Version 4 has no signature, but its first five numbers have few possible values."""
    for order in "<>" if len(start) > 21 else "":
        kind, rows, columns, imaginary, length = struct.unpack(f"{order}5i", start[:20])
        if (
            0 <= kind < 1100
            and min(rows, columns) >= 0
            and imaginary in (0, 1)
            and 1 < length < 256
        ):
            return start[20 : 19 + length].decode("latin-1").isidentifier()
    return False


def _is_text(start: bytes) -> bool:
    if start.startswith((b"\xff\xfe", b"\xfe\xff")):
        start = start[2:].decode("utf-16", "replace").encode("latin-1", "replace")
        return bool(start) and not set(start) & set(range(9))
    return not set(start) & set(range(9)) and sum(byte > 127 for byte in start) < len(start) / 3


def _variables(path: Path, start: bytes) -> containers.Variables | None:
    if start.startswith(b"PK\x03\x04"):
        return containers.npz_variables(path)
    if b"\x89HDF" in (start[:4], start[512:516]):
        return containers.hdf5_variables(path, start.startswith(b"MATLAB"))
    if start[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or _is_mat4(start):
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
    """Open a recording. `sensors` is None if the user picks channels, so that any number may do."""
    with reading(path):
        with path.open("rb") as file:
            if not (start := file.read(_PROBE)):
                raise InputError("the file is empty")
        described = radio.SIGMF_NAME.search(path.name)
        if not format and not described and (variables := _variables(path, start)) is not None:
            return choose(variables, variable, sensors, square)
        if variable is not None:
            raise InputError("this kind of file has no named variables; leave out --variable")
        if format:
            if start.startswith((b"\x93NUMPY", b"MATLAB", b"PK\x03\x04", *audio.SIGNATURES)):
                raise InputError("it has a header, so it is not raw samples; leave out --format")
            return radio.read_raw(path, format, sensors)
        if described:
            return radio.read_sigmf(path)
        if start.startswith(b"\x93NUMPY"):
            return containers.read_npy(path)
        if start.startswith(audio.SIGNATURES):
            return audio.read_audio(path)
        if (
            start[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
            and b"\x80" not in start[2:12]
        ):
            raise InputError(containers.PICKLED)
        if start.startswith((b"Octave-1-", b"\x1f\x8b")):
            raise InputError("it is compressed or in Octave's binary form; save it with -v7")
        if _is_text(start):
            return text.read_text(path, chosen=sensors is None)
        raise InputError(
            "it is not .npy, .npz, .mat, HDF5, SigMF, WAV, FLAC or text. "
            "If it is raw samples, give their type with --format, as in cf32, ci16 or cu8"
        )
