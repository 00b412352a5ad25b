"""What the first lines of a file show: its dialect, its header and where its numbers begin."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from statistics import median_high

from spikegpd.errors import SpikeGPDError, warn
from spikegpd.readers.formats.text._cells import (
    Dialect,
    is_comment,
    is_missing,
    is_number,
    name_and_unit,
    unit_of,
)
from spikegpd.settings import flag

_SAMPLE_LINES = 2000
_SAMPLE_CHARACTERS = 1 << 18
_COMMA_NUMBER = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


@dataclass(frozen=True)
class Layout:
    """The shape of a table."""

    dialect: Dialect
    first: int
    """The line of the first row of numbers, from 0."""
    offset: int
    """The characters before that line."""
    names: list[str]
    units: list[str]
    words: frozenset[int]
    """Columns of dates or words."""
    blank: frozenset[int]
    """Columns with nothing in their first rows."""


def find_layout(text: str, path: Path, n_channels: int | None, warnings: list[str]) -> Layout:
    """Infer a table's layout from its first lines."""
    end = text.find("\n", _SAMPLE_CHARACTERS)
    lines = text[: end if end >= 0 else None].split("\n")[:_SAMPLE_LINES]
    filled = [i for i, line in enumerate(lines) if line.strip(' \t,;"') and not is_comment(line)]
    numeric = [i for i in filled if re.search(r"\d", lines[i])]
    # Titles and headers lie in the first half, and the last line may be cut short.
    body = [lines[i] for i in numeric[len(numeric) // 2 : -1 if len(numeric) > 4 else None]]
    stated = re.match(r'\s*"?sep=([^\n])', text[:100], re.I)
    dialect = Dialect(stated[1].strip(" ") or None if stated else _delimiter(body))
    commas = dialect.delimiter == "," and not stated
    if commas and _decimal_commas([lines[i].strip() for i in filled], path, n_channels):
        dialect = Dialect(None, ",")
    rows = [dialect.split(line) for line in body]
    width = max(map(len, rows), default=0)
    columns = [[row[c] for row in rows if c < len(row) and row[c]] for c in range(width)]
    numbers = [sum(map(is_number, column)) for column in columns]
    words = {
        c
        for c, column in enumerate(columns)
        if len(column) - sum(map(is_missing, column)) > 2 * numbers[c]
    }
    dates = {c for c in words if all(re.search(r"\d", cell) for cell in columns[c])}
    usual = median_high(map(len, rows)) if rows else 0

    def is_data(line: str) -> bool:
        cells = dialect.split(line)
        full = len(cells) >= usual or line.count(dialect.delimiter or "\n") >= usual - 1
        values = [cell for c, cell in enumerate(cells[:width]) if c not in words]
        return (
            full
            and all(is_number(cell) or is_missing(cell) for cell in values)
            and any(is_number(cell) or cell.strip("-") for cell in values)
            and all(re.search(r"\d", cells[c]) for c in dates if c < len(cells) and cells[c])
        )

    data = (i for i in filled if is_data(lines[i]))
    first = next(data, None)
    if first is None:
        raise SpikeGPDError(
            f"{path} is read as text, and has no rows of numbers near its start. Save it with one "
            f"row a sample and one column a channel, or name its format with {flag('format')}."
        )
    while usual == 1 and first and lines[first - 1].strip() == '""':
        first -= 1
    labels, units = _header(lines[:first], dialect, usual, words, path)
    if not labels and _numbered(dialect.split(lines[first]), rows):
        labels = dialect.split(lines[first])
        if labels[0]:
            warn(
                f"Line {first + 1} of {path} counts the columns, and is taken as their names. "
                "If it is a sample, put a line of names above it.",
                warnings,
            )
        first = next(data, first + 1)
    if usual == 1 and labels and not lines[first - 1].strip() and all(lines[first : first + 2]):
        warn(
            f"Line {first} of {path} is empty, and is skipped. If it is a missing first sample, "
            "write NaN in it.",
            warnings,
        )
    width = max(width, len(labels), len(dialect.split(lines[first])))
    parted = [name_and_unit(label) for label in labels + [""] * (width - len(labels))]
    units += [""] * (width - len(units))
    if len(words) + 1 < width:  # a spreadsheet may save dates as counts of days
        words |= {c for c, (name, _) in enumerate(parted) if name.lower() == "date"}
    cells = [
        cell
        for i in filled
        if i >= first
        for c, cell in enumerate(dialect.split(lines[i]))
        if c not in words and is_number(cell)
    ]
    return Layout(
        _marks(dialect, cells, path, settled=dialect.decimal == "," and n_channels == 1),
        first,
        sum(map(len, lines[:first])) + first,
        [name for name, _ in parted],
        [own or below for (_, own), below in zip(parted, units, strict=False)],
        frozenset(words),
        frozenset(c for c in range(width) if c >= len(columns) or not columns[c]),
    )


def _delimiter(body: list[str]) -> str | None:
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in body]

    def mostly(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in bare) > len(bare)

    for mark in ";|":
        if mostly(re.escape(mark)):
            return mark
    if mostly(r"[^,\s] *\t+ *[^,\s]") or (mostly("\t") and not mostly(",")):
        return None if mostly(r"(^|\t) *[\d.+-]+ +[\d.+-]+ *($|\t)") else "\t"
    if mostly(r"^[+-]?\d+(,\d+)?([eE][+-]?\d+)?( +[+-]?\d+(,\d+)?([eE][+-]?\d+)?)+$"):
        return None
    return "," if mostly(",") else None


def _decimal_commas(lines: list[str], path: Path, n_channels: int | None) -> bool:
    """Whether lines such as 1,5 are one column rather than two."""
    start = next((i for i, line in enumerate(lines) if _COMMA_NUMBER.fullmatch(line)), len(lines))
    rows = [line for line in lines[start:] if not is_missing(line)]
    if len(rows) > 2 and not _COMMA_NUMBER.fullmatch(rows[-1]):
        rows.pop()
    if not rows or not all(map(_COMMA_NUMBER.fullmatch, rows)):
        return False
    header = Dialect(",").split(lines[start - 1]) if start else []
    if len(header) == 2 and re.search(r"\d", header[1]) and all(map(is_number, header)):
        return False
    if len(header) == 2 and ((header[0] and unit_of(header[0])) or not unit_of(header[1])):
        return False
    pairs = [row.partition(",") for row in rows]
    wholes = [int(whole) for whole, _, _ in pairs if whole.lstrip("+-").isdecimal()]
    if len(wholes) > 2 and all(b - a == 1 for a, b in pairwise(wholes)):
        return False
    if n_channels in (1, 2):
        return n_channels == 1
    if any(whole == "-0" or re.match(r"0\d|\d+[eE]", rest) for whole, _, rest in pairs):
        return True
    raise SpikeGPDError(
        f"{path} has lines such as {next((row for row in rows if ',' in row), rows[0])!r}, which "
        "may be one channel with decimal commas, or two of whole numbers. Say which by giving "
        f"1 or 2 for {flag('n_channels')}."
    )


def _marks(dialect: Dialect, cells: list[str], path: Path, *, settled: bool) -> Dialect:
    """The dialect, with its decimal mark and thousands separator inferred from `cells`."""
    commas, points = ([cell for cell in cells if mark in cell] for mark in ",.")
    if not commas:
        return dialect
    if both := next((cell for cell in commas if "." in cell), None):
        decimal, grouping = ",." if both.rfind(",") > both.rfind(".") else ".,"
        return replace(dialect, decimal=decimal, grouping=grouping)
    if not all(map(_GROUPED[","].fullmatch, commas)):
        grouped = points and all(map(_GROUPED["."].fullmatch, points))
        return replace(dialect, decimal=",", grouping="." if grouped else "")
    if any(cell.count(",") > 1 for cell in commas) or not all(map(_GROUPED["."].fullmatch, points)):
        return replace(dialect, decimal=".", grouping=",")
    if settled or (dialect.delimiter == ";" and not points):
        return replace(dialect, decimal=",")
    raise SpikeGPDError(
        f"{path} has numbers such as {commas[0]!r}, whose comma may mark decimals or thousands. "
        "Save it with decimal points, and no marks between thousands."
    )


def _numbered(cells: list[str], rows: list[list[str]]) -> bool:
    """Whether a first row is 0, 1, 2..., as the columns of an unnamed data frame are saved."""
    indexed = not cells[0]
    names = cells[indexed:]
    if not any(names == [str(n + i) for i in range(len(names))] for n in (0, 1)):
        return False
    whole = any(cell.lstrip("-").isdecimal() for row in rows[:3] for cell in row)
    return len(rows) > 1 and (indexed or len(names) > 3 or (len(names) > 1 and not whole))


def _header(
    lines: list[str], dialect: Dialect, width: int, words: set[int], path: Path
) -> tuple[list[str], list[str]]:
    """The labels and the units of the columns, from the lines above the numbers."""
    units: list[str] = []
    filled = [(i, line) for i, line in enumerate(lines) if line.strip(' \t,;"-=|')]
    plain = [(i, line) for i, line in filled if not is_comment(line)]
    near = list(reversed(plain[-3:])) + [pair for pair in filled[::-1][:2] if pair not in plain]
    for i, line in near:
        if re.match(r'\s*"?sep=', line, re.I):
            continue
        comment = is_comment(line)
        counter = re.match(r"#[,;\t]", line)
        bare = line.lstrip("#%/ ") if comment and not counter else line
        cells = dialect.split(bare, labels=True)
        if width == 1 and dialect.delimiter is None and len(cells) > 1:
            if comment:
                continue
            cells = [bare.strip().strip('"')]
        values = [cell for c, cell in enumerate(cells) if c not in words and is_number(cell)]
        decimals = any(not cell.isdecimal() for cell in values)
        if values or width == 1 < len(plain):
            decimals |= any(re.search(r"\d\.\d+$", cell) for cell in cells)
        damaged = (decimals and len(cells) == width) or 0 < len(values) == len(cells)
        if damaged and not comment and (i, line) == plain[-1]:
            raise SpikeGPDError(
                f"Line {i + 1} of {path}, {line[:60]!r}, is neither a header nor a whole row of "
                "numbers. Mend it, or start it with # to leave it out."
            )
        known = [unit_of(cell) for cell in cells]
        bracketed = all(re.fullmatch(r"-*|[(\[].*[)\]]", cell) for cell in cells)
        plenty = 2 * sum(map(bool, known)) > sum(bool(cell.strip("-")) for cell in cells)
        if not units and cells and (plenty or bracketed) and (len(near) > 1 or len(cells) > 1):
            units = known
        elif len(cells) == width or (len(cells) > width and dialect.delimiter and not comment):
            return cells, units
        elif len(cells) == width - 1 > 1 and not comment:  # R leaves its row names unlabelled
            return ["", *cells], units
    return [], units
