"""WAV files: integers or floats, plain or extensible, in RIFF, RIFX or RF64.

soundfile is not used, as it trusts a header that a crash left unfinished. From a file of 1,000
frames it silently read none when the header stated a size of 0, and 100 when the header stated an
out-of-date size.
"""

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, warn
from spikegpd.readers._checks import native, needed_rate
from spikegpd.readers._recording import Recording
from spikegpd.readers.formats._bytes import PlainBytes
from spikegpd.settings import ReaderSettings, flag

MAX_CHUNKS = 10_000
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {(_PCM, 1): "u1", (_PCM, 2): "i2", (_PCM, 3): "i4", (_PCM, 4): "i4", (_PCM, 8): "i8"}
_TYPES |= {(_FLOAT, 4): "f4", (_FLOAT, 8): "f8"}
_CODECS = {2: "ADPCM", 6: "A-law", 7: "µ-law", 0x11: "IMA ADPCM", 0x55: "MP3"}


class WavRecording(Recording):
    """Values are the stored numbers, with 8-bit ones centred on 0."""

    def __init__(self, path: Path, settings: ReaderSettings) -> None:
        self._bytes = PlainBytes(path)
        with path.open("rb") as stream:
            order, form, stated = _header(stream, path)
            self._offset = stream.tell()
            present = self._bytes.size - self._offset
            unfinished = stated < present and not _ends_at(stream, stated, present, order)
        code, n_channels, rate, _, self._frame, bits = struct.unpack_from(f"{order}HHIIHH", form)
        if code == _EXTENSIBLE and len(form) >= 28:
            (code,) = struct.unpack_from(f"{order}I", form, 24)
        if code not in (_PCM, _FLOAT):
            raise SpikeGPDError(
                f"{path} is compressed as {_CODECS.get(code, f'WAV format {code}')}. "
                "Export it as PCM or floating-point WAV."
            )
        self._width = (bits + 7) // 8
        if n_channels and self._frame % n_channels == 0:  # samples may be padded
            self._width = max(self._width, self._frame // n_channels)
        self._frame = self._width * n_channels
        if not n_channels or (code, self._width) not in _TYPES:
            raise SpikeGPDError(
                f"{path} states {n_channels} channels of {bits} bits, which cannot be read. "
                "Export it as 16, 24 or 32-bit PCM."
            )
        self._order, self._dtype = order, np.dtype(order + _TYPES[code, self._width])
        size = present if unfinished else min(stated, present)
        length = size // self._frame
        if not length:
            raise SpikeGPDError(f"{path} holds no samples. Check that it was recorded whole.")
        super().__init__(
            sampling_rate=rate or needed_rate(settings, str(path)),
            n_channels=n_channels,
            segment_lengths=[length],
        )
        self.description = f"WAV, {8 * self._width}-bit {'PCM' if code == _PCM else 'float'}"
        if unfinished or stated > present or size % self._frame:
            fault = "is truncated, or its header was never finalised"
            if unfinished:
                fault = "has a header that was never finalised"
            warn(f"{path} {fault}; its {length} whole frames are read.", self.warnings)

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        data = self._bytes.read(*(self._offset + i * self._frame for i in (start, stop)))
        samples: Array
        if self._width == 3:
            wide = np.zeros((len(data) // 3, 4), np.uint8)
            high = slice(1, 4) if self._order == "<" else slice(0, 3)
            wide[:, high] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            samples = wide.view(self._dtype) >> 8
        elif self._width == 1:
            samples = (np.frombuffer(data, np.uint8) ^ 0x80).view(np.int8)
        else:
            samples = np.frombuffer(data, self._dtype)
        return native(samples).reshape(-1, self.n_channels)


def open(path: Path, settings: ReaderSettings) -> Recording:
    return WavRecording(path, settings)


def _header(stream: BinaryIO, path: Path) -> tuple[str, bytes, int]:
    """The byte order, the format chunk and the data's stated size in bytes.

    `stream` is left at the first sample.
    """
    head = stream.read(12)
    if head[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or head[8:] != b"WAVE":
        raise SpikeGPDError(
            f"{path} does not begin as a WAV file. Convert it, or name its real {flag('format')}."
        )
    order, form, long_size = ">" if head[:4] == b"RIFX" else "<", b"", None
    for _ in range(MAX_CHUNKS):
        if len(head := stream.read(8)) < 8:
            break
        name, size = struct.unpack(f"{order}4sI", head)
        if name == b"data" and len(form) >= 16:
            return order, form, long_size if size == 0xFFFFFFFF and long_size is not None else size
        end, body = stream.tell() + size + size % 2, stream.read(min(size, 40))
        if name == b"fmt ":
            form = body
        elif name == b"ds64":
            long_size = int.from_bytes(body[8:16], "little")
        stream.seek(end)
    raise SpikeGPDError(f"{path} is truncated or damaged before its first sample. Copy it again.")


def _ends_at(stream: BinaryIO, stated: int, present: int, order: str) -> bool:
    """Whether padding, a tag or another chunk follows the stated size, rather than samples."""
    offset = stream.tell()
    if stated and present - stated < 8:
        return True
    stream.seek(4)
    (total,) = struct.unpack(f"{order}I", stream.read(4))
    if stated and total + 8 > offset + stated + 1 and total != 0xFFFFFFFF:
        return True  # the RIFF size includes something after the data
    for skip in {stated, stated + stated % 2}:
        stream.seek(offset + skip)
        name, size = struct.unpack(f"{order}4sI", stream.read(8).ljust(8, b"\0"))
        is_chunk = name.replace(b"_", b"a").strip().isalnum() and size <= present - skip
        if is_chunk or (stated and name[:3] in (b"ID3", b"TAG")):
            return True
    return False
