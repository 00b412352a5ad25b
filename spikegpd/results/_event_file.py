"""Splitting a file of stimuli, from BIDS, a spreadsheet or an editor, into headings and cells."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from spikegpd._support.text import decode
from spikegpd.errors import SpikeGPDError

MAX_BYTES = 20_000_000
#: The number of lines searched for the header, which may follow a title or comments
HEADER_LINES = 50
#: The accepted headings of each column, in order of preference
ALIASES = {
    "onset": ("onset", "onsets", "onset time", "start time", "start", "time"),
    "duration": ("duration", "durations"),
    "stop": ("stop time", "end time", "stop", "end", "offset"),
    "stimulus": ("stimulus", "trial type", "odour", "odor", "condition", "name", "label"),
    "segment": ("segment", "file"),
    "trial": ("trial",),
}
SECONDS = {"ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "s": 1.0, "sec": 1.0, "second": 1.0}
SECONDS |= {"min": 60.0, "minute": 60.0, "us": 1e-6, "µs": 1e-6, "μs": 1e-6}
_LABEL = re.compile(r"(.*?)(?: in)? (\w+)")


class Column(NamedTuple):
    place: int
    #: Seconds per unit of the column, if its heading names a unit, as in "onset (ms)"
    scale: float | None


class Cells(NamedTuple):
    source: str
    headings: list[Any]
    columns: dict[str, Column]
    #: For each row, its name in messages, such as "line 3", and its cells
    rows: list[tuple[str, list[Any]]]
    delimiter: str = ""
    #: Whether the cells are typed, as in a DataFrame, so that text is not parsed as a number
    is_typed: bool = False


def unit_scale(word: str) -> float | None:
    return SECONDS.get(word, SECONDS.get(word.removesuffix("s")))


def columns_of(headings: list[Any]) -> dict[str, Column]:
    found: dict[str, list[Column]] = {}
    for place, heading in enumerate(headings):
        words = " ".join(re.findall(r"[^\W_]+", str(heading).casefold()))
        match = _LABEL.fullmatch(words)
        scale = unit_scale(match[2]) if match else None
        found.setdefault(match[1] if match and scale else words, []).append(Column(place, scale))
    chosen = {
        key: next((found[n] for n in names if n in found), []) for key, names in ALIASES.items()
    }
    if twice := [key for key, columns in chosen.items() if len(columns) > 1]:
        raise SpikeGPDError(f"The table of events has two columns for {twice[0]}. Keep one.")
    return {key: columns[0] for key, columns in chosen.items() if columns}


def read_cells(path: Path) -> Cells:
    if not path.is_file():
        raise SpikeGPDError(f"There is no file {path}. Give a CSV or TSV file of events.")
    if path.stat().st_size > MAX_BYTES:
        raise SpikeGPDError(
            f"{path} is over {MAX_BYTES // 10**6} MB, so no table of events. Check it."
        )
    content = path.read_bytes()
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise SpikeGPDError(f"{path} is a workbook. Save its sheet of events as CSV.")
    lines = io.StringIO(decode(content).rstrip("\x1a"), newline=None).readlines()
    for number, line in enumerate(lines[:HEADER_LINES]):
        for delimiter in _delimiters(line):
            headings = next(_rows(path, [line], delimiter, number), (0, []))[1]
            if "onset" in (columns := columns_of(headings)) and not _is_title(
                lines[number + 1 :], delimiter, columns
            ):
                rows = list(_rows(path, lines[number + 1 :], delimiter, number + 1))
                for at, cells in rows:
                    if any(cells[len(headings) :]):
                        raise SpikeGPDError(
                            f"{path}, line {at} has more cells than the header. Put quotes around "
                            "a name or a number that holds the separator."
                        )
                lines_and_cells = [(f"line {at}", cells) for at, cells in rows]
                return Cells(str(path), headings, columns, lines_and_cells, delimiter)
    rows = list(_rows(path, lines, "\t", 0))
    if rows and all(len(c) == 1 and re.fullmatch(r"[\d.eE+-]+", c[0]) for _, c in rows):
        lines_and_cells = [(f"line {at}", cells) for at, cells in rows]
        return Cells(str(path), ["onset"], {"onset": Column(0, None)}, lines_and_cells)
    raise SpikeGPDError(
        f"{path} has no column called onset. Start it with a header such as: onset,duration,stimulus"
    )


def _is_title(later: list[str], delimiter: str, columns: dict[str, Column]) -> bool:
    """Whether a candidate header is only a title or a note that holds a word such as "time".

    That is assumed if it names just one known column, and one of the `later` lines names an onset.
    """
    return len(columns) == 1 and any(
        "onset" in columns_of(re.split(r"[\t;,|]", line)) for line in later[:HEADER_LINES]
    )


def _delimiters(line: str) -> list[str]:
    """The delimiters to try for a header line, the most frequent first.

    A header with none gets tab and space, so that commas in the rows below are decimal commas.
    """
    return sorted((mark for mark in "\t;,|" if mark in line), key=line.count, reverse=True) or [
        "\t",
        " ",
    ]


def _rows(
    path: Path, lines: list[str], delimiter: str, first: int
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each line that is neither empty nor a comment."""
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not (first and cells[0].startswith("#") and not any(cells[1:])):
                yield first + reader.line_num, cells
    except csv.Error as error:
        raise SpikeGPDError(f"{path} is no CSV or TSV file ({error}). Save it as one.") from error
