"""What the engine tells preprocessing of a stretch, and what it does with the answer."""

import math
from collections import deque

import numpy as np

from spikegpd._support.jit import brief, compiled, unsigned
from spikegpd._support.types import Array
from spikegpd.detection._stretch import Stretch, block_at, peaks_between
from spikegpd.preprocessing import ARTIFACT, TALL, Criteria, Cycle, Layout, find_common, leftover_at

#: The tallest peak of each span of this many ms is looked at.
SPAN_MS = 0.5
#: Of the wires that must show a common event, this share must have a peak there.
CROWD = 0.25
#: A noise that changes this many times within half a second is of another nature.
CONTACT_RATIO, CONTACT_BLOCKS = 4.0, 2


@compiled
def _tallest(stretch: Stretch, span_bits: int, fewest: float) -> tuple[Array, Array, Array]:
    """The row, the height and the block of each span's tallest peak, if it is TALL and in a crowd.

    A crowd is `fewest` peaks of its sign, in its span and the two beside.
    """
    spans = (stretch.thinned.shape[1] * stretch.stride >> span_bits) + 1
    rows, blocks = np.empty((2, spans), np.int64)
    heights, crowds = np.zeros(spans, np.float32), np.zeros((spans + 2, 2), np.int32)
    for i in range(len(stretch.peaks)):
        peak = stretch.peaks[i]
        span = peak.position >> span_bits
        crowds[unsigned(span + 1), unsigned(peak.height > 0)] += 1
        if abs(peak.height) > max(abs(heights[unsigned(span)]), TALL):
            rows[span], heights[span] = peak.position, peak.height
    n = 0
    for span in range(spans):
        side = int(heights[span] > 0)
        if (
            heights[span]
            and crowds[span, side] + crowds[span + 1, side] + crowds[span + 2, side] >= fewest
        ):
            position, heights[n] = rows[span], heights[span]
            nearest = (position + stretch.stride // 2) // stretch.stride
            rows[n] = min(nearest, stretch.thinned.shape[1] - 1)
            blocks[n] = block_at(stretch, position)
            n += 1
    return rows[:n], heights[:n], blocks[:n]


@brief
def _drop(stretch: Stretch, intervals: Array) -> None:
    """Give the peaks between these positions a height of 0, which no search looks at."""
    for k in range(len(intervals)):
        start, stop = intervals[k, 0], intervals[k, 1]
        for tile in range(len(stretch.thinned)):
            for j in peaks_between(stretch, tile, start, stop):
                stretch.peaks[j].height *= not start <= stretch.peaks[j].position < stop


@compiled
def _lower(stretch: Stretch, cycle: Cycle) -> None:
    for i in range(len(stretch.peaks)):
        peak = stretch.peaks[i]
        share = leftover_at(cycle, stretch.first + peak.position, peak.channel) / peak.value
        peak.height *= math.sqrt(max(1 - share * share, 0.0))


def allow_for_mains(stretch: Stretch | None, cycle: Cycle | None) -> None:
    """Lower each peak by what the subtraction of the mains may have left at its phase."""
    if stretch is not None and cycle is not None:
        _lower(stretch, cycle)


class CommonMode:
    """Takes the events that are on all wires out of each stretch."""

    def __init__(self, layout: Layout, rate: float) -> None:
        self.layout = layout
        self._rate = rate
        self._span_bits = max(int(np.log2(SPAN_MS * rate / 1000) + 0.5), 0)
        self._known: tuple[Layout, bytes] | None = None
        self._criteria: Criteria | None = None
        self.is_possible = len(layout.groups) > 4

    def remove(self, stretch: Stretch | None) -> Array:
        """Return their intervals, as rows of the samples at which they start and stop."""
        if stretch is None or not self.is_possible:
            return _NONE
        working = np.asarray(stretch.to_height[:, : len(self.layout.groups)].any(axis=0))
        if self._known != (known := (self.layout, working.tobytes())):
            self._known, self._criteria = known, Criteria.of(self.layout, working)
        if self._criteria is None:
            return _NONE
        rows_a_ms = self._rate / 1000 / stretch.stride
        tallest = _tallest(stretch, self._span_bits, CROWD * min(self._criteria))
        found: Array = find_common(
            stretch.thinned, stretch.to_height, *tallest, self._criteria, rows_a_ms
        )
        found *= stretch.stride
        _drop(stretch, found)
        return found + stretch.first


_NONE = np.zeros((0, 2), np.int64)


def as_masks(intervals: Array, start: int, stop: int, n_channels: int, masks: Array) -> Array:
    """The intervals within start to stop as masks on every channel, but where there are `masks` already."""
    rows = []
    for first, last in intervals.clip(start, stop).tolist():
        own = masks[(masks[:, 0] < last) & (masks[:, 1] > first)]
        for c in range(n_channels):
            taken = sorted(own[own[:, 2] == c, :2].tolist()) if len(own) else []
            edges = [first, *(edge for pair in taken for edge in pair), last]
            rows += [
                (a, b, c, ARTIFACT) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b
            ]
    return np.array(rows, np.int64).reshape(-1, 4)


@brief
def _sudden(levels: Array) -> Array:
    """Rows of block, channel and factor, where the noise is far from that CONTACT_BLOCKS before."""
    found, n = np.empty((levels.size, 3)), 0
    for b in range(CONTACT_BLOCKS, len(levels)):
        for c in range(levels.shape[1]):
            now, before = levels[b, c], levels[b - CONTACT_BLOCKS, c]
            if min(now, before) > 0 and (
                now > CONTACT_RATIO * before or before > CONTACT_RATIO * now
            ):
                found[n, 0], found[n, 1], found[n, 2] = b, c, now / before
                n += 1
    return found[:n]


class NoiseWatch:
    """Notes where a channel's noise changes so much and so fast that a contact was made or lost."""

    def __init__(self, block: int) -> None:
        self._block = block
        self._recent: deque[Array] = deque(maxlen=1)

    def changes(self, scale: Array, start: int) -> list[tuple[int, int, float]]:
        """The sample, the channel and the factor of each change in a step's blocks x channels."""
        levels = np.concatenate([*self._recent, scale])
        lead = len(levels) - len(scale)
        self._recent.append(levels[-CONTACT_BLOCKS:])
        return [
            (start + (int(b) - lead) * self._block, int(c), factor)
            for b, c, factor in _sudden(levels).tolist()
        ]
