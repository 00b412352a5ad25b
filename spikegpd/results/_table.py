"""Spikes as a CSV table."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from spikegpd._types import Array
from spikegpd.results._sorting import Sorting
from spikegpd.results._spikes import Spikes

ROWS_AT_ONCE = 100_000


def as_text(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe leads it."""
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r")
        else text
    )


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="replace") as stream:
        writer = csv.writer(stream)
        writer.writerow(header)
        writer.writerows(rows)


def write_table(result: Spikes, path: Path) -> None:
    def named(names: Sequence[str], index: Array) -> Array:
        return np.array([as_text(name) for name in names], object)[index]

    columns = {
        "time_s": result.time,
        "sample_index": result.sample_index,
        "segment": named(result.segment_names, result.segment),
        "channel": named(result.channel_names, result.channel),
        "amplitude": result.amplitude,
        "amplitude_unit": named(result.channel_units, result.channel),
    }
    if isinstance(result, Sorting):
        columns["unit"] = result.unit
    rows = (
        row
        for at in range(0, len(result), ROWS_AT_ONCE)
        for row in zip(*(c[at : at + ROWS_AT_ONCE].tolist() for c in columns.values()), strict=True)
    )
    write_rows(path, list(columns), rows)
