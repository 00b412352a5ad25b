"""A result's stimuli as columns, and the trial of each spike."""

from collections.abc import Sequence
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.readers import Event
from spikegpd.results._event_details import Detail, as_array

#: `Onsets` holds each segment's onsets, in seconds from its start. `Labels` holds, for each onset,
#: the duration (or None) and the stimulus's name (or "").
Onsets = tuple[tuple[float, ...], ...]
Labels = tuple[tuple[tuple[float | None, str], ...], ...]
#: The extra columns of the table of events, each with one value per onset, in order of segment
Details = dict[str, list[Detail]]
#: The fields of a result that hold its stimuli
EVENT_FIELDS = ("onsets", "_onset_labels", "_onset_details")


class EventColumns(NamedTuple):
    """A result's events as one array per column, in order of segment and onset."""

    segment: Array  # indexes the result's segments
    onset: Array
    duration: Array  # NaN where unknown
    stimulus: Array
    details: dict[str, Array]

    def trials_around(self, segment: Array, seconds: Array) -> tuple[Array, Array]:
        """For each time, the row of its trial and the row of the next event in its segment.

        The trial is the latest event at or before the time, or the segment's first if none precedes
        it. `seconds` count from the segment's start. A row is -1 where there is no such event.
        """
        first, stop = (self.segment.searchsorted(segment, side) for side in ("left", "right"))
        # Complex numbers sort by real and then imaginary part: here by segment and then time.
        following = (self.segment + 1j * self.onset).searchsorted(segment + 1j * seconds, "right")
        trial = np.where(stop > first, np.maximum(following - 1, first), -1)
        return trial, np.where(following < stop, following, -1)


def as_fields(events: list[list[Event]]) -> dict[str, Any]:
    ordered = [sorted(own, key=lambda event: event.onset) for own in events]
    labels = tuple(tuple((e.duration, e.stimulus) for e in own) for own in ordered)
    known = any(label != (None, "") for own in labels for label in own)
    details: Details = {}
    for name, value in (pair for own in ordered for event in own for pair in event.details):
        details.setdefault(name, []).append(value)
    onsets = tuple(tuple(e.onset for e in own) for own in ordered)
    return dict(zip(EVENT_FIELDS, (onsets, labels if known else (), details), strict=True))


def as_columns(
    onsets: Onsets, labels: Labels, details: Details, segment_stimuli: tuple[str, ...]
) -> EventColumns:
    """A result's event fields as sorted columns. An unnamed event takes its segment's stimulus.

    Labels and extra columns are ignored if their lengths do not match the onsets.
    """
    if list(map(len, labels)) != list(map(len, onsets)):
        labels = tuple(((None, ""),) * len(own) for own in onsets)
    rows = [
        (s, onset, np.nan if duration is None else duration, name or segment_stimuli[s])
        for s, own in enumerate(onsets)
        for onset, (duration, name) in zip(own, labels[s], strict=True)
    ]
    order = sorted(range(len(rows)), key=lambda row: rows[row][:2])
    segment, onset, duration, stimulus = (
        np.array([rows[row][k] for row in order], kind)
        for k, kind in enumerate((np.int64, np.float64, np.float64, object))
    )
    matching = {name: own for name, own in details.items() if len(own) == len(rows)}
    further = {name: as_array(own)[order] for name, own in matching.items()}
    return EventColumns(segment, onset, duration, stimulus, further)


def events_within(
    events: dict[str, Any], spans: Array, lengths: Array, rate_hz: float
) -> dict[str, Any]:
    """The event fields for the onsets within each segment's span, which are segments x 2 in samples.

    Where a span reaches an end of its segment, the onsets beyond that end stay too.
    """
    is_whole = spans == np.column_stack([0 * lengths, lengths])
    limits_s = np.where(is_whole, [-np.inf, np.inf], spans / rate_hz)
    limits_s[(spans[:, 1] == 0) & (lengths > 0)] = np.inf
    onsets, labels, details = (events[name] for name in EVENT_FIELDS)
    kept = [
        [start <= onset < stop for onset in own]
        for own, (start, stop) in zip(onsets, limits_s, strict=True)
    ]

    def of_kept(by_segment: Sequence[Sequence[Any]]) -> tuple[tuple[Any, ...], ...]:
        return tuple(tuple(compress(*pair)) for pair in zip(by_segment, kept, strict=False))

    further = {name: list(compress(values, chain(*kept))) for name, values in details.items()}
    return dict(zip(EVENT_FIELDS, (of_kept(onsets), of_kept(labels), further), strict=True))


def with_trigger_notes(source: dict[str, Any], notes: list[str] | None) -> dict[str, Any]:
    """A copy of a result's `source`, with its notes on the trigger replaced by `notes`, if any."""
    rest = {key: value for key, value in source.items() if key != "trigger"}
    return rest | ({"trigger": notes} if notes else {})
