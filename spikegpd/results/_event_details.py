"""Names and values of the extra columns in a table of stimuli, such as a concentration."""

import re
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import warn
from spikegpd.results._event_file import Cells
from spikegpd.results._event_numbers import (
    BLANK,
    GROUPED,
    MISSING,
    NUMBER,
    AmbiguousNumberError,
    decimal_marks,
    normalised,
    text_of,
    with_point,
)
from spikegpd.results._file import storable

#: One cell of an extra column. None is a missing value.
Detail = bool | int | float | str | None

EVENT_COLUMNS = ("segment", "onset", "duration", "stimulus")
#: Names that an extra column may not have, as the output tables already use them
RESERVED = frozenset(
    {
        *EVENT_COLUMNS,
        *("time_s", "sample_index", "channel", "amplitude", "amplitude_unit", "unit", "trial"),
        *("time_from_onset", "next_stimulus", "next_trial", "time_from_next_onset"),
        *("trials", "baseline_rate", "rate", "latency", "p_value", "responds", "pattern"),
        *("verdict", "label", "enough_trials", "change_error"),
        *("time", "observed_time", "recording"),
    }
)
KEPT_AS_TEXT = "is kept as text"
_LARGEST_INTEGER = 2**53


def free_names(wishes: Collection[str], taken: Collection[str]) -> list[str]:
    """A distinct name for each of `wishes`, prefixed with event_ until it is not `taken`."""
    wished, names = set(wishes), dict[str, None]()
    for wish in wishes:
        name = wish
        while name in taken or name in names or (name != wish and name in wished):
            name = f"event_{name}"
        names[name] = None
    return list(names)


def detail_places(cells: Cells) -> dict[str, int]:
    """The position of each extra column, by its output name.

    A column with no heading, such as an index saved by pandas, is left out.
    """
    used = {"onset", "duration", "stimulus", "segment"}
    if "duration" not in cells.columns:
        used.add("stop")
    known = {column.place for key, column in cells.columns.items() if key in used}
    headings = {
        place: name
        for place, heading in enumerate(cells.headings)
        if place not in known and (name := storable(text_of(heading)))
        if not re.fullmatch(r"Unnamed: \d+", name)
    }
    return dict(zip(free_names(headings.values(), RESERVED), headings, strict=True))


def details_of(cells: Cells, marks_of_times: set[str], said: list[str]) -> dict[str, list[Detail]]:
    """The values of each extra column, by name. Warnings go to `said`.

    A column is read as numbers or booleans if all its non-missing cells allow that, and otherwise
    as text. `marks_of_times` holds the decimal marks found in the columns of times.
    """
    found = {}
    for name, place in detail_places(cells).items():
        column = [row[place] if place < len(row) else None for _, row in cells.rows]
        try:
            found[name] = _values(column, cells, marks_of_times)
        except ValueError as error:
            found[name] = [_words(cell) for cell in column]
            if isinstance(error, AmbiguousNumberError):
                warn(
                    f"{cells.source}: the column {name!r} {KEPT_AS_TEXT}, as {error} may be over 1 "
                    "or over 1000. Write it with no mark between thousands, or as in 1.25e3.",
                    said,
                )
    return found


def _words(cell: Any) -> str:
    """A cell as text, or "" for a missing value, including pandas' NaT in a column of dates."""
    text = storable(text_of(cell))
    return "" if text in BLANK or (text == "NaT" and not isinstance(cell, str)) else text


def _values(column: list[Any], cells: Cells, marks_of_times: set[str]) -> list[Detail]:
    """A column's cells as numbers or booleans. Raises ValueError if they are neither."""
    texts = [normalised(cell) for cell in column]
    has_text = any(isinstance(cell, str) for cell in column)
    if (has_text and cells.is_typed) or all(text in MISSING for text in texts):
        raise ValueError
    if set(texts) <= {"true", "false"}:
        return [text == "true" for text in texts]
    if not all(text in MISSING or re.fullmatch(NUMBER, text) for text in texts):
        raise ValueError
    marks = decimal_marks(texts) or marks_of_times
    doubted = [text for text in texts if "." in text and GROUPED.fullmatch(text)]
    if doubted and not marks and cells.delimiter == ";":
        # Files separated by semicolons usually have decimal commas, so 1.250 may mean 1250.
        raise AmbiguousNumberError(doubted[0])
    return [
        None if text in MISSING else _number(cell, text, marks, cells.delimiter)
        for cell, text in zip(column, texts, strict=True)
    ]


def _number(cell: Any, text: str, marks: set[str], delimiter: str) -> int | float:
    number: int | float
    if isinstance(cell, Real):
        number = int(cell) if isinstance(cell, Integral) else float(cell)
    elif not re.match(r"[-+]?0\d", text):  # a leading zero, as in 007, marks a name
        plain = with_point(text, marks, delimiter)
        number = int(plain) if re.fullmatch(r"[-+]?\d+", plain) else float(plain)
    else:
        raise ValueError(text)
    if abs(number) >= (_LARGEST_INTEGER if isinstance(number, int) else np.inf):
        raise ValueError(text)
    return number


def as_array(values: list[Detail]) -> Array:
    """A column as an array: dtype object for text, and float with NaN if numbers are missing."""
    if not values or any(isinstance(value, str) for value in values):
        return np.array(values, object)
    return np.array([np.nan if value is None else value for value in values])
