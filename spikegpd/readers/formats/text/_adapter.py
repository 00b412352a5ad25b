"""From a text file to a recording, which is held in memory."""

import re
import unicodedata
from functools import partial
from pathlib import Path

import numpy as np

from spikegpd._support.text import decode
from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, logger, some, warn
from spikegpd.readers._checks import FEW_COLUMNS, refuse_others
from spikegpd.readers._recording import Recording
from spikegpd.readers.formats._bytes import GZIP_MAGIC, GzipBytes
from spikegpd.readers.formats.text._exports import AXON, LABCHART, axon_streams, labchart_streams
from spikegpd.readers.formats.text._layout import Layout, find_layout
from spikegpd.readers.formats.text._rows import read_rows
from spikegpd.readers.formats.text._timing import Column, Timing, find_timing
from spikegpd.readers.formats.vendor import open_stream
from spikegpd.settings import ReaderSettings, flag

MAX_BYTES = 2_000_000_000
_STAND_INS = {"\ufeff": "", "\x1a": "", "\u2212": "-", "\xa0": " ", "\u202f": " "}


class TextRecording(Recording):
    """Parsed columns, cut into segments where the times or row numbers jump."""

    def __init__(self, channels: list[Column], timing: Timing) -> None:
        self._values = np.column_stack([channel.values for channel in channels])
        self._values.flags.writeable = False
        self._firsts = timing.firsts
        super().__init__(
            sampling_rate=timing.rate,
            n_channels=len(channels),
            segment_lengths=np.diff(timing.firsts, append=len(self._values)).tolist(),
            channel_names=[channel.name for channel in channels],
            channel_units=[channel.unit for channel in channels],
            segment_starts=timing.starts,
        )
        self.description = "text"

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        first = self._firsts[segment]
        return self._values[first + start : first + stop]


def open(path: Path, settings: ReaderSettings) -> Recording:
    """Read a table with one row a sample."""
    warnings: list[str] = []
    text = _text(path)
    if LABCHART.match(text):
        streams = partial(labchart_streams, text, path)
        return open_stream(path, "LabChart export to text", streams, settings.stream)
    if AXON.match(text):
        return open_stream(
            path, "Axon text", partial(axon_streams, text, path, settings), settings.stream
        )
    refuse_others(settings, ("format", "channels_first"), f"{path}, which is read as text")
    layout = find_layout(text, path, settings.n_channels, warnings)
    values, empty = read_rows(text, layout, path, warnings)
    del text
    columns = _columns(values, layout, path, settings)
    timing = find_timing(columns, path, settings, warnings)
    if len(empty) and not timing.used:
        lines = f"{path} has empty rows, at line {some([str(n) for n in empty[:1000]], 5)}."
        if len(layout.names) == 1:
            meaning = (
                "Each is read as a missing sample (NaN). If they are not samples, delete them."
            )
        else:
            meaning = "They are skipped. If they are missing samples, write NaN in their cells."
        warn(f"{lines} {meaning}", warnings)
    channels = [column for c, column in enumerate(columns) if c not in timing.used]
    if not channels:
        raise SpikeGPDError(f"{path} has times and row numbers only. Save it with its signal.")
    recording = TextRecording(channels, timing)
    recording.warnings = warnings
    return recording


def _text(path: Path) -> str:
    """The file's text, with line endings, spaces and minus signs normalised."""
    with path.open("rb") as stream:
        gzipped = stream.read(len(GZIP_MAGIC)) == GZIP_MAGIC
    packed = GzipBytes(path, count_to=MAX_BYTES) if gzipped else None
    if (packed.size if packed else path.stat().st_size) > MAX_BYTES:
        raise SpikeGPDError(
            f"{path} holds over {MAX_BYTES / 1e9:g} GB of text, the most that is read. Save it as "
            ".npy or flat binary, which have no limit."
        )
    text = decode(bytes(packed.read(0, packed.size)) if packed else path.read_bytes())
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    for odd, plain in _STAND_INS.items():
        text = text.replace(odd, plain)
    if not text.isascii() and re.search("[\uff01-\uff5e]", text):  # full-width digits and brackets
        text = unicodedata.normalize("NFKC", text)
    return text.rstrip("\0")


def _columns(values: Array, layout: Layout, path: Path, settings: ReaderSettings) -> list[Column]:
    """The numeric columns. If the table is channels x samples, its rows are returned instead."""
    places = [c for c in range(len(layout.names)) if c not in layout.words]
    kept = {
        c: Column(layout.names[c], layout.units[c], column)
        for c, column in zip(places, values.T, strict=True)
        if c not in layout.blank or not np.isnan(column).all()
    }
    lost = [
        name or f"column {c + 1}"
        for c, name in enumerate(layout.names)
        if c not in kept and (name or c in layout.words)
    ]
    if lost:
        logger.info(f"Left out what does not hold numbers in {path}: {some(lost)}.")
    rows, across = len(values), settings.channels_first
    if across is None and settings.n_channels != len(kept):
        across = rows == 1 and not any(layout.names)
        if not across and len(kept) > max(rows, FEW_COLUMNS):
            raise SpikeGPDError(
                f"{path} has {rows} rows of {len(kept):,} numbers, which looks transposed. If each "
                f"row is a channel, set {flag('channels_first')}; if not, give "
                f"{flag('n_channels')}."
            )
    if across:
        return [Column("", "", row) for row in values[:, [c in kept for c in places]]]
    return list(kept.values())
