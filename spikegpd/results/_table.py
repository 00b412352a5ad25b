"""CSV tables, in which a spreadsheet cannot take a user's text for a formula."""

import csv
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from spikegpd._support.types import Array

ROWS_AT_ONCE = 100_000


def as_text(text: str) -> str:
    """`text`, with an apostrophe in front if a spreadsheet would otherwise run it as a formula."""
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r")
        else text
    )


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="replace") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(as_text, header))
        writer.writerows(rows)


def named(names: Sequence[str], index: Array, text: Callable[[str], str]) -> Array:
    """`names[index]` as an object array, with `text` applied to each name."""
    return np.array([text(name) for name in names], object)[index]


def of_trials(values: Array, trial: Array, text: Callable[[str], str]) -> Array:
    """`values[trial]` for a column of the events, with "" or NaN where `trial` is -1."""
    if values.dtype == object:
        return named([*values, ""], trial, text)
    return np.asarray((np.append(values, np.nan) if (trial < 0).any() else values)[trial])


def write_columns(path: Path, columns: dict[str, Array]) -> None:
    """Write the columns as a CSV file, with an empty cell for NaN."""

    def cells(values: Array) -> list[object]:
        if values.dtype.kind == "f" and (missing := np.isnan(values)).any():
            values = np.where(missing, np.array("", object), values.astype(object))
        return list(values.tolist())

    rows = (
        row
        for at in range(0, max(map(len, columns.values())), ROWS_AT_ONCE)
        for row in zip(*(cells(c[at : at + ROWS_AT_ONCE]) for c in columns.values()), strict=True)
    )
    write_rows(path, list(columns), rows)
