"""The onsets and offsets of the stimuli, each with the samples in which its artifact is sought."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.preprocessing.stimuli._parameters import STIMULI

#: With fewer samples than this before the next edge, the two are one.
MIN_SAMPLES = 4


class Edge(NamedTuple):
    segment: int
    #: The samples of its window, which starts a little before the edge
    start: int
    stop: int
    #: Edges of one kind have one artifact. A kind is a stimulus's name, and whether it is the offset.
    kind: tuple[str, bool]


def window_samples(rate_hz: float) -> int:
    return round((STIMULI.before_s + STIMULI.after_s) * rate_hz)


def edges_of(
    segment: Array, onset_s: Array, duration_s: Array, names: Array, rate_hz: float
) -> list[Edge]:
    """In order, for the columns of a table of events. An unknown duration is NaN."""
    common = {name for name, count in Counter(names).items() if count >= STIMULI.min_named_events}
    named = common if len(common) <= STIMULI.max_named_stimuli else set()
    lead = round(STIMULI.before_s * rate_hz)
    starts = sorted(
        (int(s), round(time_s * rate_hz) - lead, (name if name in named else "", is_offset))
        for s, onset, duration, name in zip(segment, onset_s, duration_s, names, strict=True)
        for is_offset, time_s in ((False, float(onset)), (True, float(onset + duration)))
        if np.isfinite(time_s)
    )
    edges, length = [], window_samples(rate_hz)
    for (s, start, kind), (next_segment, next_start, _) in pairwise(
        [*starts, (-1, 0, ("", False))]
    ):
        stop = min(start + length, next_start) if next_segment == s else start + length
        if start >= 0 and stop - start >= MIN_SAMPLES:
            edges.append(Edge(s, start, stop, kind))
    return edges
