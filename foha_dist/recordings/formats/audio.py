"""WAV, FLAC and the other lossless sound files, through libsndfile."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from foha_dist.errors import InputError
from foha_dist.recordings.formats.stored import Index, Stored, cut_short

SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"FORM", b"caff")
"""The first bytes of WAV, big-endian WAV, RF64, Wave64, FLAC, AIFF and CAF files."""


def _stands_for_unknown(size_bytes: int) -> bool:
    """Whether this is a size that a recorder puts in the header when it writes to a pipe."""
    return 0x7FFF0000 <= size_bytes <= 0x80000000 or size_bytes == 0xFFFFFFFF


def _check_whole(path: Path, info: Any) -> None:
    """Refuse a file that was cut short. libsndfile reads what is there, and tells only its log."""
    sizes = re.search(r"(?m)^\s*(?:data|SSND) : (\d+) \(should be (\d+)\)", info.extra_info)
    if sizes:
        claimed, held = map(int, sizes.groups())
        if held < claimed and not _stands_for_unknown(claimed):
            raise InputError(cut_short(claimed, held))
    if info.format == "RF64":  # which keeps its true size, of 64 bits, in another place
        size = re.search(r"Data size : (\d+)", info.extra_info)
        if size and int(size[1]) > path.stat().st_size:
            raise InputError(cut_short(int(size[1]), path.stat().st_size))


def read_audio(path: Path) -> Stored:
    """Return samples x channels. libsndfile calls one sample of every channel a frame."""
    import soundfile

    info = soundfile.info(path)
    _check_whole(path, info)

    def read_frames(start: int, count: int) -> np.ndarray:
        try:
            data = soundfile.read(path, count, start, always_2d=True)[0]
        except soundfile.LibsndfileError:
            data = np.zeros(0)
        if len(data) < count:
            raise InputError(f"{path}: cannot be read: it is cut short or damaged")
        return data

    def take(index: Index) -> np.ndarray:
        frames = range(info.frames)[index[0]]
        if isinstance(frames, int):
            return read_frames(frames, 1)[0, index[1]]
        return read_frames(frames.start, len(frames))[:, index[1]]

    shape = info.frames, info.channels
    return Stored(
        shape=shape, dtype=np.dtype(float), take=take, channel_axis=1, rate=info.samplerate
    )
