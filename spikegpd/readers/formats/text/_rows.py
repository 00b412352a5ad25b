"""The numbers of a table. NumPy parses each block, and Python only the blocks that it cannot."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, warn
from spikegpd.readers.formats.text._cells import is_comment, is_missing, is_number
from spikegpd.readers.formats.text._layout import Layout

_BLOCK = 1 << 18
_TAIL_ROWS = 20
_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average", re.I)


def read_rows(text: str, layout: Layout, path: Path, warnings: list[str]) -> tuple[Array, Array]:
    """The values, as rows x numeric columns, and the line numbers (from 1) of empty rows."""
    end = _end(text, layout, path, warnings)
    columns = [c for c in range(len(layout.names)) if c not in layout.words]
    parts = [np.empty((0, len(columns)))]
    empty: list[int] = []
    number = layout.first + 1
    single = len(layout.names) == 1
    # In a double-spaced file, the empty lines between rows are not samples.
    top = text[layout.offset : min(layout.offset + _BLOCK, end)]
    spaced = "\n\n" in top and top.count("\n") > 3 and not re.search(r"[^\n]\n[^\n]", top)
    for block in _blocks(text, layout.offset, end):
        values = _quickly(block.replace("\n\n", "\n").strip("\n") if spaced else block, layout)
        if values is None:
            rows, blanks = [], 0
            for n, line in enumerate(block.split("\n"), number):
                if is_comment(line):
                    continue
                blanks = 0 if line else blanks + 1
                if cells := layout.dialect.split(line):
                    rows.append(_row(cells, line, n, layout, path))
                elif single and not (spaced and blanks % 2):
                    rows.append([np.nan])
                    empty.append(n)
                elif line.strip(" "):
                    empty.append(n)
            values = np.array(rows, np.float64).reshape(-1, len(columns))
        parts.append(values)
        number += block.count("\n") + 1
    return np.concatenate(parts), np.array(empty, np.int64)


def _blocks(text: str, start: int, end: int) -> Iterator[str]:
    while start < end:
        stop = text.find("\n", start + _BLOCK, end)
        stop = end if stop < 0 else stop
        yield text[start:stop]
        start = stop + 1


def _quickly(block: str, layout: Layout) -> Array | None:
    """Parse a block with NumPy into rows x columns. None unless every line is a complete row."""
    dialect, width = layout.dialect, len(layout.names)
    if dialect.decimal == ",":
        if dialect.delimiter == "," or ("." in block and (dialect.grouping or not layout.words)):
            return None
        block = block.replace(",", ".")
    if not block.strip() or (layout.words and any(mark in block for mark in ("#", "%", "//"))):
        return None
    if dialect.delimiter and block.endswith(dialect.delimiter):
        block = block[:-1].replace(dialect.delimiter + "\n", "\n")
    lines = block.split("\n")
    fields = [(str(c), "U1" if c in layout.words else "f8") for c in range(width)]
    try:
        table: Array = np.loadtxt(
            lines,
            np.dtype(fields if layout.words else np.float64),
            comments=None,
            delimiter=dialect.delimiter,
            quotechar='"',
            ndmin=1 if layout.words else 2,
        )
    except ValueError:
        return None
    if layout.words:
        table = np.column_stack([table[name] for name, kind in fields if kind == "f8"])
    return table if table.shape == (len(lines), width - len(layout.words)) else None


def _row(cells: list[str], line: str, number: int, layout: Layout, path: Path) -> list[float]:
    dialect, width = layout.dialect, len(layout.names)
    if "#" in line and len(cells) != width:
        cells = dialect.split(line.partition(" #")[0])
    present = max(len(cells), line.count(dialect.delimiter or "\n") + 1)
    optional = layout.words | layout.blank
    if len(cells) > width or any(c not in optional for c in range(present, width)):
        raise SpikeGPDError(
            f"Line {number:,} of {path}, {line[:60]!r}, has {len(cells)} cell"
            f"{'s' * (len(cells) != 1)} where the other rows have {width}. Mend it, or start it "
            "with # to leave it out."
        )
    row = []
    for c, cell in enumerate(cells + [""] * (width - len(cells))):
        if c in layout.words:
            continue
        try:
            row.append(dialect.value(cell.partition(" #")[0].rstrip()))
        except ValueError:
            if c in layout.blank and not is_number(cell):
                row.append(np.nan)
                continue
            raise SpikeGPDError(
                f"Line {number:,} of {path} has {cell[:40]!r} in column {c + 1}, which is not a "
                "number as the others are written. Mend it, write NaN for a missing value, or "
                "start the line with # to leave it out."
            ) from None
    return row


def _end(text: str, layout: Layout, path: Path, warnings: list[str]) -> int:
    """The offset at which the rows end: before empty lines, a footer or a truncated last line."""
    end, split = len(text), layout.dialect.split
    footer = 0
    while (start := text.rfind("\n", layout.offset, end)) >= 0:
        line = text[start + 1 : end]
        cells = [] if is_comment(line) else split(line)
        if cells:
            worded = not any(is_number(cell) or is_missing(cell) for cell in cells if cell)
            prose = len(cells) < len(layout.names) or len(layout.names) == 1
            prose = prose and 0 not in layout.words and bool(re.match(r"[^\W\d]{4}", cells[0]))
            if end == len(text) and not prose and _cut_short(text, start, layout):
                reason = (
                    "looks cut short, and is left out. If it is whole, end it with a line break"
                )
            elif footer < _TAIL_ROWS and (
                worded or (prose and not is_missing(cells[0])) or _SUMMARY.fullmatch(cells[0])
            ):
                reason = "is not a row of samples, and is left out"
                footer += 1
            else:
                break
            warn(f"The line {line[:60]!r} at the end of {path} {reason}.", warnings)
        end = start
    return end


def _cut_short(text: str, start: int, layout: Layout) -> bool:
    """Whether a last line with no line break looks truncated, compared with the rows before it."""
    split, line = layout.dialect.split, text[start + 1 :]
    earlier = text[max(layout.offset, start - _BLOCK) : start].split("\n")[-_TAIL_ROWS:]
    rows = [cells for row in earlier if not is_comment(row) and (cells := split(row))]
    cells = split(line)
    if not rows or len(cells) > max(map(len, rows)):
        return False
    if len(cells) < min(map(len, rows)) or line.count('"') % 2:
        return True
    last = len(cells) - 1
    if last in layout.words:
        return False
    if re.fullmatch(r"[+-]|[+-]?[\d.,]+[eE][+-]?|[nN]a?", cells[last]):
        return True
    fractions = {len(row[last].partition(layout.dialect.decimal)[2]) for row in rows if row[last:]}
    own = len(cells[last].partition(layout.dialect.decimal)[2])
    return len(rows) == _TAIL_ROWS and len(fractions) == 1 and own < min(fractions)
