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


@inlined
def _key(channel: int, position: int, n_bins: int) -> int:
    """The place of a peak's tile and time bin in `bin_starts`."""
    return (channel >> LANE_BITS) * n_bins + (position >> TIME_BIN_BITS)


@inlined
def _take_place(starts: Int32s, key: int) -> int:
    """The next free place in a bin, while its start is kept one item on."""
    place = starts[unsigned(key + 1)]
    starts[unsigned(key + 1)] = place + 1
    return unsigned(place)


@inlined
def _fill_tables(
    noise_and_floor: tuple[Float64s, Float64s],
    gains: Float64s,
    polarity: int,
    to_height: Float32s,
    floors: Float64s,
) -> None:
    """Fill `to_height`, and `floors`, blocks x channels x 4: the magnitude from which a peak counts.

    The four are for a negative and a positive value, and the same where low peaks are sampled.
    """
    noise, floor = noise_and_floor
    for block in range(len(noise)):
        for channel in range(len(gains)):
            if noise[block, channel] > 0:
                to_height[block, channel] = math.copysign(1 / noise[block, channel], gains[channel])
            for side in range(2):
                height = (2 * side - 1) * to_height[block, channel]
                counts = height != 0 and polarity * height >= 0
                least = floor[block, channel] if counts else math.inf
                floors[block, channel, side] = least
                floors[block, channel, 2 + side] = least * LOW_FLOOR_FRACTION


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
    and have the sign `polarity`, if that is not 0. `keys` is scratch, with an item for each listed peak.
    """
    to_height, lead = index.to_height, index.block_start
    starts, n_bins = index.bin_starts, index.n_bins
    floors, last_block = np.empty((len(to_height), len(gains), 4)), len(to_height) - 1
    _fill_tables(noise_and_floor, gains, polarity, to_height, floors)
    dropped = len(index.decimated) * n_bins  # the key of the peaks that do not count
    # Counts go two places on, so that each bin's start ends up in its own place after the filing.
    for i in range(len(carried)):
        starts[_key(carried[i].channel, carried[i].position, n_bins) + 2] += 1
    for i in range(len(listed)):
        new = listed[i]
        block, kind = min(new.block, last_block), 2 * new.is_sampled + (new.value > 0)
        counts = abs(new.value) >= floors[unsigned(block), unsigned(new.channel), unsigned(kind)]
        keys[i] = dropped + counts * (_key(new.channel, lead + new.row, n_bins) - dropped)
        starts[unsigned(keys[i] + 2)] += 1
    total = 0
    for k in range(len(starts)):
        total += starts[k]
        starts[k] = total
    for i in range(len(carried)):
        key = _key(carried[i].channel, carried[i].position, n_bins)
        index.peaks[_take_place(starts, key)] = carried[i]
    for i in range(len(listed)):
        new, peak = listed[i], index.peaks[_take_place(starts, keys[i])]
        factor = to_height[unsigned(min(new.block, last_block)), unsigned(new.channel)]
        peak.position, peak.channel = lead + new.row, new.channel
        peak.value, peak.height = new.value, new.value * factor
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
