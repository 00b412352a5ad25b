"""The intervals that are known beforehand to be skipped, as records of BLANK."""

import numpy as np

from spikegpd._support.types import Array, Records
from spikegpd.preprocessing._masks import BLANK, BLANKED, GAP, NO_BLANK
from spikegpd.readers import Recording, by_segment

#: Pairs of start and stop, in seconds from a whole segment's start
Intervals = list[tuple[float, float]]


def blanked(recording: Recording, given: Intervals | dict[str, Intervals] | None) -> list[Records]:
    """For each segment, the intervals of the setting `blank` and those of lost samples."""

    cuts = recording._uncut()
    whole = (
        by_segment(recording, given, "blank") if isinstance(given, dict) else [given] * len(cuts)
    )
    asked = []
    for intervals, cut in zip(cuts.of_kept(whole), cuts.kept, strict=True):
        edges = np.round(np.reshape(intervals or [], (-1, 2)) * recording.sampling_rate)
        if recording._cuts:
            edges = edges[(edges[:, 0] < cut.stop) & (edges[:, 1] > cut.first)] - cut.first
        asked.append(_with_reason(edges, BLANKED))
    return [
        np.concatenate([own, _with_reason(gaps, GAP)]) if len(gaps := recording._gaps(s)) else own
        for s, own in enumerate(asked)
    ]


def _with_reason(edges: Array, reason: int) -> Records:
    """`edges` is intervals x 2: the samples at which each starts and stops."""
    blank = np.empty(len(edges), BLANK)
    blank["start"], blank["stop"], blank["reason"] = edges[:, 0], edges[:, 1], reason
    return blank


def with_gap(blank: Records, start: int, stop: int) -> Records:
    """Add an interval of samples that a stream has lost."""
    return np.concatenate([blank, np.array([(start, stop, GAP)], BLANK)])


def blank_within(blank: Records, first: int, last: int) -> Records:
    """The intervals that touch the samples from `first` up to `last`, counted from `first`."""
    if not len(blank):
        return NO_BLANK
    touching: Records = blank[(blank["start"] < last) & (blank["stop"] > first)]
    for edge in (touching["start"], touching["stop"]):
        edge -= first
    return touching
