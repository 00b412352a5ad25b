"""FLAC, AIFF, Wave64 and CAF, through soundfile."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spikegpd._support.imports import optional
from spikegpd._support.types import Array
from spikegpd.readers._checks import decoding
from spikegpd.readers._recording import Recording
from spikegpd.readers.formats._packed import MatrixRecording
from spikegpd.settings import ReaderSettings

_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}


def open(path: Path, settings: ReaderSettings) -> Recording:
    """Open a sound file. As for WAV, values are the stored numbers, not scaled to ±1."""
    soundfile = optional("soundfile", "audio")
    info = soundfile.info(path)
    bits = _BITS.get(info.subtype)

    def read(start: int, stop: int, columns: Sequence[int]) -> Array:
        with decoding(path, info.format):
            values = soundfile.read(
                path, start=start, stop=stop, dtype="int32" if bits else "float64", always_2d=True
            )[0]
            if len(values) < stop - start:
                raise ValueError("it is truncated")
        return np.take(values >> 32 - bits if bits else values, columns, axis=1)

    return MatrixRecording(
        read,
        f"{info.format}, {info.subtype_info}",
        sampling_rate=info.samplerate,
        n_channels=info.channels,
        segment_lengths=[info.frames],
    )
