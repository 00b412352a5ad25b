"""LabChart and Axon (ATF) text exports, whose headers hold more than the columns' names."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from spikegpd._support.types import Array
from spikegpd.readers._lines import Event, Line
from spikegpd.readers.formats.text._cells import SECONDS, Dialect, name_and_unit, unit_of
from spikegpd.readers.formats.text._clock import find_clock
from spikegpd.readers.formats.text._layout import find_layout
from spikegpd.readers.formats.text._rows import read_rows
from spikegpd.readers.formats.text._timing import Column, find_timing
from spikegpd.readers.formats.vendor import Channel, Segment, Stream, cut, is_auxiliary, split
from spikegpd.settings import ReaderSettings

LABCHART = re.compile(r"\s*Interval=\t")
AXON = re.compile(r"ATF[\t ,]+\d")
_HEADER = re.compile(r"(?:\w+=.*\n)+")
_COMMENT = re.compile(r"\t#\S* ?(.*)")
_SWEEP = re.compile(r"(trace|sweep|section|episode) ?[#\[]? ?\d+", re.I)
DAY_SECONDS = 86_400


def _numbers(rows: str, line: int, width: int, path: Path) -> Array:
    """Parse `rows` into an array of rows x columns. They begin on the file's `line`, from 0."""
    layout = find_layout(rows, path, width, [])
    return read_rows(rows, replace(layout, first=layout.first + line), path, [])[0]


def _columns_of(values: Array, start: int, stop: int, columns: list[int]) -> Array:
    return values[start:stop].take(columns, axis=1)


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def labchart_streams(text: str, path: Path) -> list[Stream]:
    """The streams of a LabChart text export.

    Each block has its own header, and becomes a segment. Comments become a line of events.
    """
    made, line, first_day = [], 0, None
    for block in re.split(r"(?m)^(?=Interval=\t)", text):
        header = _HEADER.match(block)
        rows, line = block[header.end() if header else 0 :], line + block.count("\n")
        if not header or not rows.strip():
            continue
        entries = (entry.partition("=") for entry in header[0].splitlines())
        facts = {
            key: value.removeprefix("\t").rstrip("\t").split("\t") for key, _, value in entries
        }
        interval, unit = facts["Interval"][0].split()
        rate = float(f"{1 / (_number(interval) * SECONDS[unit_of(unit)]):.5g}")
        channels = _labchart_channels(facts)
        values = _numbers(_COMMENT.sub("", rows), line - rows.count("\n"), len(channels), path)
        if (lead := values.shape[1] - len(channels)) < 0:
            raise ValueError(f"it names {len(channels)} channels, and has fewer columns")
        start = 0.0
        if "ExcelDateTime" in facts and facts.get("TimeFormat") == ["StartOfBlock"]:
            day = _number(facts["ExcelDateTime"][0])
            first_day = first_day or day
            start = round((day - first_day) * DAY_SECONDS, 4)
        times = start + (values[:, 0] if lead else np.arange(len(values)) / rate)
        lines: dict[str, Line] = {"comments": _comments(rows, times).copy}
        whole = Segment(partial(_columns_of, values[:, lead:]), 0, len(values), 0, lines.copy)
        runs = cut(whole, firsts := _unbroken(times, rate), times[firsts])
        made += split(Stream(f"{rate:g} Hz", rate, channels, runs.copy), is_auxiliary)
    return made


def _labchart_channels(facts: dict[str, list[str]]) -> list[Channel]:
    """The channels that a block's header describes.

    A channel without units conversion has "*" as its UnitName, and takes the unit of its Range.
    """
    channels = []
    for c, title in enumerate(facts["ChannelTitle"]):
        converted, span = ("".join(facts.get(key, [])[c : c + 1]) for key in ("UnitName", "Range"))
        unit = converted.strip("* ") or span.partition(" ")[2]
        channels.append(Channel(c, title.strip(), unit_of(unit) or unit, 1.0))
    return channels


def _comments(rows: str, times: Array) -> list[Event]:
    events, row, at = [], 0, 0
    for comment in _COMMENT.finditer(rows):
        row, at = row + rows.count("\n", at, comment.start()), comment.start()
        events.append(Event(float(times[min(row, len(times) - 1)]), None, comment[1].strip()))
    return events


def _unbroken(times: Array, rate: float) -> Array:
    """The first row of each run. Times are printed to six digits or more."""
    slack = 0.5 / rate + 1e-5 * abs(times[-1])
    if abs(times[-1] - times[0] - (len(times) - 1) / rate) <= slack:
        return np.zeros(1, int)
    clock = find_clock(times)
    if clock is None or not clock.fits(rate, 1.0):
        raise ValueError(f"its times do not advance by its interval of {1 / rate:g} s")
    return clock.firsts


def axon_streams(text: str, path: Path, settings: ReaderSettings) -> list[Stream]:
    """The one stream of an ATF file: a time column, then a column per signal of each sweep."""
    count = int(re.split(r"[\s,]+", text.split("\n", 2)[1].strip())[0])
    _, _, *records, titles, rows = text.split("\n", min(count, len(text)) + 3)
    cells = Dialect("\t" if "\t" in titles else ",").split
    facts = {own[0].partition("=")[0]: own for own in map(cells, records) if own}
    (_, time_unit), *labels = map(name_and_unit, cells(titles))
    values = _numbers(rows, count + 3, len(labels) + 1, path)
    if values.shape[1] != len(labels) + 1:
        raise ValueError(f"it has {len(labels) + 1} titles for {values.shape[1]} columns")
    time = Column("time", time_unit, values[:, 0])
    timing = find_timing(
        [time, Column("", "", values[:, 1])],
        path,
        settings.model_copy(update={"n_channels": 1}),
        [],
    )
    names = facts.get("Signals", [])[1:]
    names = names or ["signal" if _SWEEP.match(name) else name for name, _ in labels]
    width = len(set(names))
    if names != names[:width] * (len(labels) // width):
        raise ValueError("its sweeps do not all have the same signals")
    stated = facts.get("SweepStartTimesMS", ["="])[0].partition("=")[2].split(",")
    sweeps = len(labels) // width
    starts = (
        [float(ms) / 1000 for ms in stated]
        if len(stated) == sweeps and all(stated)
        else [0.0] * sweeps
    )
    runs = []
    for sweep, start in enumerate(starts):
        own = values[:, 1 + sweep * width :][:, :width]
        length = len(own) - int(np.isfinite(own[::-1]).any(axis=1).argmax())  # it may end early
        begins = timing.firsts < length
        whole = Segment(partial(_columns_of, own), 0, length, 0)
        runs += cut(whole, timing.firsts[begins], start + timing.starts[begins])
    channels = [Channel(c, names[c], labels[c][1], 1.0) for c in range(width)]
    return [Stream("signals", timing.rate, channels, runs.copy)]
