"""Interleaved samples as radios write them: raw, or described by SigMF."""

import dataclasses
import re
import tarfile
import warnings
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from foha_dist.errors import InputError
from foha_dist.recordings.formats.stored import Index, Stored, check_loadable, in_memory, on_disk

SIGMF_NAME = re.compile(r"\.sigmf(-meta|-data|-collection|\.gz|\.xz|\.zip)?$", re.IGNORECASE)

# SigMF's name for a type: complex or real, the kind and bits of each part, and the byte order.
_SIGMF_TYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_(le|be))?")
_OTHER_TYPE_NAMES = {
    **{"complex64": "cf32", "complex128": "cf64", "fc32": "cf32", "fc64": "cf64"},
    **{"cs8": "ci8", "cs16": "ci16", "cs32": "ci32", "sc8": "ci8", "sc16": "ci16", "sc32": "ci32"},
    **{"float32": "rf32", "float64": "rf64", "int16": "ri16", "int32": "ri32"},
}

_ByteRange = tuple[int, int]
"""The start and the stop of some bytes that hold only samples."""
_ArrayAt = Callable[[int, tuple[int, ...], np.dtype], Stored]
"""Takes an offset in bytes, a shape and a type, and returns the array that lies there."""


def _sample_type(type_name: str) -> tuple[np.dtype, int]:
    """Return the type of one part of a sample, and its number of parts: 2 if complex, or 1."""
    match = _SIGMF_TYPE.fullmatch(_OTHER_TYPE_NAMES.get(type_name.lower(), type_name.lower()))
    if not match:
        raise InputError(
            f"the format `{type_name[:40]}` is unknown; write c (complex) or r (real) and then "
            "f32, f64, i32, i16, i8, u32, u16 or u8, as in cf32 or ci16_be"
        )
    complex_or_real, part, endian = match.groups()
    byte_order = ">" if endian == "be" else "<"
    kind, bits = part[0], int(part[1:])
    return np.dtype(f"{byte_order}{kind}{bits // 8}"), 2 if complex_or_real == "c" else 1


def _interleaved(
    byte_ranges: list[_ByteRange], type_name: str, channels: int, array_at: _ArrayAt
) -> Stored:
    """Return samples x channels, from ranges of bytes that follow each other in time.

    Integers are not scaled, but unsigned ones are shifted so that the middle of their range is 0.
    """
    dtype, parts = _sample_type(type_name)
    row_bytes = dtype.itemsize * parts * channels
    pieces: list[tuple[range, Stored]] = []  # which rows each holds, and rows x channels x parts
    length = 0
    for start, stop in byte_ranges:
        if stop < start or (stop - start) % row_bytes:
            raise InputError(
                f"cannot be read: {stop - start:,} bytes are not a whole number of samples of "
                f"{channels} channels in {type_name}; it is cut short, or the format is another"
            )
        count = (stop - start) // row_bytes
        if count:
            piece = array_at(start, (count, channels, parts), dtype)
            pieces.append((range(length, length + count), piece))
            length += count
    zero_level = (np.iinfo(dtype).max / 2) if dtype.kind == "u" else 0
    fits_single_precision = dtype.itemsize <= 2 or (dtype.kind == "f" and dtype.itemsize == 4)
    float_type: Any = np.float32 if fits_single_precision else np.float64

    def read_rows(start: int, stop: int) -> np.ndarray:
        found = [
            piece.take((slice(max(start - rows.start, 0), stop - rows.start),))
            for rows, piece in pieces
            if rows.start < stop and start < rows.stop
        ]
        data = np.concatenate(found, dtype=float_type) - float_type(zero_level)
        if parts == 2:
            data = data.view(np.result_type(float_type, 1j))
        return data[..., 0]

    def take(index: Index) -> np.ndarray:
        rows = range(length)[index[0]]
        if isinstance(rows, int):
            return read_rows(rows, rows + 1)[0, index[1]]
        return read_rows(rows.start, rows.stop)[:, index[1]]

    result_type = np.dtype(complex if parts == 2 else float)
    return Stored(shape=(length, channels), dtype=result_type, take=take, channel_axis=1)


def read_raw(path: Path, format: str, sensors: int | None) -> Stored:
    """Read a file with no header. It has `sensors` channels, unless `format` says, as in cf32:8."""
    type_name, colon, count = format.strip().partition(":")
    if colon:
        if not re.fullmatch("[0-9]{1,5}", count) or int(count) == 0:
            raise InputError(f"--format: `{count[:40]}` is not a number of channels")
        channels = int(count)
    elif sensors is None:
        raise InputError(
            f"with --channels, say how many the file has, as in --format {type_name}:8"
        )
    else:
        channels = sensors
    stored = _interleaved([(0, path.stat().st_size)], type_name, channels, partial(on_disk, path))
    note = f"read as {channels} interleaved channels of {type_name}"
    return dataclasses.replace(stored, notes=(note,))


def _check_archive(path: Path) -> None:
    """Refuse an archive that is too large to unpack, or that holds several recordings.

    The library would unpack any size, and would take the last recording in silence.
    """
    if path.name.lower().endswith(".zip"):
        with zipfile.ZipFile(path) as zipped:
            sizes = {member.filename: member.file_size for member in zipped.infolist()}
        check_loadable(sum(sizes.values()))
    else:
        is_compressed = path.suffix.lower() != ".sigmf"  # a plain archive is read where it lies
        sizes = {}
        with tarfile.open(path) as archive:
            for member in archive:
                sizes[member.name] = member.size
                if is_compressed:  # checked at each member, since reaching the next unpacks this
                    check_loadable(sum(sizes.values()))
    recordings = [name for name in sizes if name.endswith(".sigmf-meta")]
    if len(recordings) > 1:
        raise InputError(
            f"it holds {len(recordings)} recordings; unpack it, and name one .sigmf-meta"
        )


def _open_sigmf(path: Path) -> Any:
    """Return the library's `SigMFFile` for an archive, or for either file of a pair."""
    import sigmf

    suffix = path.suffix.lower()
    if suffix == ".sigmf-collection":
        raise InputError("a collection is several recordings; name one that holds all the channels")
    if suffix in (".sigmf-meta", ".sigmf-data"):
        meta = path.with_suffix(".sigmf-meta")
        if not meta.exists():
            raise InputError(
                f"{meta.name} is missing; to read the samples without it, give --format"
            )
    else:
        _check_archive(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # The library only warns of data that is cut short, in messages that start like this.
        warnings.filterwarnings("error", "Data source")
        try:
            return sigmf.fromfile(path)
        except UserWarning as warning:
            raise InputError(f"cannot be read: it is cut short. {warning}") from None


def _byte_ranges(sigmf_file: Any) -> list[_ByteRange]:
    """Return where a SigMF recording's samples lie, without any headers or trailer."""
    captures = sigmf_file.get_captures()
    archived_bytes = sigmf_file.data_size_bytes  # set if the samples are a part of a larger file
    size_bytes = archived_bytes or sigmf_file.data_file.stat().st_size
    stop = size_bytes - sigmf_file.get_global_info().get("core:trailing_bytes", 0)
    has_headers = any(capture.get("core:header_bytes") for capture in captures)
    if archived_bytes:
        if has_headers and len(captures) > 1:
            raise InputError("its captures have headers of their own; unpack the archive first")
        return [(sigmf_file.data_offset, sigmf_file.data_offset + size_bytes)]
    if has_headers:
        return [sigmf_file.get_capture_byte_boundaries(n) for n in range(len(captures))]
    return [(0, stop)]


def read_sigmf(path: Path) -> Stored:
    """Read a recording or an archive. Its checksum, if it has one, is verified."""
    sigmf_file = _open_sigmf(path)
    if sigmf_file.data_file is None and sigmf_file.data_buffer is None:
        raise InputError(f"{path.with_suffix('.sigmf-data').name} is missing")

    def array_at(offset: int, shape: tuple[int, ...], dtype: np.dtype) -> Stored:
        if sigmf_file.data_buffer is None:
            return on_disk(sigmf_file.data_file, offset, shape, dtype)
        return in_memory(np.ndarray(shape, dtype, sigmf_file.data_buffer.getbuffer(), offset))

    info = sigmf_file.get_global_info()
    channels = info.get("core:num_channels", 1)
    stored = _interleaved(_byte_ranges(sigmf_file), info["core:datatype"], channels, array_at)

    captures = sigmf_file.get_captures()
    for capture in captures:
        if capture.get("core:sample_start", 0) - info.get("core:offset", 0) > stored.shape[0]:
            raise InputError("cannot be read: it is cut short, and ends before its last capture")
    carriers = {capture.get("core:frequency") for capture in captures} - {None}
    if len(carriers) > 1:
        raise InputError(f"its captures are at {len(carriers)} frequencies; save each by itself")
    carrier = next(iter(carriers), None)
    rate = info.get("core:sample_rate")
    return dataclasses.replace(
        stored, rate=rate and float(rate), carrier=carrier and float(carrier)
    )
