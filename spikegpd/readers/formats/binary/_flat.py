"""Flat binary files, plain or gzipped, whose layout the user states."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, warn
from spikegpd.readers._checks import parse_dtype
from spikegpd.readers._recording import Recording
from spikegpd.readers.formats._bytes import GZIP_MAGIC, HDF5_MAGIC, NPY_MAGIC, GzipBytes, PlainBytes
from spikegpd.readers.formats._packed import Packed
from spikegpd.readers.formats._unreadable import refuse_unreadable
from spikegpd.readers.formats.binary._guess import SAMPLE, Guess, guess
from spikegpd.readers.formats.vendor import signed_by
from spikegpd.settings import ReaderSettings, flag

#: In 16-bit samples, the entropy of the low bytes exceeds that of the high bytes by more than this
#: many bits.
HIGH_BYTE_BITS = 2.0
#: Compressed data has more than this entropy, in bits per byte.
PACKED_BITS = 7.97
_NUMERALS = frozenset(b"0123456789+-.eE,; \t\r\n")


class FlatRecording(Recording):
    """Samples that lie end to end from `offset`: interleaved, or one channel after another."""

    def __init__(
        self,
        content: PlainBytes | GzipBytes,
        *,
        sampling_rate: float,
        length: int,
        n_channels: int,
        dtype: np.dtype[Any],
        offset: int,
        interleaved: bool = True,
    ) -> None:
        super().__init__(
            sampling_rate=sampling_rate, n_channels=n_channels, segment_lengths=[length]
        )
        interleaved = interleaved or n_channels == 1
        self._packed = Packed(content.read, offset, dtype, length, n_channels, interleaved)

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        return self._packed.read(start, stop, range(self.n_channels))

    def _read_columns(self, start: int, stop: int, segment: int, columns: Sequence[int]) -> Array:
        if self._packed.interleaved:  # adjacent channels are then a view
            return super()._read_columns(start, stop, segment, columns)
        return self._packed.read(start, stop, columns)


def open(path: Path, settings: ReaderSettings) -> Recording:
    """Open a flat binary file."""
    rate, n_channels = settings.sampling_rate, settings.n_channels
    if rate is None or n_channels is None or settings.dtype is None:
        _refuse_if_packed(_content(path, settings))
        keys = ("sampling_rate", "n_channels", "dtype")
        *most, last = [flag(key) for key in keys if getattr(settings, key) is None]
        raise SpikeGPDError(
            f"{path} is read as flat binary, which does not state its layout. "
            f"Give {', '.join(most)}{' and ' if most else ''}{last}."
        )
    dtype = parse_dtype(settings.dtype)
    content = _content(path, settings)
    size = content.size - settings.header_bytes
    if size <= 0:
        raise SpikeGPDError(
            f"{path} holds {content.size:,} bytes, so no samples follow a header of "
            f"{settings.header_bytes:,}. Check the file and {flag('header_bytes')}."
        )
    length, spare = divmod(size, n_channels * dtype.itemsize)
    likely = _likely(content, settings, n_channels, dtype)
    if spare:
        raise SpikeGPDError(_misfit(path, size, n_channels, dtype, likely))
    recording = FlatRecording(
        content,
        sampling_rate=rate,
        length=length,
        n_channels=n_channels,
        dtype=dtype,
        offset=settings.header_bytes,
        interleaved=not settings.channels_first,
    )
    gzipped = "gzipped " if isinstance(content, GzipBytes) else ""
    recording.description = f"{gzipped}flat binary, {dtype}"
    start = bytes(content.read(settings.header_bytes, settings.header_bytes + min(size, 1024)))
    if b"\n" in start and len(set(start)) > 4 and _NUMERALS.issuperset(start):
        warn(
            f"{path} looks like text, but is read as flat binary. If it is text, give "
            f"{flag('format')} the value text.",
            recording.warnings,
        )
    elif dtype.itemsize == 1 and _holds_pairs(content, settings.header_bytes, size):
        warn(
            f"{path} is read as {dtype}, but every other byte hardly changes, as in samples of 16 "
            f"bits. Likely {flag('dtype')} is int16 or uint16.",
            recording.warnings,
        )
    elif advice := layout_advice(likely, n_channels):
        warn(f"{path} is read as {stated_layout(n_channels, dtype)}. {advice}", recording.warnings)
    return recording


def _refuse_if_packed(content: PlainBytes | GzipBytes) -> None:
    """Raise if the first bytes are almost uniformly distributed, as in compressed data.

    A signal's bytes never are, because the high bytes of its samples change slowly.
    """
    values = np.frombuffer(content.read(0, min(content.size, 1 << 16)), np.uint8)
    if len(values) >= 1 << 14 and _entropy(values) > PACKED_BITS:
        raise SpikeGPDError(
            f"{content.path} is in no known format, and its bytes look compressed or encrypted. "
            "Export it from the program that wrote it, as flat binary, MATLAB or text."
        )


def _entropy(values: Array) -> float:
    shares = np.bincount(values) / max(len(values), 1)
    return -float(shares[shares > 0] @ np.log2(shares[shares > 0]))


def _holds_pairs(content: PlainBytes | GzipBytes, start: int, size: int) -> bool:
    """Whether alternate bytes differ in entropy, as the low and high bytes of 16-bit samples do."""
    values = np.frombuffer(content.read(start, start + min(size, SAMPLE)), np.uint8)
    few, many = sorted(_entropy(values[parity::2]) for parity in (0, 1))
    return many - few > HIGH_BYTE_BITS


def _likely(
    content: PlainBytes | GzipBytes, settings: ReaderSettings, n_channels: int, dtype: np.dtype[Any]
) -> Guess:
    """Guess the layout from the middle of the file, or its start if that is blank or gzipped."""
    size = content.size - settings.header_bytes
    count, stride = min(SAMPLE * dtype.itemsize, size), 8 * n_channels
    middle = (size - count) // 2 // stride * stride if isinstance(content, PlainBytes) else 0
    for start in (settings.header_bytes + middle, settings.header_bytes):
        sample = bytes(content.read(start, start + count))
        if sample[8:] != sample[:-8]:
            return guess(sample, dtype, None if settings.channels_first else n_channels)
    return Guess()


def stated_layout(n_channels: int, dtype: np.dtype[Any]) -> str:
    return f"{n_channels} channel{'s' * (n_channels != 1)} of {dtype}"


def layout_advice(likely: Guess, n_channels: int) -> str:
    """The layout that the data suggests and how to state it, or "" if it suggests no other."""
    looks, remedies = [], []
    if (count := likely.n_channels) is not None:
        sync = ", as with a sync channel" if count == n_channels + 1 > 4 else ""
        looks.append(f"a channel count of {count}{sync}")
        remedies.append(f"{flag('n_channels')} the value {count}")
    if (dtype := likely.dtype) is not None:
        order = ", whose byte order is big-endian" if dtype.str[0] == ">" else ""
        looks.append(f"the dtype {dtype}{order}")
        remedies.append(f"{flag('dtype')} the value {dtype}")
    if not looks:
        return ""
    planar = f", or set {flag('channels_first')} if whole channels follow one another" * (
        count == 1
    )
    return (
        f"Its values suggest {', and '.join(looks)}. If so, give {' and '.join(remedies)}{planar}."
    )


def _content(path: Path, settings: ReaderSettings) -> PlainBytes | GzipBytes:
    plain = PlainBytes(path)
    # Plain samples can begin as gzip does: with format="binary", only the name counts.
    looks_gzipped = settings.format is None and plain.read(0, min(plain.size, 3)) == GZIP_MAGIC
    if path.suffix.lower() != ".gz" and not looks_gzipped:
        return plain
    content = GzipBytes(path)
    head = bytes(content.read(0, min(content.size, 4096)))
    if settings.format is None and not settings.header_bytes:
        if head.startswith((NPY_MAGIC, HDF5_MAGIC)):
            raise SpikeGPDError(f"{path} is a gzipped .npy or HDF5 file. Decompress it first.")
        if head.startswith((b"MATLAB", b"RIFF")) or signed_by(head):
            raise SpikeGPDError(f"{path} is a gzipped file with a header. Decompress it first.")
        refuse_unreadable(path, head, by_name=False)
    if settings.channels_first and settings.n_channels != 1:
        raise SpikeGPDError(
            f"{path} is gzipped, and cannot be read with {flag('channels_first')}. "
            "Decompress it first."
        )
    return content


def _misfit(path: Path, size: int, n_channels: int, dtype: np.dtype[Any], likely: Guess) -> str:
    """The error message for a file size that is not a whole number of frames.

    It suggests the layout that the values indicate, or else layouts that fit the size.
    """
    frame = n_channels * dtype.itemsize
    fault = (
        f"{path} does not fit {stated_layout(n_channels, dtype)}: its {size:,} bytes leave "
        f"{size % frame} over from whole frames of {frame}."
    )
    # A header of an odd length looks like the other byte order, but leaves part of a sample over.
    shifted = likely.dtype is not None and size % likely.dtype.itemsize
    if not shifted and (advice := layout_advice(likely, n_channels)):
        return f"{fault} {advice}"
    if likely.confirmed:
        return (
            f"{fault} Its values do suit that layout, so it was most likely truncated. Copy it "
            f"again, or drop the last {size % frame} bytes from a copy to keep its "
            f"{size // frame:,} whole frames. If it has a header, give {flag('header_bytes')}."
        )
    reach = max(4, n_channels // 8)
    nearby = range(max(n_channels - reach, 1), n_channels + reach + 1)
    counts = [n for n in nearby if size % (n * dtype.itemsize) == 0]
    counts = sorted(sorted(counts, key=lambda n: abs(n - n_channels))[:3])
    widths = {2: "int16", 4: "float32"}
    types = [name for width, name in widths.items() if size % (n_channels * width) == 0]
    fits = []
    if counts:
        sync = ", as with a sync channel" if counts == [n_channels + 1] else ""
        fits.append(f"a channel count of {' or '.join(map(str, counts))}{sync}")
    if types:
        fits.append(f"the dtype {' or '.join(types)}")
    cause = "The file may have a header, or have been cut short."
    if fits:
        cause = f"It would fit {', or '.join(fits)}; or the file has a header or was cut short."
    return (
        f"{fault} {cause} Check {flag('n_channels')}, {flag('dtype')} and {flag('header_bytes')}."
    )
