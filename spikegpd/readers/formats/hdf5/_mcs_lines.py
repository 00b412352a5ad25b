"""The digital, auxiliary and event streams of a Multi Channel Systems file, as triggers.

All their timestamps are in µs on one device's clock.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.readers._lines import Event, Line, Trace
from spikegpd.readers.formats._h5 import child, is_array, natural, opened, readable, small, text
from spikegpd.readers.formats.hdf5._mcs_streams import channel_table, rows_of, spans_of


def other_lines(path: Path, take: str, own: str) -> list[tuple[str, str, Line]]:
    """Rows of (stream, name, line) for the possible triggers outside the analog stream `own`."""
    with opened(path) as file:
        found = []
        for kind, lines in (("AnalogStream", _analog_lines), ("EventStream", _event_lines)):
            group = child(file, f"Data/{take}/{kind}")
            for name in sorted(group, key=natural) if isinstance(group, h5py.Group) else ():
                if (kind, name) != ("AnalogStream", own):
                    stream = f"{kind}/{name}"
                    found += [(stream, *row) for row in lines(path, child(group, name))]
        return found


def _analog_lines(path: Path, stream: h5py.Group) -> Iterator[tuple[str, Line]]:
    data = child(stream, "ChannelData")
    if text(stream.attrs.get("DataSubType")) == "Electrode" or not is_array(data) or data.ndim != 2:
        return
    try:
        info = channel_table(stream)
    except SpikeGPDError:  # the electrodes can be read without this stream
        return
    tick = float(info["Tick"][0])
    spans, _ = spans_of(stream, data.shape[1], tick)
    for row, channel in zip(rows_of(info), info, strict=True):
        read = partial(_samples, path, data.name, row)
        sign = float(np.sign(channel["ConversionFactor"]) or 1)
        traces = [
            Trace(partial(read, start), stop - start, 1e6 / tick, time / 1e6, sign)
            for time, start, stop in spans
        ]
        yield text(channel["Label"]) or str(row), traces.copy


def _samples(path: Path, name: str, row: int, first: int, start: int, stop: int) -> Array:
    with opened(path) as file:
        return np.asarray(readable(child(file, name))[row, first + start : first + stop])


def _event_lines(path: Path, stream: h5py.Group) -> Iterator[tuple[str, Line]]:
    info = small(stream, "InfoEvent")
    if np.ndim(info) != 1 or not {"EventID", "Label"} <= set(info.dtype.names or ()):
        return
    for row in info:
        entity = f"EventEntity_{row['EventID']}"
        if is_array(data := child(stream, entity)):
            yield text(row["Label"]) or entity, partial(_events, path, data.name)


def _events(path: Path, name: str) -> list[Event]:
    """The events of an EventEntity. Its first row has onsets in µs, its second durations or 0."""
    with opened(path) as file:
        table = np.atleast_2d(readable(child(file, name))[()]) / 1e6
    durations = table[1] if len(table) > 1 else np.zeros(table.shape[1])
    return [
        Event(onset, duration or None) for onset, duration in np.c_[table[0], durations].tolist()
    ]
