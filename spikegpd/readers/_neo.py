"""Vendors' files that neo.rawio reads as they are."""

import inspect
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from neo.rawio import get_rawio

from spikegpd._types import Array
from spikegpd.errors import SpikeGPDError, logger, some, warn
from spikegpd.readers._checks import native
from spikegpd.readers._recording import Recording
from spikegpd.settings import ReaderSettings, flag

# These invent a layout or data, or download a library when first used.
_UNUSED = ("RawBinarySignalRawIO", "ExampleRawIO", "Plexon2RawIO")
_NOT_NEURAL = re.compile(
    r"aux|sync|digital|stim|supply|temperature|nidq|dc.?amplifier|(?<![a-z])(adc|dac|ttl)", re.I
)


class NeoRecording(Recording):
    """One stream of a parsed neo reader. The segments of all its blocks follow one another."""

    def __init__(self, path: Path, reader: Any, stream: int) -> None:
        self._path, self._reader, self._stream = path, reader, stream
        self._homes = [
            (block, segment)
            for block in range(reader.block_count())
            for segment in range(reader.segment_count(block))
        ]
        channels = _channels(reader, stream)
        super().__init__(
            sampling_rate=float(reader.get_signal_sampling_rate(stream)),
            n_channels=len(channels),
            segment_lengths=[reader.get_signal_size(*home, stream) for home in self._homes],
            channel_names=[_text(name) for name in channels["name"]],
            channel_units=[_text(unit) for unit in channels["units"]],
            gains=channels["gain"],
            offsets=channels["offset"],
            segment_starts=[reader.get_signal_t_start(*home, stream) for home in self._homes],
        )
        name = _text(reader.header["signal_streams"]["name"][stream])
        maker = type(reader).__name__.removesuffix("RawIO")
        self.description = f"{maker} through neo, stream {name!r}"
        began = reader.raw_annotations["blocks"][0].get("rec_datetime")
        if isinstance(began, datetime):
            self.metadata["session_start_time"] = began.isoformat()

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        return self._chunk(start, stop, segment, None)

    def _read_columns(self, start: int, stop: int, segment: int, columns: Sequence[int]) -> Array:
        ordered = sorted(columns)  # readers that sit on HDF5 take no other order
        raw = self._chunk(start, stop, segment, ordered if len(ordered) < self.n_channels else None)
        if ordered == list(columns):
            return raw
        place = {column: i for i, column in enumerate(ordered)}
        return raw.take([place[column] for column in columns], axis=1)

    def _chunk(self, start: int, stop: int, segment: int, columns: list[int] | None) -> Array:
        with _through_neo(self._path):
            raw = self._reader.get_analogsignal_chunk(
                *self._homes[segment], start, stop, self._stream, channel_indexes=columns
            )
            if len(raw) != stop - start:
                raise ValueError(f"got {len(raw)} of the samples from {start} to {stop}")
            return native(raw)


def open(path: Path, settings: ReaderSettings) -> Recording:
    """Open one stream of a file."""
    with _through_neo(path), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reader = _parsed(path)
        recording = NeoRecording(path, reader, _stream(path, reader, settings.stream))
    for item in caught:
        if issubclass(item.category, UserWarning):
            warn(f"neo, on {path}: {item.message}", recording.warnings)
    return recording


@contextmanager
def _through_neo(path: Path) -> Iterator[None]:
    try:
        yield
    except SpikeGPDError:
        raise
    except Exception as error:  # neo's parsers raise whatever a strange file leads them to
        cause = " ".join(str(error).split())
        raise SpikeGPDError(
            f"neo cannot read {path} ({type(error).__name__}: {cause:.300}). Check that the file "
            "is whole, or export it from its maker's software as flat binary."
        ) from error


def _parsed(path: Path) -> Any:
    """The first of neo's readers for this extension that parses the file."""
    failure: Exception | None = None
    for kind in get_rawio(path, exclusive_rawio=False):
        if kind.__name__ in _UNUSED or kind.rawmode not in ("one-file", "multi-file"):
            continue
        has_bar = "progress_bar" in inspect.signature(kind).parameters
        try:
            reader = kind(filename=str(path), **({"progress_bar": False} if has_bar else {}))
            reader.parse_header()
        except Exception as error:
            if failure is None or isinstance(failure, ImportError):
                failure = error
        else:
            return reader
    raise failure or SpikeGPDError(
        f"No reader of neo takes a file named as {path} is. Restore its extension, or change "
        f"{flag('format')}."
    )


def _stream(path: Path, reader: Any, wanted: str | None) -> int:
    """The stream with the wanted name or id. Default: the neural one with the highest rate."""
    streams = reader.header["signal_streams"]
    names = [_text(name) for name in streams["name"]]
    ids = [_text(key) for key in streams["id"]]
    if not names:
        raise SpikeGPDError(f"{path} holds no continuous signal. Give the raw recording instead.")
    rates = [float(reader.get_signal_sampling_rate(i)) for i in range(len(names))]
    listed = [f"{name!r} (id {ids[i]}, {rates[i]:g} Hz)" for i, name in enumerate(names)]
    if wanted is not None:
        for keys in (names, ids):
            if keys.count(wanted) == 1:
                return keys.index(wanted)
        raise SpikeGPDError(
            f"{path} has no single stream {wanted!r}. Give {flag('stream')} the name or the id "
            f"of one of: {some(listed, 40)}."
        )
    best = max(
        range(len(names)),
        key=lambda i: (not _NOT_NEURAL.search(names[i]), rates[i], len(_channels(reader, i))),
    )
    if len(names) > 1:
        logger.info(
            f"Reading the stream {listed.pop(best)} of {path}. {flag('stream')} chooses another: "
            f"{some(listed)}."
        )
    return best


def _channels(reader: Any, stream: int) -> Any:
    channels = reader.header["signal_channels"]
    return channels[channels["stream_id"] == reader.header["signal_streams"]["id"][stream]]


def _text(value: object) -> str:
    """A name from a header, less what follows the end of a C string."""
    return str(value).partition("\0")[0].strip()
