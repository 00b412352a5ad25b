"""The intervals that the user asks to skip."""

import numpy as np

from spikegpd._types import Array
from spikegpd.preprocessing._artifacts import BLANKED
from spikegpd.readers import Recording, by_segment

NO_BLANK = np.zeros((0, 3), np.int64)
Intervals = list[tuple[float, float]]


def blanked(recording: Recording, given: Intervals | dict[str, Intervals] | None) -> list[Array]:
    """For each segment, rows of start, stop and reason, from the setting `blank`."""

    def rows(intervals: Intervals) -> Array:
        seconds = np.reshape(intervals, (-1, 2))
        samples = np.round(seconds * recording.sampling_rate).astype(np.int64)
        return np.column_stack([samples, np.full(len(samples), BLANKED)])

    if isinstance(given, dict):
        return [rows(intervals) for intervals in by_segment(recording, given, "blank")]
    return [rows(given or [])] * recording.n_segments


def blank_within(blank: Array, first: int, last: int) -> Array:
    """The blanked stretches that touch a range of samples, counted from its start."""
    if not len(blank):
        return NO_BLANK
    rows: Array = blank[(blank[:, 0] < last) & (blank[:, 1] > first)]
    rows[:, :2] -= first
    return rows
