"""The one pass over the samples: filter, measure the noise, and list the peaks.

Work goes by block and by tile of eight channels, which fits in the processor's cache. A block is
filtered with margins and no memory, so neither chunking nor threads can change its result.
`x` is one block of one tile with its margins, as rows x lanes. All values are in stored units.
"""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, compiled, inlined, inner, unsigned
from spikegpd._support.simd import ALL_LANES, LANES
from spikegpd._support.types import BFloat16s, Float32s, Float64s, Int64s, Records
from spikegpd.calibration import CALIBRATION, LOW_FLOOR_FRACTION, samples_low_peaks
from spikegpd.detection.peaks._parameters import PEAKS
from spikegpd.preprocessing import (
    BlockSizes,
    Filter,
    Scratch,
    Source,
    apply_mask,
    block_noise,
    decimate,
    filter_block,
    load_block,
)

#: A peak as the scan lists it. Its `row` counts from the start of the scanned samples.
LISTED_PEAK = np.dtype([("row", "i4"), ("channel", "i4"), ("value", "f4")])


class Listing(NamedTuple):
    """Which extrema are listed as peaks."""

    #: The floor is this many times the lowest noise level that a channel has shown in this scan.
    floor_sd: float
    #: By channel: the floor is never higher than this. Where no noise is measured, this is the floor.
    max_floor: Float64s
    #: By channel: a bit for each lane of its tile that holds a neighbour
    rivals: Int64s
    #: By channel: the sign of its gain
    signs: Float64s


class Measures(NamedTuple):
    """What a scan fills in besides peaks and masks. An array without rows is not wanted."""

    #: Blocks x channels: the noise SD, or NaN where too little is unmasked
    noise: Float32s
    #: Blocks x channels: the noise level that set the floor
    listing_level: Float32s
    #: Blocks x channels: the smallest change between two samples
    quantisation_step: Float32s
    #: Tiles x rows x lanes: the decimated traces, NaN where masked. The scan fills the last rows.
    decimated: BFloat16s
    #: Samples x channels: the filtered traces, NaN where masked
    traces: Float32s


class Lanes(NamedTuple):
    """What each lane of the block at hand holds. Each array has an item for each lane."""

    #: The row of its first sample, from the start of the scanned samples
    start: Int64s
    channel: Int64s
    #: A bit for each lane that holds a neighbour
    rivals: Int64s
    noise: Float32s
    #: The factor from a value to a multiple of the floor, with the sign of the gain
    weight: Float32s
    #: Two rows: the floor, and the lower floor of the pieces in which low peaks are sampled
    floors: Float32s

    @classmethod
    def empty(cls) -> "Lanes":
        whole, real = np.empty((3, LANES), np.int64), np.empty((4, LANES), np.float32)
        return cls(whole[0], whole[1], whole[2], real[0], real[1], real[2:])


@inner
def _find_extrema(x: Float32s, sizes: BlockSizes, n: int, floors: Float32s, hits: Int64s) -> int:
    """List each row that has an extremum beyond the floor, and return how many there are.

    A hit is the row, shifted to make room for a bit for each lane that has an extremum.
    Both loops do without a branch, which the processor would often mispredict.
    """
    n_beyond = n_hits = 0
    margin = sizes.margin_before
    for piece in range(-(-n // sizes.piece)):
        floor, first = simd.load(floors, LANES * samples_low_peaks(piece)), piece * sizes.piece
        for row in range(margin + first, margin + min(first + sizes.piece, n)):
            beyond = simd.greater(simd.absolute(simd.load(x, row * LANES)), floor)
            hits[unsigned(n_beyond)] = row << LANES | beyond
            n_beyond += beyond != 0
    for k in range(n_beyond):
        hit = hits[unsigned(k)]
        row = hit >> LANES
        value = simd.load(x, row * LANES)
        before, after = simd.load(x, (row - 1) * LANES), simd.load(x, (row + 1) * LANES)
        if row == margin:
            before = before * simd.splat(PEAKS.border_tolerance)
        # Times the value itself, a maximum and a minimum are both larger than what lies beside them.
        beside = simd.larger(value * before, simd.larger(value * after, simd.splat(0)))
        hit &= ~simd.greater(beside, value * value)
        hits[unsigned(n_hits)] = hit
        n_hits += hit & ALL_LANES != 0
    return n_hits


@inner
def _list_peaks(
    x: Float32s, margin: int, hits: Int64s, lanes: Lanes, peaks: Records, count: int
) -> int:
    """Append the hits to the `count` peaks so far, while there is room. Return the new count.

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
            limit = simd.splat(PEAKS.copy_height_ratio * own * own)
            higher = simd.greater(heights * simd.splat(own), limit)
            if count < len(peaks):
                peak = peaks[unsigned(count)]
                peak.row = lanes.start[lane] + row - margin
                peak.channel, peak.value = lanes.channel[lane], value
            count += higher & lanes.rivals[lane] == 0
            found &= found - 1
    return count


@inlined
def _assign_lanes(source: Source, tile: int, start: int, listing: Listing, lanes: Lanes) -> int:
    """Say which samples each lane holds in the block at `start`. Return how many lanes are used."""
    width = min(LANES, source.n_channels - LANES * tile)
    for lane in range(width * source.n_parts):
        part, channel = lane // width, LANES * tile + lane % width
        lanes.start[lane] = start + part * (source.length // source.n_parts)
        lanes.channel[lane] = channel
        lanes.rivals[lane] = listing.rivals[channel] << part * width
    return width * source.n_parts


@inlined
def _decimate_parts(
    x: Float32s,
    source: Source,
    sizes: BlockSizes,
    n: int,
    lanes: Lanes,
    work: Scratch,
    out: BFloat16s,
) -> None:
    """Decimate a block into `out`, which is rows x lanes and ends where the scanned samples do."""
    first_row = len(out) + source.length // -sizes.stride
    for lane in range(0, source.n_parts * source.n_channels, source.n_channels):
        row = first_row + lanes.start[lane] // sizes.stride
        decimate(x, sizes, n, lane, work.energy, out[row:])


@inlined
def _set_floors(
    n_lanes: int,
    block_samples: int,
    listing: Listing,
    quantisation_step: Float32s,
    lowest_noise: Float32s,
    lanes: Lanes,
    measures: Measures,
) -> None:
    """Record each lane's noise, and set its floor from the lowest noise of its channel so far."""
    for lane in range(LANES):
        lanes.floors[0, lane] = lanes.floors[1, lane] = math.inf
        lanes.weight[lane] = 0
    for lane in range(n_lanes):
        channel, block = lanes.channel[lane], lanes.start[lane] // block_samples
        floor = low_floor = listing.max_floor[channel]
        if len(measures.noise):
            if lanes.noise[lane] < lowest_noise[channel]:
                lowest_noise[channel] = lanes.noise[lane]
            level = lowest_noise[channel] if lowest_noise[channel] < math.inf else 0.0
            measures.noise[block, channel] = lanes.noise[lane]
            measures.listing_level[block, channel] = level
            measures.quantisation_step[block, channel] = quantisation_step[lane]
            least_peak = CALIBRATION.min_quantisation_steps * quantisation_step[lane]
            if least_peak > PEAKS.coarse_step_sd * level:
                floor = low_floor = min(least_peak, floor)
            else:
                floor = np.float32(min(listing.floor_sd * level, floor))
                low_floor = floor * LOW_FLOOR_FRACTION
        lanes.floors[0, lane], lanes.floors[1, lane] = floor, low_floor
        lanes.weight[lane] = listing.signs[channel] / lanes.floors[0, lane] if floor > 0 else 0.0


@compiled
def scan(
    source: Source,
    sizes: BlockSizes,
    band_pass: Filter,
    listing: Listing,
    tiles: tuple[int, int],
    lowest_noise: Float32s,
    scratch: tuple[Scratch, Lanes, Int64s],
    measures: Measures,
    peaks: Records,
    masks: Records,
) -> tuple[int, int]:
    """Scan up to TILES_A_LOAD tiles. Return the number of peaks and of masks, even beyond the room.

    `lowest_noise` has each channel's lowest noise level so far, or infinity, and is kept up to date.
    """
    source, listing, scratch, measures = borrowed((source, listing, scratch, measures))
    work, lanes, hits = scratch
    margin, part_length = sizes.margin_before, source.length // source.n_parts
    n_peaks = n_masks = 0
    for start in range(0, part_length, sizes.block):
        n, row = min(sizes.block, part_length - start), source.first + start
        load_block(source, sizes, row, n, tiles, work)
        for tile in range(tiles[0], tiles[1]):
            x, decimated = work.signals[tile - tiles[0]], measures.decimated[tile]
            n_lanes = _assign_lanes(source, tile, start, listing, lanes)
            masked = filter_block(source, sizes, band_pass, row, n, n_lanes, x, work)
            _decimate_parts(x, source, sizes, n, lanes, work, decimated)
            if len(measures.noise):
                block_noise(work, masked, n, sizes, lanes.noise[:n_lanes])
            if masked:  # only now, as brief dropouts count towards the noise as they were bridged
                block, reasons = x[margin : margin + n], work.reasons[:, margin:]
                for lane in range(n_lanes):
                    if masked >> lane & 1:
                        first, channel = lanes.start[lane], lanes.channel[lane]
                        n_masks = apply_mask(block, reasons, lane, first, channel, masks, n_masks)
                _decimate_parts(x, source, sizes, n, lanes, work, decimated)
            steps = work.quantisation_step
            _set_floors(n_lanes, sizes.block, listing, steps, lowest_noise, lanes, measures)
            n_hits = _find_extrema(x, sizes, n, lanes.floors, hits)
            n_peaks = _list_peaks(x, margin, hits[:n_hits], lanes, peaks, n_peaks)
            for i in range(n if len(measures.traces) else 0):
                for lane in range(n_lanes):
                    measures.traces[lanes.start[lane] + i, lanes.channel[lane]] = x[
                        margin + i, lane
                    ]
    return n_peaks, n_masks
