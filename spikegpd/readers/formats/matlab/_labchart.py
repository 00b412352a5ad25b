"""LabChart's export to MATLAB. One vector holds each channel of each block, end to end."""

from datetime import datetime, timedelta
from functools import partial
from itertools import count, takewhile

import numpy as np

from spikegpd._support.types import Array
from spikegpd.readers._lines import Event, Line
from spikegpd.readers.formats.matlab._mat5 import Matrix, Read, Variables
from spikegpd.readers.formats.vendor import Channel, Segment, Stream, is_auxiliary, split
from spikegpd.settings import MAX_CHANNELS

DAY_SECONDS = 86_400
#: MATLAB's datenum of `datetime.min`, 1 January of the year 1
FIRST_DAY = 367


def is_export(found: Variables) -> bool:
    return {"data", "datastart", "dataend", "samplerate"} <= found.keys() or _is_older(found)


def _is_older(found: Variables) -> bool:
    """Whether the export is from the extension for LabChart up to 7.1, with variables per block."""
    return {"data_block1", "ticktimes_block1"} <= found.keys()


def streams(found: Variables) -> list[Stream]:
    """A stream for each rate, whose segments are the blocks."""
    made = _older_streams(found) if _is_older(found) else _streams(found)
    return [part for stream in made for part in split(stream, is_auxiliary)]


def _table(found: Variables, name: str, default: float = np.nan) -> Array:
    value = found.get(name, default)
    if not isinstance(value, Matrix):
        return np.array([[value]], float)
    return value.reader(False)(0, value.shape[0], range(value.shape[1])).astype(float)


def _line(found: Variables, name: str, row: int) -> str:
    lines = str(found.get(name, "")).split("\n")
    return lines[row] if 0 <= row < len(lines) else ""


def _streams(found: Variables) -> list[Stream]:
    data, firsts = found["data"], _table(found, "datastart") - 1
    if not isinstance(data, Matrix):
        raise ValueError("its data are no vector of numbers")

    def each(name: str, default: float = np.nan) -> Array:
        """A variable, broadcast to channels x blocks."""
        return np.broadcast_to(_table(found, name, default), firsts.shape)

    lengths, rates, units = each("dataend") - firsts, each("samplerate"), each("unittextmap", 1)
    if (firsts + lengths).max() > max(data.shape):
        raise ValueError("its channels end beyond its data")
    scales, offsets = each("scaleunits", 1), each("scaleoffset", 0)  # of an export in 16 bits
    days = np.resize(np.nan_to_num(_table(found, "blocktimes")), firsts.shape[1])
    began = datetime.min + timedelta(days[0] - FIRST_DAY) if days[0] > FIRST_DAY else None
    read, made = data.reader(data.shape[0] == 1), []
    for block, present in enumerate((firsts >= 0).T):
        start = round((days[block] - days[0]) * DAY_SECONDS, 4)
        lines: dict[str, Line] = (
            {"comments": partial(_comments, found, block, start)} if "com" in found else {}
        )
        for rate in np.unique(rates[present, block]).tolist():
            (rows,) = np.nonzero(present & (rates[:, block] == rate))
            channels = [
                Channel(
                    k,
                    _line(found, "titles", c),
                    _line(found, "unittext", int(units[c, block]) - 1),
                    1,
                )
                for k, c in enumerate(rows.tolist())
            ]
            own = firsts[rows, block].astype(int), offsets[rows, block], scales[rows, block]
            run = Segment(
                partial(_read, read, *own), 0, int(lengths[rows, block].min()), start, lines.copy
            )
            made.append(Stream(f"{rate:g} Hz", rate, channels, [run].copy, began=began))
    return made


def _read(
    read: Read,
    firsts: Array,
    offsets: Array,
    scales: Array,
    start: int,
    stop: int,
    columns: list[int],
) -> Array:
    """Samples x columns, scaled to their units here because the scale may differ between blocks."""
    stored = np.hstack([read(firsts[c] + start, firsts[c] + stop, [0]) for c in columns])
    return np.asarray((stored + offsets[columns]) * scales[columns])


def _comments(found: Variables, block: int, start: float) -> list[Event]:
    """The comments of one block, as events.

    A row of `com` holds a comment's channel, block, tick, type, and row in `comtext`.
    """
    ticks = _table(found, "tickrate").ravel()
    return [
        Event(
            start + tick / ticks[min(block, len(ticks) - 1)],
            None,
            _line(found, "comtext", int(line) - 1),
        )
        for _, own, tick, _, line in _table(found, "com").tolist()
        if own == block + 1
    ]


def _older_streams(found: Variables) -> list[Stream]:
    made = []
    for block in takewhile(lambda n: f"data_block{n}" in found, count(1)):
        data, times = found[f"data_block{block}"], found[f"ticktimes_block{block}"]
        if not isinstance(data, Matrix) or not isinstance(times, Matrix):
            raise ValueError(f"its block {block} holds no signal")
        length, clock = data.shape[1], times.reader(times.shape[0] == 1)
        first, last = (float(clock(at, at + 1, [0])[0, 0]) for at in (0, length - 1))
        rate = float(f"{(length - 1) / (last - first):.7g}")
        channels = [
            Channel(
                c,
                _line(found, f"titles_block{block}", c),
                _line(found, f"units_block{block}", c),
                1,
            )
            for c in range(min(data.shape[0], MAX_CHANNELS + 1))
        ]
        run = Segment(data.reader(True), 0, length, first)
        made.append(Stream(f"{rate:g} Hz", rate, channels, [run].copy))
    return made
