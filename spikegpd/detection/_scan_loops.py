"""The one pass over the samples: filter, measure the noise, and list the peaks.

Work goes by block and by tile of eight channels, which fits in the processor's cache. A block is
filtered with margins and no memory, so neither chunking nor threads can change its result.
"""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import compiled, inner, unsigned, variable
from spikegpd._support.simd import ALL_LANES, LANES
from spikegpd._support.types import Array
from spikegpd.calibration import FLOOR, LOWEST, MIN_STEPS, SPARSE
from spikegpd.preprocessing import (
    GROUP,
    BlockSizes,
    Source,
    apply_mask,
    block_noise,
    filter_block,
    load_block,
    new_scratch,
    thin,
)

#: A neighbour this many times as high makes a peak its copy.
CLEARLY = 1.05
#: A peak as the scan lists it, in stored units
FOUND = np.dtype([("row", "i4"), ("channel", "i4"), ("value", "f4")])
#: A signal is coarse if the least peak that its steps allow is so many times its noise.
COARSE = 5.0
#: A stretch is scanned again if its noise falls to this share of the first block's.
QUIETER = 0.7


class Measures(NamedTuple):
    """What a scan fills in. An empty array is not wanted."""

    noise: Array  # blocks x channels; NaN where too little is left
    lowest: Array  # blocks x channels: the noise level that decided which peaks are listed
    quantum: Array  # blocks x channels: the smallest change between samples
    thinned: Array  # tiles x every stride-th sample x lanes, in bfloat16; it ends with the stretch
    traces: Array  # length x channels; NaN where masked


class Lanes(NamedTuple):
    """What each lane of the block at hand holds."""

    start: Array  # its first row in the stretch
    channel: Array
    rivals: Array  # a bit for each lane that holds a neighbour
    noise: Array
    weight: Array  # from a value to a multiple of the floor, in the sign of the signal
    floors: Array  # two rows, as `_floors` gives them


@inner
def _extrema(x: Array, sizes: BlockSizes, n: int, floors: Array, hits: Array) -> int:
    """Put into `hits` each row with an extremum beyond the floor, and below it a bit for each lane.

    The second of the two `floors` holds in one piece of every SPARSE.
    """
    n_beyond = n_hits = 0
    left = sizes.left
    # Both loops do without a branch, which would often be mispredicted.
    for first in range(0, n, sizes.piece):
        limit = simd.load(floors, 8 * (first // sizes.piece % SPARSE == SPARSE // 2))
        for row in range(left + first, left + min(first + sizes.piece, n)):
            beyond = simd.greater(simd.absolute(simd.load(x, row * 8)), limit)
            hits[unsigned(n_beyond)] = row << LANES | beyond
            n_beyond += beyond != 0
    for hit in hits[:n_beyond]:
        row = hit >> LANES
        value, before = simd.load(x, row * 8), simd.load(x, row * 8 - 8)
        if row == left:  # two blocks differ a little, and must not both pass over a peak here
            before = before * simd.splat(0.95)
        rival = simd.larger(value * simd.load(x, row * 8 + 8), simd.splat(0))
        found = hit & ~simd.greater(simd.larger(value * before, rival), value * value)
        hits[unsigned(n_hits)] = found
        n_hits += found & ALL_LANES != 0
    return n_hits


@inner
def _list_peaks(x: Array, hits: Array, lanes: Lanes, left: int, peaks: Array, count: int) -> int:
    """Append the hits as sample, channel and value, while there is room.

    On a dense probe most are a spike's copies, and are dropped here for a clearly higher neighbour.
    """
    weights = simd.load(lanes.weight, 0)
    for hit in hits:
        row, found = hit >> LANES, hit & ALL_LANES
        heights = simd.load(x, row * LANES) * weights
        while found:
            lane = unsigned(simd.lowest_bit(found))
            value = x[unsigned(row), lane]
            own = value * lanes.weight[lane]
            higher = simd.greater(heights * simd.splat(own), simd.splat(CLEARLY * own * own))
            if count < len(peaks):
                peak = peaks[unsigned(count)]
                peak.row, peak.channel = lanes.start[lane] + row - left, lanes.channel[lane]
                peak.value = value
            count += higher & lanes.rivals[lane] == 0
            found &= found - 1
    return count


@inner
def _floors(level: float, quantum: float, ratio: float, cap: float) -> tuple[float, float]:
    """From where peaks are listed, and from where in one piece of every SPARSE."""
    steps = MIN_STEPS * quantum
    if steps > COARSE * level:
        return min(steps, cap), min(steps, cap)
    floor = np.float32(min(ratio * level, cap))
    return float(floor), float(floor * (LOWEST / FLOOR))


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
    work = new_scratch(sizes, source.length)
    pieces = np.empty((2 * len(work.energy) + 4, LANES), np.float32)
    hits, lowest = np.empty(len(work.line), np.int64), np.empty(source.n_channels, np.float32)
    whole, real = np.empty((3, LANES), np.int64), np.empty((4, LANES), np.float32)
    lanes = Lanes(whole[0], whole[1], whole[2], real[0], real[1], real[2:])
    n_peaks = n_masks = variable(0)
    lead = measures.thinned.shape[1] + source.length // -sizes.stride
    measuring, length = len(measures.noise) > 0, source.length // source.parts
    for group in range(tiles[0], tiles[1], GROUP):
        last, kept = min(group + GROUP, tiles[1]), (n_peaks, n_masks)
        channels = range(LANES * group, min(LANES * last, source.n_channels))
        for c in channels:
            lowest[c] = math.inf
        for _ in range(variable(2)):
            n_peaks, n_masks = kept
            for job in range(-(-length // sizes.block) * (last - group)):
                start, tile = job // (last - group) * sizes.block, group + job % (last - group)
                n, first = min(sizes.block, length - start), LANES * tile
                width = min(LANES, source.n_channels - first)
                used = width * source.parts
                if tile == group:
                    load_block(source, sizes, source.first + start, n, group, last, work)
                x = work.signals[tile - group]
                masked = filter_block(
                    source, sizes, coefficients, source.first + start, n, first, x, work
                )
                for turn in range(1 + (masked != 0)):  # once more to bring the masks into `thinned`
                    for lane in range(used if turn else 0):
                        if masked >> lane & 1:
                            at, c = start + lane // width * length, first + lane % width
                            n_masks = apply_mask(
                                x, work.mask, lane, sizes.left, n, at, c, masks, n_masks
                            )
                    for part in range(source.parts):
                        row = lead + (start + part * length) // sizes.stride
                        thin(x, sizes, n, part * width, work, measures.thinned[tile, row:])
                    if measuring and turn == 0:
                        block_noise(
                            work.energy, work.mask, masked, n, sizes, pieces, lanes.noise[:used]
                        )
                for lane in range(LANES):
                    lanes.floors[0, lane] = lanes.floors[1, lane] = math.inf
                    lanes.weight[lane] = 0
                for lane in range(used):
                    part, c = lane // width, first + lane % width
                    lanes.start[lane], lanes.channel[lane] = start + part * length, c
                    lanes.rivals[lane] = rivals[c] << part * width
                    floor = low_floor = floor_cap[c]
                    if measuring:
                        block = lanes.start[lane] // sizes.block
                        if lanes.noise[lane] < lowest[c]:
                            lowest[c] = lanes.noise[lane]
                        level = lowest[c] if lowest[c] < math.inf else 0.0
                        measures.noise[block, c] = lanes.noise[lane]
                        measures.lowest[block, c] = level
                        measures.quantum[block, c] = work.quantum[lane]
                        floor, low_floor = _floors(level, work.quantum[lane], floor_ratio, floor)
                    lanes.floors[0, lane], lanes.floors[1, lane] = floor, low_floor
                    lanes.weight[lane] = signs[c] / lanes.floors[0, lane] if floor > 0 else 0.0
                found = hits[: _extrema(x, sizes, n, lanes.floors, hits)]
                n_peaks = _list_peaks(x, found, lanes, sizes.left, peaks, n_peaks)
                for i in range(n if len(measures.traces) else 0):
                    for lane in range(used):
                        at = lanes.start[lane] + i
                        measures.traces[at, lanes.channel[lane]] = x[sizes.left + i, lane]
            # A burst in the first block hid its own peaks if the later blocks are far quieter.
            again = False
            for c in channels:
                if measuring and lowest[c] < QUIETER * measures.lowest[0, c]:
                    again = True
                else:
                    lowest[c] = math.inf
            if not again:
                break
    return n_peaks, n_masks
