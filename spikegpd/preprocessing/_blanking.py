"""The intervals that are known beforehand to be skipped."""

import numpy as np

from spikegpd._support.types import Array
from spikegpd.preprocessing._artifacts import BLANKED, GAP
from spikegpd.readers import Recording, by_segment

NO_BLANK = np.zeros((0, 3), np.int64)
Intervals = list[tuple[float, float]]


def blanked(recording: Recording, given: Intervals | dict[str, Intervals] | None) -> list[Array]:
    """For each segment, rows of start, stop and reason: the setting `blank`, and lost samples."""

    def rows(intervals: Intervals) -> Array:
        seconds = np.reshape(intervals, (-1, 2))
        return _because(BLANKED, np.round(seconds * recording.sampling_rate).astype(np.int64))

    if isinstance(given, dict):
        asked = [rows(intervals) for intervals in by_segment(recording, given, "blank")]
    else:
        asked = [rows(given or [])] * recording.n_segments
    return [
        np.concatenate([own, _because(GAP, gaps)]) if len(gaps := recording._gaps(s)) else own
        for s, own in enumerate(asked)
    ]


def _because(reason: int, stretches: Array) -> Array:
    return np.column_stack([stretches, np.full(len(stretches), reason)])


def blank_within(blank: Array, first: int, last: int) -> Array:
    """The blanked stretches that touch a range of samples, counted from its start."""
    if not len(blank):
        return NO_BLANK
    rows: Array = blank[(blank[:, 0] < last) & (blank[:, 1] > first)]
    rows[:, :2] -= first
    return rows
