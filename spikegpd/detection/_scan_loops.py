"""The one pass over the samples: filter, measure the noise, and list the peaks.

Work goes by block and by tile of eight channels, which fits in the processor's cache. A block is
filtered with margins and no memory, so neither chunking nor threads can change its result.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from spikegpd._jit import compiled, inner, variable
from spikegpd._types import Array
from spikegpd.detection import _damage
from spikegpd.detection import _simd as simd
from spikegpd.detection._block import Scratch, Shape, Source, filter_block

#: The lower quartile of the RMS of 2 ms pieces is about this share of a Gaussian noise's SD.
QUARTILE_TO_SD = 0.8
MIN_PIECES = 12
CLEARLY = 1.2
#: Tiles that share cache lines, and so take each block in turn
GROUP = 4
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
    x: Array, mask: Array, damaged: int, n: int, shape: Shape, lowest: Array, out: Array
) -> None:
    """Each lane's noise, from the quieter pieces of the block: spikes hardly move it."""
    pieces = n // shape.piece
    kept = pieces // 4 + 1
    energy, spoilt = lowest[kept], lowest[kept + 1]  # the rows before them are kept in order
    for k in range(kept):
        simd.store(lowest, k * 8, simd.splat(math.inf))
    simd.store(spoilt, 0, simd.splat(0))
    for piece in range(pieces):
        total, first = simd.splat(0), shape.left + piece * shape.piece
        for row in range(first, first + shape.piece):
            value = simd.load(x, row * 8)
            total = total + value * value
        if damaged:
            simd.store(energy, 0, total)
            for lane in range(8):
                for row in range(first, first + shape.piece * (damaged >> lane & 1)):
                    if mask[lane, row] and not _damage.is_brief(mask[lane], row):
                        energy[lane], spoilt[lane] = math.inf, spoilt[lane] + 1
                        break
            total = simd.load(energy, 0)
        for k in range(kept):
            held = simd.load(lowest, k * 8)
            simd.store(lowest, k * 8, simd.smaller(total, held))
            total = simd.larger(total, held)
    for lane in range(len(out)):
        count = pieces - int(spoilt[lane])
        quartile = lowest[count // 4, lane]
        usable = count >= MIN_PIECES and 0 < quartile < math.inf
        out[lane] = math.sqrt(quartile / shape.piece) / QUARTILE_TO_SD if usable else math.nan


@inner
def _extrema(x: Array, left: int, n: int, floor: Array, hits: Array) -> int:
    """Put into `hits` each row with an extremum beyond `floor`, and below it a bit for each lane."""
    n_hits = 0
    limit, value = simd.load(floor, 0), simd.load(x, left * 8)
    # Two blocks differ a little at their border, and must not both pass over a peak there.
    before = simd.load(x, left * 8 - 8) * simd.splat(0.95)
    for row in range(left, left + n):  # without a branch, which would often be mispredicted
        after = simd.load(x, row * 8 + 8)
        rival = simd.larger(value * before, simd.larger(value * after, simd.splat(0)))
        found = simd.greater(simd.absolute(value), limit) & ~simd.greater(rival, value * value)
        hits[n_hits] = row << 8 | found
        n_hits += found != 0
        before, value = value, after
    return n_hits


@inner
def _list_peaks(
    x: Array,
    hits: Array,
    weight: Array,
    rivals: Array,
    shift: int,
    channel: int,
    peaks: Array,
    count: int,
) -> int:
    """Append the hits as sample, channel and value, while there is room.

    On a dense probe most are a spike's copies, and are dropped here for a clearly higher neighbour.
    """
    weights = simd.load(weight, 0)
    for hit in hits:
        row, found = hit >> 8, hit & 255
        heights = simd.load(x, row * 8) * weights
        while found:
            lane = trailing_zeros(found)
            own = x[row, lane] * weight[lane]
            higher = simd.greater(heights * simd.splat(own), simd.splat(CLEARLY * own * own))
            if count < len(peaks):
                peaks[count, 0], peaks[count, 1] = row + shift, channel + lane
                peaks[count, 2] = x[row, lane]
            count, found = count + (higher & rivals[channel + lane] == 0), found & (found - 1)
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


@inner
def _thin(x: Array, shape: Shape, n: int, out: Array) -> None:
    for i in range(len(out)):
        inside = i * shape.stride < n
        value = (
            simd.load(x, (shape.left + i * shape.stride) * 8) if inside else simd.splat(math.nan)
        )
        simd.store(out, i * 8, value)


@compiled
def scan(
    source: Source,
    shape: Shape,
    coefficients: Array,
    rivals: Array,
    signs: Array,
    tiles: tuple[int, int],
    floor_ratio: float,
    floor_cap: Array,
    measures: Measures,
    peaks: Array,
    masks: Array,
) -> tuple[int, int]:
    """Scan a range of tiles. Return how many peaks and masks there are, even beyond the room.

    Peaks are listed beyond `floor_ratio` times the lowest noise so far, or beyond `floor_cap` if
    that is lower. Where no noise is measured, the cap alone decides. `rivals` has a bit for each
    neighbour in a channel's tile, and `signs` the sign of its gain.
    """
    total = shape.left + min(shape.block, source.length) + shape.right
    x, line = np.empty((total, 8), np.float32), np.empty(total, np.float32)
    mask, small = np.empty((9, max(total, 32)), np.uint8), np.zeros((3, 8), np.float32)
    quantum, floor, weight = small[0], small[1], small[2]
    work = Scratch(np.empty((total, 8), np.float32), x, mask, line, quantum)
    hits, pieces = (
        np.empty(total, np.int32),
        np.empty((shape.block // shape.piece + 3, 8), np.float32),
    )
    lowest = np.empty(source.n_channels, np.float32)
    n_peaks = n_masks = variable(0)
    measuring = len(measures.noise) > 0
    for group in range(tiles[0], tiles[1], GROUP):
        last, kept = min(group + GROUP, tiles[1]), (n_peaks, n_masks)
        channels = range(8 * group, min(8 * last, source.n_channels))
        for c in channels:
            lowest[c] = math.inf
        for _ in range(2):
            n_peaks, n_masks = kept
            for job in range(-(-source.length // shape.block) * (last - group)):
                block, tile = job // (last - group), group + job % (last - group)
                start, channel = block * shape.block, 8 * tile
                n, lanes = (
                    min(shape.block, source.length - start),
                    min(8, source.n_channels - channel),
                )
                damaged = filter_block(
                    source, shape, coefficients, source.first + start, n, channel, work
                )
                if measuring:
                    _noise(
                        x,
                        mask,
                        damaged,
                        n,
                        shape,
                        pieces,
                        measures.noise[block][channel : channel + lanes],
                    )
                simd.store(floor, 0, simd.splat(math.inf))
                for lane in range(lanes):
                    c = channel + lane
                    floor[lane] = floor_cap[c]
                    if measuring:
                        if measures.noise[block, c] < lowest[c]:
                            lowest[c] = measures.noise[block, c]
                        level = lowest[c] if lowest[c] < math.inf else 0.0
                        measures.lowest[block, c], measures.quantum[block, c] = level, quantum[lane]
                        steps = MIN_STEPS * quantum[lane]
                        floor[lane] = min(
                            steps if steps > 5 * level else floor_ratio * level, floor_cap[c]
                        )
                    weight[lane] = signs[c] / floor[lane] if floor[lane] > 0 else 0.0
                    if damaged >> lane & 1:
                        n_masks = _apply_mask(
                            x, mask, lane, shape.left, n, start, channel, masks, n_masks
                        )
                found = hits[: _extrema(x, shape.left, n, floor, hits)]
                n_peaks = _list_peaks(
                    x, found, weight, rivals, start - shape.left, channel, peaks, n_peaks
                )
                if measuring:
                    _thin(x, shape, n, measures.samples[tile, block])
                for i in range(n if len(measures.traces) else 0):
                    for lane in range(lanes):
                        measures.traces[start + i, channel + lane] = x[shape.left + i, lane]
            # A burst in the first block hid its own peaks if the later blocks are far quieter.
            again = False
            for c in channels:
                if measuring and lowest[c] < 0.7 * measures.lowest[0, c]:
                    again = True
                else:
                    lowest[c] = math.inf
            if not again:
                break
    return n_peaks, n_masks
