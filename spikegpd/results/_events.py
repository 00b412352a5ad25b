"""A result's stimuli as columns, and the trial of each spike."""

from typing import NamedTuple

import numpy as np

from spikegpd._types import Array
from spikegpd.readers import Event

#: For each segment, its onsets; and for each of those its duration or None, and its name or ""
Onsets = tuple[tuple[float, ...], ...]
Labels = tuple[tuple[tuple[float | None, str], ...], ...]


class EventColumns(NamedTuple):
    """In order of segment and onset."""

    segment: Array  # positions
    onset: Array
    duration: Array  # NaN where unknown
    stimulus: Array

    def trial_of(self, segment: Array, seconds: Array) -> Array:
        """The latest event of each time's segment, or its first if none precedes; -1 if it has none."""
        first, stop = (self.segment.searchsorted(segment, side) for side in ("left", "right"))
        # Complex numbers sort by their real part, and then by the other.
        latest = (self.segment + 1j * self.onset).searchsorted(segment + 1j * seconds, "right") - 1
        return np.where(stop > first, np.maximum(latest, first), -1)


def as_fields(events: list[list[Event]]) -> tuple[Onsets, Labels]:
    ordered = [sorted(own, key=lambda event: event.onset) for own in events]
    labels = tuple(tuple((e.duration, e.stimulus) for e in own) for own in ordered)
    known = any(label != (None, "") for own in labels for label in own)
    return tuple(tuple(e.onset for e in own) for own in ordered), labels if known else ()


def as_columns(onsets: Onsets, labels: Labels, segment_stimuli: tuple[str, ...]) -> EventColumns:
    """An event with no name has its segment's. Labels count only while they match the onsets."""
    if list(map(len, labels)) != list(map(len, onsets)):
        labels = tuple(((None, ""),) * len(own) for own in onsets)
    rows = [
        (s, onset, np.nan if duration is None else duration, name or segment_stimuli[s])
        for s, own in enumerate(onsets)
        for onset, (duration, name) in zip(own, labels[s], strict=True)
    ]
    rows.sort(key=lambda row: row[:2])
    kinds = np.int64, np.float64, np.float64, object
    return EventColumns(*(np.array([row[k] for row in rows], kind) for k, kind in enumerate(kinds)))
