"""The one pass over the samples: filter, measure the noise, and list the peaks.

Work goes by block and by tile of eight channels, which fits in the processor's cache. A block is
filtered with margins and no memory, so neither chunking nor threads can change its result.
"""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._jit import compiled, inner, variable
from spikegpd._types import Array
from spikegpd.detection import _damage
from spikegpd.detection import _simd as simd
from spikegpd.detection._block import Shape, Source, filter_block
from spikegpd.detection._medians import select

#: The lower quartile of the RMS of 2 ms pieces is about this share of a Gaussian noise's SD.
QUARTILE_TO_SD = 0.8
MIN_PIECES = 12
#: A peak must span this many quantisation steps.
MIN_STEPS = 1.25


class Measures(NamedTuple):
    """What a scan fills in. An empty array is not wanted."""

    noise: Array  # blocks x channels; NaN where too little is left
    lowest: Array  # blocks x channels: the noise level that decided which peaks are listed
    quantum: Array  # blocks x channels: the smallest change between samples
    samples: Array  # tiles x blocks x every stride-th filtered sample x lanes; NaN where masked
    traces: Array  # length x channels; NaN where masked


@inner
def _noise(
    x: Array, mask: Array, damaged: int, n: int, shape: Shape, line: Array, out: Array
) -> None:
    """Each lane's noise, from the quieter pieces of the block: spikes hardly move it."""
    pieces = n // shape.piece
    energy = np.empty((pieces, 8), np.float32)
    for piece in range(pieces):
        total, first = simd.splat(0), shape.left + piece * shape.piece
        for row in range(first, first + shape.piece):
            value = simd.load(x, row * 8)
            total = total + value * value
        simd.store(energy, piece * 8, total)
    for lane in range(len(out)):
        count = 0
        for piece in range(pieces):
            line[count], whole = energy[piece, lane], True
            if damaged >> lane & 1:
                first = shape.left + piece * shape.piece
                for row in range(first, first + shape.piece):
                    if mask[lane, row] and not _damage.is_brief(mask[lane], row):
                        whole = False
                        break
            count += whole
        out[lane] = math.nan
        if count >= MIN_PIECES:
            quartile = select(line, count, count // 4)
            if quartile > 0:
                out[lane] = math.sqrt(quartile / shape.piece) / QUARTILE_TO_SD


@inner
def _list_peaks(
    x: Array, left: int, n: int, floor: Array, start: int, channel: int, peaks: Array, count: int
) -> int:
    """Append the extrema beyond `floor` as sample, channel and value, while there is room."""
    limit = simd.load(floor, 0)
    for row in range(left, left + n):
        value = simd.load(x, row * 8)
        found = simd.greater(simd.absolute(value), limit)
        if found:
            square = value * value
            # Two blocks differ a little at their border, and must not both pass over a peak there.
            before = simd.load(x, row * 8 - 8) * simd.splat(0.95 if row == left else 1.0)
            found &= ~simd.greater(value * before, square)
            found &= ~simd.greater(value * simd.load(x, row * 8 + 8), square)
            lane = 0
            while found:
                if found & 1:
                    if count < len(peaks):
                        peaks[count, 0], peaks[count, 1] = start + row - left, channel + lane
                        peaks[count, 2] = x[row, lane]
                    count += 1
                found, lane = found >> 1, lane + 1
    return count


@inner
def _apply_mask(
    x: Array,
    mask: Array,
    lane: int,
    left: int,
    n: int,
    start: int,
    channel: int,
    out: Array,
    count: int,
) -> int:
    """Make a lane's masked samples NaN, and append them as start, stop, channel and reason."""
    begun = left
    for row in range(left, left + n):
        reason = mask[lane, row]
        if reason:
            x[row, lane] = math.nan
        if row + 1 == left + n or mask[lane, row + 1] != reason:
            if reason and count < len(out):
                out[count, 0], out[count, 1] = start + begun - left, start + row + 1 - left
                out[count, 2], out[count, 3] = channel + lane, reason
            count, begun = count + (reason != 0), row + 1
    return count


@compiled
def scan(
    source: Source,
    shape: Shape,
    coefficients: Array,
    tiles: tuple[int, int],
    floor_ratio: float,
    floor_cap: Array,
    measures: Measures,
    peaks: Array,
    masks: Array,
) -> tuple[int, int]:
    """Scan a range of tiles. Return how many peaks and masks there are, even beyond the room.

    Peaks are listed beyond `floor_ratio` times the lowest noise so far, or beyond `floor_cap` if
    that is lower. Where no noise is measured, the cap alone decides.
    """
    total = shape.left + min(shape.block, source.length) + shape.right
    x, line = np.empty((total, 8), np.float32), np.empty(total, np.float32)
    mask, small = np.empty((8, total), np.uint8), np.empty((3, 8), np.float32)
    quantum, floor, lowest = small[0], small[1], small[2]
    n_peaks = n_masks = variable(0)
    measuring = len(measures.noise) > 0
    for tile in range(tiles[0], tiles[1]):
        channel, kept = tile * 8, (n_peaks, n_masks)
        lanes = min(8, source.n_channels - channel)
        simd.store(lowest, 0, simd.splat(math.inf))
        for _ in range(2):
            n_peaks, n_masks = kept
            for block in range(-(-source.length // shape.block)):
                start = block * shape.block
                n = min(shape.block, source.length - start)
                damaged = filter_block(
                    source,
                    shape,
                    coefficients,
                    source.first + start,
                    n,
                    channel,
                    x,
                    mask,
                    line,
                    quantum,
                )
                if measuring:
                    noise = measures.noise[block][channel : channel + lanes]
                    _noise(x, mask, damaged, n, shape, line, noise)
                simd.store(floor, 0, simd.splat(math.inf))
                for lane in range(lanes):
                    c = channel + lane
                    floor[lane] = floor_cap[c]
                    if measuring:
                        if measures.noise[block, c] < lowest[lane]:
                            lowest[lane] = measures.noise[block, c]
                        level = lowest[lane] if lowest[lane] < math.inf else 0.0
                        measures.lowest[block, c], measures.quantum[block, c] = level, quantum[lane]
                        steps = MIN_STEPS * quantum[lane]
                        usual = steps if steps > 5 * level else floor_ratio * level
                        floor[lane] = min(usual, floor_cap[c])
                    if damaged >> lane & 1:
                        n_masks = _apply_mask(
                            x, mask, lane, shape.left, n, start, channel, masks, n_masks
                        )
                n_peaks = _list_peaks(x, shape.left, n, floor, start, channel, peaks, n_peaks)
                if measuring:
                    out = measures.samples[tile, block]
                    for i in range(len(out)):
                        row = shape.left + min(i * shape.stride, n - 1)
                        beyond = simd.splat(0.0 if i * shape.stride < n else math.nan)
                        simd.store(out, i * 8, simd.load(x, row * 8) + beyond)
                for i in range(n if len(measures.traces) else 0):
                    for lane in range(lanes):
                        measures.traces[start + i, channel + lane] = x[shape.left + i, lane]
            # A burst in the first block hid its own peaks if the later blocks are far quieter.
            hidden = False
            for lane in range(lanes if measuring else 0):
                hidden |= lowest[lane] < 0.7 * measures.lowest[0, channel + lane]
            if not hidden:
                break
    return n_peaks, n_masks
