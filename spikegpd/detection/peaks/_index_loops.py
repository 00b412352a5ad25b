"""Peaks filed by tile and time, so that each meets only those near it, and the traces around them."""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import brief, inlined, unsigned
from spikegpd._support.simd import LANE_BITS, LANES
from spikegpd._support.types import BFloat16s, Float32s, Float64s, Int32s, Records
from spikegpd.calibration import LOW_FLOOR_FRACTION

#: Peaks are filed in time bins of 2 ** TIME_BIN_BITS samples.
TIME_BIN_BITS = 5
#: The last four fields are the state of the search for events, kept here so that one cache line serves.
PEAK = np.dtype(
    [
        ("position", "i4"),  # in samples from `PeakIndex.first`
        ("channel", "i4"),
        ("value", "f4"),  # in stored units
        ("height", "f4"),  # signed, in SDs of the local noise
        ("explained", "f4"),  # how much of the height's magnitude larger events account for
        ("variance", "f4"),  # of `explained`
        # The magnitude that is surely its own. It is 0 once the peak belongs to another's event, and
        # infinite if that event is timed on it.
        ("residual", "f4"),
        ("visited", "i4"),  # whether the search has reached it
    ]
)


class PeakIndex(NamedTuple):
    """The peaks and traces of one step, and of the end of the step before."""

    #: The sample at which the traces start. Positions count in samples from here.
    first: int
    #: The samples between two rows of `decimated`
    stride: int
    #: Tiles x rows x lanes, in stored units, and NaN where masked
    decimated: BFloat16s
    #: Blocks x lanes of all tiles: the factor from a stored value to a height, or 0 without signal
    to_height: Float32s
    #: The position of the first block, and the length of a block
    block_start: int
    block: int
    #: Records of PEAK, in order of tile and then of time bin
    peaks: Records
    #: The first peak of each time bin, tile after tile
    bin_starts: Int32s
    n_bins: int


@brief
def file_peaks(
    listed: Records,
    carried: Records,
    noise_and_floor: tuple[Float64s, Float64s],
    gains: Float64s,
    polarity: int,
    keys: Int32s,
    index: PeakIndex,
) -> int:
    """Fill the `index`, whose arrays are zero, by a counting sort. Return the number of peaks.

    `carried` are peaks of the step before. Of the `listed` ones, those count that reach the floor
    and have the sign `polarity`, if that is not 0. `keys` is scratch, with an item for each peak.
    """
    (noise, floor), to_height, starts = noise_and_floor, index.to_height, index.bin_starts
    for block in range(len(noise)):
        for channel in range(len(gains)):
            if noise[block, channel] > 0:
                to_height[block, channel] = math.copysign(1 / noise[block, channel], gains[channel])
    n_carried, lead, n_bins = len(carried), index.block_start, index.n_bins
    dropped = len(index.decimated) * n_bins  # the key of the peaks that do not count
    for i in range(n_carried):
        keys[i] = (carried[i].channel >> LANE_BITS) * n_bins + (
            carried[i].position >> TIME_BIN_BITS
        )
    for i in range(len(listed)):
        row, value = listed[i].row, listed[i].value
        at = unsigned(min(listed[i].block, len(noise) - 1)), unsigned(listed[i].channel)
        height = value * to_height[at]
        counts = abs(value) >= floor[at] * (LOW_FLOOR_FRACTION if listed[i].is_sampled else 1.0)
        counts &= (polarity * height >= 0) & (height != 0)
        key = (listed[i].channel >> LANE_BITS) * n_bins + (lead + row >> TIME_BIN_BITS)
        keys[n_carried + i] = key if counts else dropped
    # Counts go two places on, so that each bin's start ends up in its own place after the filing.
    for key in keys:
        starts[unsigned(key + 2)] += 1
    total = 0
    for k in range(len(starts)):
        total += starts[k]
        starts[k] = total
    for i in range(len(keys)):
        peak = index.peaks[unsigned(starts[unsigned(keys[i] + 1)])]
        starts[unsigned(keys[i] + 1)] += 1
        if i < n_carried:
            peak.position, peak.channel = carried[i].position, carried[i].channel
            peak.value, peak.height = carried[i].value, carried[i].height
        else:
            new = listed[unsigned(i - n_carried)]
            block = min(new.block, len(noise) - 1)
            peak.position, peak.channel, peak.value = lead + new.row, new.channel, new.value
            peak.height = new.value * to_height[unsigned(block), unsigned(new.channel)]
    return int(starts[dropped])


@brief
def copy_latest_peaks(index: PeakIndex, position: float, shift: int) -> Records:
    """The peaks from a position on, with their positions `shift` samples earlier."""
    starts, n_bins, room = index.bin_starts, index.n_bins, 0
    first_bin = min(max(int(position) >> TIME_BIN_BITS, 0), n_bins)
    for tile in range(len(index.decimated)):
        room += starts[(tile + 1) * n_bins] - starts[tile * n_bins + first_bin]
    latest, n = np.empty(room, PEAK), 0
    for tile in range(len(index.decimated)):
        for i in range(starts[tile * n_bins + first_bin], starts[(tile + 1) * n_bins]):
            latest[n] = index.peaks[i]
            latest[n].position -= shift
            n += index.peaks[i].position >= position
    return latest[:n]


@inlined
def peaks_between(index: PeakIndex, tile: int, low: float, high: float) -> range:
    """The indices of a tile's peaks from one position to another, and of a few beside them."""
    at, last = tile * index.n_bins, index.n_bins - 1
    first = min(max(int(low) >> TIME_BIN_BITS, 0), last)
    stop = min(max(int(high) >> TIME_BIN_BITS, 0), last) + 1
    return range(index.bin_starts[unsigned(at + first)], index.bin_starts[unsigned(at + stop)])


@inlined
def block_at(index: PeakIndex, position: float) -> int:
    block = int((position - index.block_start) / index.block)
    return min(max(block, 0), len(index.to_height) - 1)


@inlined
def stored_at(index: PeakIndex, channel: int, row: int) -> float:
    """One value of the decimated traces, and 0 where it is masked or beyond their ends."""
    if not 0 <= row < index.decimated.shape[1]:
        return 0.0
    tile, lane = unsigned(channel >> LANE_BITS), unsigned(channel & LANES - 1)
    value = simd.bfloat16(index.decimated[tile, unsigned(row), lane])
    return float(value) if value == value else 0.0
