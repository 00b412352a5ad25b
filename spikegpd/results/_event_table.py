"""From a table of stimuli to each segment's events, with every row checked."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from spikegpd._support.imports import naming_broken_packages
from spikegpd.errors import SpikeGPDError, logger, some, warn
from spikegpd.readers import Cuts, Event, events_within
from spikegpd.results._event_details import EVENT_COLUMNS, KEPT_AS_TEXT, detail_places, details_of
from spikegpd.results._event_file import Cells, columns_of, read_cells, unit_scale
from spikegpd.results._event_numbers import (
    BLANK,
    MISSING,
    NUMBER,
    AmbiguousNumberError,
    decimal_marks,
    normalised,
    text_of,
    with_point,
)
from spikegpd.settings import nearest

#: In seconds. A duration this long or longer that covers later events draws a warning that it may
#: be in milliseconds.
LONG = 20.0
_TIME = re.compile(rf"(?P<number>{NUMBER}) ?(?P<unit>[^\W\d]*)")


class Segments(NamedTuple):
    names: Sequence[str]
    stimuli: Sequence[str]
    seconds: Sequence[float]


def read_events(given: Any, cuts: Cuts, rate_hz: float, said: list[str]) -> list[list[Event]]:
    """Each whole segment's events, from a file, a DataFrame, a dict of columns or a list of rows.

    Warnings go to `said`.
    """
    seconds = [cut.length / rate_hz or math.inf for cut in cuts]  # a stream has no length yet
    segments = Segments([cut.name for cut in cuts], [cut.stimulus for cut in cuts], seconds)
    return _Reader(_cells(given), segments).events(said)


def in_excerpt(
    events: list[list[Event]], cuts: Cuts | None, rate_hz: float, said: list[str]
) -> list[list[Event]]:
    """From each whole segment's events to those that begin between `start` and `stop`, if given."""
    if cuts is None:
        return events
    pairs = zip(cuts.of_kept(events), cuts.kept, strict=True)
    kept = [events_within(own, cut.first, cut.stop, rate_hz) for own, cut in pairs]
    if any(events) and not any(kept):
        warn(
            "The events all begin outside start and stop, so none is kept. Their onsets count from "
            "the start of the whole segment, and not from start.",
            said,
        )
    return kept


def event_column_names(given: Any) -> list[str]:
    """The names of the columns that `Spikes.events` will have for this table, which may be None."""
    return [*EVENT_COLUMNS, *([] if given is None else detail_places(_cells(given)))]


def is_about_events(warning: str) -> bool:
    """Whether a warning concerns a result's events, and so lapses when they are replaced."""
    return warning.startswith(("onsets has times", "The trigger ", "The events all begin")) or any(
        words in warning for words in ("covers later events", KEPT_AS_TEXT)
    )


def _cells(given: Any) -> Cells:
    if isinstance(given, str | os.PathLike):
        return read_cells(Path(given).expanduser())
    with naming_broken_packages():
        import pandas as pd

    try:
        table = pd.DataFrame(dict(given) if isinstance(given, Mapping) else given)
    except (TypeError, ValueError) as error:
        raise SpikeGPDError(f"events takes a DataFrame, or a CSV or TSV file ({error}).") from error
    columns = columns_of(list(table.columns))
    if "onset" not in columns:
        raise SpikeGPDError(
            f"The table of events has no column called onset, but {some(list(map(str, table.columns)))}. "
            "Name the one with the seconds so."
        )
    table = table.copy()
    for place in set(range(table.shape[1])) - {column.place for column in columns.values()}:
        if str(table.dtypes.iloc[place]).lower() == "float32":
            # Convert through text, so that 0.01 does not become 0.009999999776.
            values = table.iloc[:, place].to_numpy("float32", na_value=math.nan)
            table.isetitem(place, values.astype(str).astype(float))
    rows = zip(table.index, table.itertuples(index=False, name=None), strict=True)
    cells = [(f"row {at}", list(row)) for at, row in rows]
    is_typed = isinstance(given, pd.DataFrame)
    return Cells("The table of events", list(table.columns), columns, cells, is_typed=is_typed)


class _Reader:
    def __init__(self, cells: Cells, segments: Segments) -> None:
        self._cells = cells
        self._segments = segments
        self._places: dict[str, list[int]] = {}
        for s, stimulus in enumerate(segments.stimuli):
            self._places.setdefault(stimulus, []).append(s)
        self._places.pop("", None)
        self._places |= {str(s): [s] for s in range(len(segments.names))}
        self._places |= {name: [s] for s, name in enumerate(segments.names)}
        self._marks = decimal_marks(
            text_of(self._cell(row, key))
            for _, row in cells.rows
            for key in ("onset", "duration", "stop")
        )

    def events(self, said: list[str]) -> list[list[Event]]:
        cells, count = self._cells, len(self._segments.names)
        if "segment" not in cells.columns and count > 1:
            if "trial" in cells.columns:
                raise SpikeGPDError(
                    f"{cells.source} has a column trial and none called segment, and there are "
                    f"{count} segments. Add that, with their names or their positions from 0."
                )
            logger.info(
                f"{cells.source} has no column segment, so it holds for each of the {count}."
            )
        found: list[list[tuple[Event, str]]] = [[] for _ in range(count)]
        details = details_of(cells, self._marks, said)
        for k, (place, row) in enumerate(cells.rows):
            where = f"{cells.source}, {place}"
            further = tuple((name, values[k]) for name, values in details.items())
            event = self._event(row, where)._replace(details=further)
            for s in self._segments_of(row, where):
                self._check_fit(event, s, where)
                found[s].append((event, where))
        for own in found:
            own.sort(key=lambda pair: pair[0].onset)
            self._check_sequence(own, said)
        return [[event for event, _ in own] for own in found]

    def _cell(self, row: list[Any], key: str) -> Any:
        column = self._cells.columns.get(key)
        return row[column.place] if column and column.place < len(row) else None

    def _event(self, row: list[Any], where: str) -> Event:
        onset, duration, stop = (
            self._seconds(row, key, where) for key in ("onset", "duration", "stop")
        )
        if onset is None:
            raise SpikeGPDError(f"{where} has no onset. Give it one, or delete the row.")
        if duration is None and stop is not None:
            duration = stop - onset
        if duration is not None and duration < 0:
            raise SpikeGPDError(f"{where} ends before it begins. Give a duration of 0 or more.")
        name = text_of(self._cell(row, "stimulus"))
        return Event(onset, duration, "" if name in BLANK else name)

    def _seconds(self, row: list[Any], key: str, where: str) -> float | None:
        cell = self._cell(row, key)
        if hasattr(cell, "total_seconds"):
            return None if math.isnan(seconds := float(cell.total_seconds())) else seconds
        text = normalised(cell)
        if text in MISSING:
            return None
        match = _TIME.fullmatch(text)
        scale = self._cells.columns[key].scale or 1.0
        if match and (unit := unit_scale(match["unit"]) if match["unit"] else scale):
            try:
                number = text
                if isinstance(cell, str):
                    number = with_point(match["number"], self._marks, self._cells.delimiter)
                if math.isfinite(seconds := float(number) * unit):
                    return seconds
            except AmbiguousNumberError:
                raise SpikeGPDError(
                    f"{where}: {match['number']} may be over 1 or over 1000. Write it with a "
                    "decimal point, and no mark between thousands."
                ) from None
            except ValueError:
                pass
        raise SpikeGPDError(f"{where}: the {key} {text!r:.40} is no time. Give seconds, as in 2.5.")

    def _segments_of(self, row: list[Any], where: str) -> Sequence[int]:
        names = self._segments.names
        if "segment" not in self._cells.columns:
            return range(len(names))
        text = text_of(self._cell(row, "segment"))
        file = PureWindowsPath(text.removesuffix(".gz")).stem  # this class accepts both / and \
        for key in (text, file if re.search(r"\.[^\W\d]\w*$", text) else text):
            if key in self._places:
                return self._places[key]
        if not text and len(names) == 1:
            return [0]
        raise SpikeGPDError(
            f"{where}: there is no segment {text!r}.{nearest(text, names)} Give a position from 0 "
            f"to {len(names) - 1}, or one of: {some(list(names))}."
        )

    def _check_fit(self, event: Event, segment: int, where: str) -> None:
        seconds = self._segments.seconds[segment]
        lasts = f"segment {self._segments.names[segment]}, which lasts {seconds:.6g} s"
        for key, value, fault in (
            ("onset", event.onset, "lies outside"),
            ("duration", event.duration or 0, "is longer than"),
        ):
            if not 0 <= value <= seconds:
                remedy = "Give seconds from the segment's start."
                if 0 < value / 1000 < seconds and value > 2 * seconds:
                    remedy = (
                        f'If it is in milliseconds, give seconds or call the column "{key} (ms)".'
                    )
                raise SpikeGPDError(f"{where}: the {key} {value:g} {fault} {lasts}. {remedy}")

    def _check_sequence(self, own: list[tuple[Event, str]], said: list[str]) -> None:
        stated = "duration" not in self._cells.columns or self._cells.columns["duration"].scale
        for (event, where), (following, again) in pairwise(own):
            if (event.onset, event.stimulus) == (following.onset, following.stimulus):
                raise SpikeGPDError(
                    f"{again} repeats an event, which would count twice. Delete it."
                )
            duration = event.duration or 0
            if (
                not stated
                and duration >= LONG
                and duration / 1000 < following.onset - event.onset < duration / 2
            ):
                text = f"{where}: the duration {duration:g} s covers later events. If it is in milliseconds"
                warn(f'{text}, give seconds; if not, call the column "duration (s)".', said)
                return
