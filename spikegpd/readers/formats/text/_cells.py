"""How a line splits into cells, and what a cell or a column's label means."""

import csv
import re
from dataclasses import dataclass

COMMENTS = ("#", "%", "//")
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}

_MISSING = frozenset(("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"))
_SHEET_ERRORS = ("#N/A", "#DIV/0!", "#NUM!", "#VALUE!", "#REF!", "#NAME?")
_PREFIXES = {"": "", "milli": "m", "micro": "u", "nano": "n"}
_SPELLINGS = {
    **{f"{long}second": f"{short}s" for long, short in _PREFIXES.items()},
    **{f"{long}volt": f"{short}V" for long, short in _PREFIXES.items()},
    **{f"{short}sec": f"{short}s" for short in _PREFIXES.values()},
    "minute": "min",
}
_UNITS = {
    unit.lower(): unit for unit in (*SECONDS, "V", "mV", "uV", "nV", "A", "mA", "uA", "nA", "pA")
} | {"a.u.": "a.u.", "au": "a.u.", "counts": "a.u.", "adc": "a.u."}
_WORD = re.compile(r'"[^"]*"|\S+')
_LABEL = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?')
_NUMBER = re.compile(r"[+-]?(?:(?:\d[\d.,'’\s]*|[.,]\d+)(?:e[+-]?\d+)?|inf|infinity)", re.I)
_WITH_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]+)[)\]]|(.+?)(?:\s+in\s+|\s*[_/, ]\s*)([^_/, ]+)")


@dataclass(frozen=True)
class Dialect:
    """The punctuation of a file."""

    delimiter: str | None
    """None stands for runs of white space."""
    decimal: str = "."
    grouping: str = ""
    """The mark between thousands, if it is a point or a comma."""

    def split(self, line: str, *, labels: bool = False) -> list[str]:
        """The cells of a line, without quotes, padding or the empty cells at its end."""
        if self.delimiter is None:
            cells = (_LABEL if labels else _WORD).findall(line)
        elif '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        else:
            cells = line.split(self.delimiter)
        cells = [cell.strip().strip("\"'").strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def value(self, cell: str) -> float:
        """The number in a cell, or NaN if it is missing. Anything else is a ValueError."""
        if self.decimal == "." and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        if is_missing(cell):
            return float("nan")
        whole, mark, fraction = cell.partition(self.decimal)
        first, *groups = re.split(rf"[{self.grouping}'’\s]", whole)
        other = "," if self.decimal == "." else "."
        if other in first + fraction or "_" in cell or any(len(group) != 3 for group in groups):
            raise ValueError(cell)
        return float(first + "".join(groups) + "." * bool(mark) + fraction)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or cell in _SHEET_ERRORS


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some dialect. A date such as 31.12.2020 is not."""
    if not _NUMBER.fullmatch(cell):
        return False
    return cell.count(".") < 2 or all(len(part.split(",")[0]) == 3 for part in cell.split(".")[1:])


def is_comment(line: str) -> bool:
    start = line.lstrip(' \t"')
    return start.startswith(COMMENTS) and not start.startswith(_SHEET_ERRORS)


def unit_of(word: str) -> str:
    """The usual spelling of a unit, or "" if the word is not one."""
    # The micro sign of a DOS code page decodes as "æ".
    word = re.sub("[µμæ]", "u", word.strip("()[] ").lower())
    return _UNITS.get(word) or _SPELLINGS.get(word.removesuffix("s"), "")


def name_and_unit(label: str) -> tuple[str, str]:
    """Split a label such as "ch1 (uV)" or "time_ms" into its name and unit ("" if none)."""
    if match := _WITH_UNIT.fullmatch(label):
        name, word = (match[1], match[2]) if match[2] else (match[3], match[4])
        unit = unit_of(word)
        # In "ch_A" and "probe V", one letter is part of the name.
        if unit and (match[2] or unit not in ("A", "V")):
            return name, unit
    return label, ""
