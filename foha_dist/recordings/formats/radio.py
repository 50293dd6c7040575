"""Interleaved samples as radios write them: raw, or described by SigMF."""

import dataclasses
import re
import tarfile
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from foha_dist.errors import InputError
from foha_dist.recordings.formats.stored import Index, Stored, check_loadable, on_disk

SIGMF_NAME = re.compile(r"\.sigmf(-meta|-data|-collection|\.gz|\.xz|\.zip)?$", re.IGNORECASE)
_TYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_(le|be))?")
_SPELLINGS = {"complex64": "cf32", "complex128": "cf64", "fc32": "cf32", "fc64": "cf64"}
_SPELLINGS |= {f"{letters}{bits}": f"ci{bits}" for letters in ("cs", "sc") for bits in (8, 16, 32)}
_SPELLINGS |= {"float32": "rf32", "float64": "rf64", "int16": "ri16", "int32": "ri32"}


def _sample_type(name: str) -> tuple[np.dtype, int]:
    """Return the type of one part of a sample, and how many parts a sample has."""
    if not (match := _TYPE.fullmatch(_SPELLINGS.get(name.lower(), name.lower()))):
        raise InputError(
            f"the format `{name[:40]}` is unknown; write c (complex) or r (real) and then f32, "
            "f64, i32, i16, i8, u32, u16 or u8, as in cf32 or ci16_be"
        )
    kind, part, order = match.groups()
    code = f"{'>' if order == 'be' else '<'}{part[0]}{int(part[1:]) // 8}"
    return np.dtype(code), 2 if kind == "c" else 1


def _samples(
    runs: list[tuple[int, int]],
    name: str,
    channels: int,
    part_at: Callable[[int, tuple[int, ...], np.dtype], Callable[[Index], np.ndarray]],
) -> Stored:
    """Return samples x channels, from the runs of bytes that hold them."""
    dtype, parts = _sample_type(name)
    width, readers, edges = dtype.itemsize * parts * channels, [], [0]
    for start, stop in runs:
        if stop < start or (stop - start) % width:
            raise InputError(
                f"cannot be read: {stop - start:,} bytes are not a whole number of samples of "
                f"{channels} channels in {name}; it is cut short, or the format is another"
            )
        if count := (stop - start) // width:
            readers.append(part_at(start, (count, channels, parts), dtype))
            edges.append(edges[-1] + count)
    middle = (np.iinfo(dtype).max / 2) if dtype.kind == "u" else 0
    exact: Any = np.float32 if dtype.itemsize <= 2 or dtype.str[1:] == "f4" else np.float64

    def take(index: Index) -> np.ndarray:
        rows = range(edges[-1])[index[0]]
        start, stop = (rows, rows + 1) if isinstance(rows, int) else (rows.start, rows.stop)
        found = [
            read((slice(max(start - first, 0), stop - first),))
            for read, first, last in zip(readers, edges, edges[1:], strict=False)
            if first < stop and start < last
        ]
        data = np.concatenate(found, dtype=exact) - exact(middle)
        data = (data.view(np.result_type(exact, 1j)) if parts == 2 else data)[..., 0]
        return data[0 if isinstance(rows, int) else slice(None), index[1]]

    kind = np.dtype(complex if parts == 2 else float)
    return Stored(shape=(edges[-1], channels), dtype=kind, take=take, channel_axis=1)


def read_raw(path: Path, format: str, sensors: int | None) -> Stored:
    """Read a file with no header. `format` may end in the number of channels, as in cf32:8."""
    name, colon, count = format.strip().partition(":")
    if colon and not (count.isascii() and count.isdigit() and 0 < len(count) < 6 and int(count)):
        raise InputError(f"--format: `{count[:40]}` is not a number of channels")
    if not colon and sensors is None:
        raise InputError(f"with --channels, say how many the file has, as in --format {name}:8")
    runs, channels = [(0, path.stat().st_size)], int(count or sensors or 0)
    stored = _samples(runs, name, channels, lambda *place: on_disk(path, *place).take)
    return dataclasses.replace(
        stored, notes=(f"read as {channels} interleaved channels of {name}",)
    )


def _check_archive(path: Path) -> None:
    """The library would unpack any size, and take the last of several recordings in silence."""
    if path.name.lower().endswith(".zip"):
        with zipfile.ZipFile(path) as zipped:
            sizes = {each.filename: each.file_size for each in zipped.infolist()}
    else:
        with tarfile.open(path) as archive:
            sizes = {}
            for member in archive:
                sizes[member.name] = member.size
                check_loadable(sum(sizes.values()) * (path.suffix.lower() != ".sigmf"))
    check_loadable(sum(sizes.values()) * (path.suffix.lower() != ".sigmf"))
    if len(names := [name for name in sizes if name.endswith(".sigmf-meta")]) > 1:
        raise InputError(f"it holds {len(names)} recordings; unpack it, and name one .sigmf-meta")


def _open(path: Path) -> Any:
    import sigmf

    if path.suffix.lower() == ".sigmf-collection":
        raise InputError("a collection is several recordings; name one that holds all the channels")
    if "-" not in path.suffix:
        _check_archive(path)
    elif not (meta := path.with_suffix(".sigmf-meta")).exists():
        raise InputError(f"{meta.name} is missing; to read the samples without it, give --format")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "Data source")
        try:
            return sigmf.fromfile(path)
        except UserWarning as warning:
            raise InputError(f"cannot be read: it is cut short. {warning}") from None


def read_sigmf(path: Path) -> Stored:
    """Read a recording or an archive. Its checksum, if it has one, is verified."""
    recording = _open(path)
    if recording.data_file is None and recording.data_buffer is None:
        raise InputError(f"{path.with_suffix('.sigmf-data').name} is missing")
    about, captures = recording.get_global_info(), recording.get_captures()
    held = recording.data_size_bytes or recording.data_file.stat().st_size
    runs = [(0, held - about.get("core:trailing_bytes", 0))]
    if any(each.get("core:header_bytes") for each in captures):
        if recording.data_size_bytes and len(captures) > 1:
            raise InputError("its captures have headers of their own; unpack the archive first")
        if not recording.data_size_bytes:
            runs = [recording.get_capture_byte_boundaries(n) for n in range(len(captures))]
    if recording.data_size_bytes:
        runs = [(recording.data_offset, recording.data_offset + held)]

    def part_at(start: int, shape: tuple[int, ...], dtype: np.dtype) -> Any:
        if recording.data_buffer is None:
            return on_disk(recording.data_file, start, shape, dtype).take
        return np.ndarray(shape, dtype, recording.data_buffer.getbuffer(), start).__getitem__

    stored = _samples(runs, about["core:datatype"], about.get("core:num_channels", 1), part_at)
    first = about.get("core:offset", 0)
    if any(each.get("core:sample_start", 0) - first > stored.shape[0] for each in captures):
        raise InputError("cannot be read: it is cut short, and ends before its last capture")
    if len(carriers := {each.get("core:frequency") for each in captures} - {None}) > 1:
        raise InputError(f"its captures are at {len(carriers)} frequencies; save each by itself")
    carrier, rate = next(iter(carriers), None), about.get("core:sample_rate")
    return dataclasses.replace(
        stored, rate=rate and float(rate), carrier=carrier and float(carrier)
    )
