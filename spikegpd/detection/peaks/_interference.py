"""Taking interference out of an index of peaks: what the mains leaves, and events on all wires."""

import numpy as np

from spikegpd._support.types import Int64s
from spikegpd.detection.peaks._index_loops import PeakIndex
from spikegpd.detection.peaks._interference_loops import (
    CANDIDATE,
    drop_peaks,
    lower_by_leftover,
    tallest_in_crowds,
)
from spikegpd.preprocessing import (
    ARTIFACTS,
    Cycle,
    Layout,
    WireCounts,
    fades_with_distance,
    find_common_events,
    from_bfloat16,
)

_NO_INTERVALS = np.zeros((0, 2), np.int64)


def allow_for_mains(index: PeakIndex | None, cycle: Cycle | None) -> None:
    """Lower each peak, in quadrature, by what subtracting the mains may have left at its phase."""
    if index is not None and cycle is not None and cycle.leftover.any():
        lower_by_leftover(index, cycle)


class CommonEventFilter:
    """Drops the peaks of events that are on all wires at once."""

    def __init__(self, layout: Layout, rate_hz: float) -> None:
        self.layout = layout
        #: Whether there are enough wires to tell such an event from a spike
        self.is_possible = len(layout.groups) > ARTIFACTS.neuron_max_wires // 2
        self._rate_hz = rate_hz
        self._span_bits = max(int(np.log2(ARTIFACTS.common_span_ms * rate_hz / 1000) + 0.5), 0)
        #: The wires needed, and the layout and working channels for which they were worked out
        self._needed: WireCounts | None = None
        self._needed_for: tuple[Layout, bytes] | None = None

    def remove(self, index: PeakIndex | None) -> Int64s:
        """Return events x 2: the samples at which each starts and stops."""
        if index is None or not self.is_possible:
            return _NO_INTERVALS
        working = np.asarray(index.to_height[:, : len(self.layout.groups)].any(axis=0))
        if self._needed_for != (state := (self.layout, working.tobytes())):
            self._needed_for, self._needed = state, WireCounts.of(self.layout, working)
        if self._needed is None:
            return _NO_INTERVALS
        n_spans = (index.decimated.shape[1] * index.stride >> self._span_bits) + 1
        crowds, tallest = np.zeros((n_spans + 2, 2), np.int32), np.zeros(n_spans, CANDIDATE)
        min_crowd = ARTIFACTS.common_min_peak_share * min(self._needed)
        count = tallest_in_crowds(index, self._span_bits, min_crowd, crowds, tallest)
        rows_per_ms = self._rate_hz / 1000 / index.stride
        positions = index.stride * find_common_events(
            index.decimated, index.to_height, tallest[:count], self._needed, rows_per_ms
        )
        if len(positions) and self.layout.positions is not None:
            positions = positions[[not self._is_wide_spike(index, *own) for own in positions]]
        drop_peaks(index, positions)
        return positions + index.first

    def _is_wide_spike(self, index: PeakIndex, start: int, stop: int) -> bool:
        """Whether an event between two positions fades with distance, as a neuron's field does."""
        halves = index.decimated[:, max(start, 0) // index.stride : stop // index.stride]
        block = np.clip((start - index.block_start) // index.block, 0, len(index.to_height) - 1)
        values = np.nan_to_num(from_bfloat16(halves)) * np.sign(index.to_height[block])
        at_peak = values[np.abs(values.sum(axis=1)).argmax(), : len(self.layout.groups)]
        return fades_with_distance(at_peak * np.sign(at_peak.sum()), self.layout)
