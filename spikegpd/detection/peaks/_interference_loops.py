"""The compiled parts of taking interference out of an index of peaks."""

import math

import numpy as np

from spikegpd._support.jit import borrowed, brief, compiled, unsigned
from spikegpd._support.types import Int32s, Int64s, Records
from spikegpd.detection.peaks._index_loops import PeakIndex, block_at, peaks_between
from spikegpd.preprocessing import ARTIFACTS, Cycle, leftover_at

#: A peak that may be an event on all wires: its row in the decimated traces, its block and its height
CANDIDATE = np.dtype([("row", "i4"), ("block", "i4"), ("height", "f4")])


@compiled
def tallest_in_crowds(
    index: PeakIndex, span_bits: int, min_crowd: float, crowds: Int32s, tallest: Records
) -> int:
    """List the tallest peak of each span of 2 ** span_bits samples, if it is tall and in a crowd.

    Its crowd is the peaks of its sign in its span and the two beside. `crowds`, (spans + 2) x sides,
    and `tallest`, a CANDIDATE for each span, must be zero. Return how many are listed.
    """
    for i in range(len(index.peaks)):
        peak = index.peaks[i]
        span = unsigned(peak.position >> span_bits)
        crowds[span + unsigned(1), unsigned(peak.height > 0)] += 1
        if abs(peak.height) > max(abs(tallest[span].height), ARTIFACTS.common_min_height_sd):
            tallest[span].row, tallest[span].height = peak.position, peak.height
    n = 0
    for span in range(len(tallest)):
        position, height = tallest[span].row, tallest[span].height
        side = int(height > 0)
        crowd = crowds[span, side] + crowds[span + 1, side] + crowds[span + 2, side]
        if height and crowd >= min_crowd:
            row = (position + index.stride // 2) // index.stride
            tallest[n].row = min(row, index.decimated.shape[1] - 1)
            tallest[n].block, tallest[n].height = block_at(index, float(position)), height
            n += 1
    return n


@brief
def drop_peaks(index: PeakIndex, intervals: Int64s) -> None:
    """Give the peaks within some pairs of positions a height of 0, which no search looks at."""
    for k in range(len(intervals)):
        start, stop = intervals[k, 0], intervals[k, 1]
        for tile in range(len(index.decimated)):
            for j in peaks_between(index, tile, start, stop):
                index.peaks[j].height *= not start <= index.peaks[j].position < stop


@brief
def lower_by_leftover(index: PeakIndex, cycle: Cycle) -> None:
    index, cycle = borrowed((index, cycle))
    for i in range(len(index.peaks)):
        peak = index.peaks[i]
        share = leftover_at(cycle, index.first + peak.position, peak.channel) / peak.value
        peak.height *= math.sqrt(max(1 - share * share, 0.0))
