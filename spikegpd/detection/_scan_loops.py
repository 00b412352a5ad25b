"""The one pass over the samples: filter, measure the noise, and list the peaks.

Work goes by block and by tile of eight channels, which fits in the processor's cache. A block is
filtered with margins and no memory, so neither chunking nor threads can change its result.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from spikegpd import _simd as simd
from spikegpd._jit import compiled, inner, variable
from spikegpd._types import Array
from spikegpd.calibration import FLOOR, LOWEST, MIN_STEPS, SPARSE
from spikegpd.preprocessing import (
    BlockSizes,
    Source,
    apply_mask,
    block_noise,
    filter_block,
    new_scratch,
)

#: A neighbour this many times as high makes a peak its copy.
CLEARLY = 1.05
#: A peak as the scan lists it, in stored units
FOUND = np.dtype([("row", "i4"), ("channel", "i4"), ("value", "f4")])
#: Tiles that share cache lines, and so take each block in turn
GROUP = 4


class Measures(NamedTuple):
    """What a scan fills in. An empty array is not wanted."""

    noise: Array  # blocks x channels; NaN where too little is left
    lowest: Array  # blocks x channels: the noise level that decided which peaks are listed
    quantum: Array  # blocks x channels: the smallest change between samples
    thinned: Array  # tiles x every stride-th sample x lanes, in bfloat16; it ends with the stretch
    traces: Array  # length x channels; NaN where masked


@inner
def _extrema(x: Array, sizes: BlockSizes, n: int, floors: Array, hits: Array) -> int:
    """Put into `hits` each row with an extremum beyond the floor, and below it a bit for each lane.

    The second of the two `floors` holds in one piece of every SPARSE.
    """
    n_hits, left = 0, sizes.left
    value = simd.load(x, left * 8)
    # Two blocks differ a little at their border, and must not both pass over a peak there.
    before = simd.load(x, left * 8 - 8) * simd.splat(0.95)
    for first in range(0, n, sizes.piece):
        limit = simd.load(floors, 8 * (first // sizes.piece % SPARSE == SPARSE // 2))
        # without a branch, which would often be mispredicted
        for row in range(left + first, left + min(first + sizes.piece, n)):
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
                peaks[count].row, peaks[count].channel = row + shift, channel + lane
                peaks[count].value = x[row, lane]
            count, found = count + (higher & rivals[channel + lane] == 0), found & (found - 1)
    return count


@inner
def _thin(x: Array, sizes: BlockSizes, n: int, out: Array) -> None:
    for i in range(-(-n // sizes.stride)):
        simd.store_bfloat16(out, i * 8, simd.load(x, (sizes.left + i * sizes.stride) * 8))


@compiled
def scan(
    source: Source,
    sizes: BlockSizes,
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
    work, small = new_scratch(sizes, source.length), np.zeros((3, 8), np.float32)
    x, mask, quantum = work.filtered, work.mask, work.quantum
    weight, floor, low_floor = small[0], small[1], small[2]
    hits, pieces = np.empty(len(x), np.int32), np.empty((2 * len(work.energy) + 4, 8), np.float32)
    lowest = np.empty(source.n_channels, np.float32)
    n_peaks = n_masks = variable(0)
    lead = measures.thinned.shape[1] + source.length // -sizes.stride
    measuring = len(measures.noise) > 0
    for group in range(tiles[0], tiles[1], GROUP):
        last, kept = min(group + GROUP, tiles[1]), (n_peaks, n_masks)
        channels = range(8 * group, min(8 * last, source.n_channels))
        for c in channels:
            lowest[c] = math.inf
        for _ in range(2):
            n_peaks, n_masks = kept
            for job in range(-(-source.length // sizes.block) * (last - group)):
                block, tile = job // (last - group), group + job % (last - group)
                start, channel = block * sizes.block, 8 * tile
                n, lanes = (
                    min(sizes.block, source.length - start),
                    min(8, source.n_channels - channel),
                )
                thinned = measures.thinned[tile, lead + start // sizes.stride :]
                masked = filter_block(
                    source, sizes, coefficients, source.first + start, n, channel, work, thinned
                )
                if measuring:
                    block_noise(
                        work.energy,
                        mask,
                        masked,
                        n,
                        sizes,
                        pieces,
                        measures.noise[block][channel : channel + lanes],
                    )
                simd.store(floor, 0, simd.splat(math.inf))
                simd.store(low_floor, 0, simd.splat(math.inf))
                for lane in range(lanes):
                    c = channel + lane
                    floor[lane] = low_floor[lane] = floor_cap[c]
                    if measuring:
                        if measures.noise[block, c] < lowest[c]:
                            lowest[c] = measures.noise[block, c]
                        level = lowest[c] if lowest[c] < math.inf else 0.0
                        measures.lowest[block, c], measures.quantum[block, c] = level, quantum[lane]
                        steps = MIN_STEPS * quantum[lane]
                        floor[lane] = min(
                            steps if steps > 5 * level else floor_ratio * level, floor_cap[c]
                        )
                        coarse = steps > 5 * level
                        low_floor[lane] = floor[lane] * (1.0 if coarse else LOWEST / FLOOR)
                    weight[lane] = signs[c] / floor[lane] if floor[lane] > 0 else 0.0
                    if masked >> lane & 1:
                        n_masks = apply_mask(
                            x, mask, lane, sizes.left, n, start, channel, masks, n_masks
                        )
                found = hits[: _extrema(x, sizes, n, small[1:], hits)]
                n_peaks = _list_peaks(
                    x, found, weight, rivals, start - sizes.left, channel, peaks, n_peaks
                )
                if masked:
                    _thin(x, sizes, n, thinned)
                for i in range(n if len(measures.traces) else 0):
                    for lane in range(lanes):
                        measures.traces[start + i, channel + lane] = x[sizes.left + i, lane]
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
