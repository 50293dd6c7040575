"""WAV, FLAC and the other lossless sound files, through libsndfile."""

import re
from pathlib import Path

import numpy as np

from foha_dist.errors import InputError
from foha_dist.recordings.formats.stored import Index, Stored, cut_short

SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"FORM", b"caff")
_OPEN_ENDED = 0x7FFF0000  # what a recorder that writes to a pipe puts for a length it cannot know


def read_audio(path: Path) -> Stored:
    """Return frames x channels."""
    import soundfile

    info = soundfile.info(path)
    # libsndfile reads what there is of a file that was cut, and tells only its log.
    if sizes := re.search(r"(?m)^\s*(?:data|SSND) : (\d+) \(should be (\d+)\)", info.extra_info):
        claimed, held = map(int, sizes.groups())
        if held < claimed and not _OPEN_ENDED <= claimed <= 0x80000000 and claimed != 0xFFFFFFFF:
            raise InputError(cut_short(claimed, held))

    wide = re.search(r"Data size : (\d+)", info.extra_info) if info.format == "RF64" else None
    if wide and int(wide[1]) > path.stat().st_size:
        raise InputError(cut_short(int(wide[1]), path.stat().st_size))

    def take(index: Index) -> np.ndarray:
        frames = range(info.frames)[index[0]]
        start, count = (frames, 1) if isinstance(frames, int) else (frames.start, len(frames))
        try:
            data = soundfile.read(path, count, start, always_2d=True)[0]
        except soundfile.LibsndfileError:
            data = np.zeros(0)
        if len(data) < count:
            raise InputError(f"{path}: cannot be read: it is cut short or damaged")
        return data[0 if isinstance(frames, int) else slice(None), index[1]]

    shape = info.frames, info.channels
    return Stored(
        shape=shape, dtype=np.dtype(float), take=take, channel_axis=1, rate=info.samplerate
    )
