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
from spikegpd._support.types import BFloat16s, Float32s, Float64s, Int64s, Records, UInt8s
from spikegpd.calibration import CALIBRATION, LOW_FLOOR_FRACTION, samples_low_peaks
from spikegpd.detection.peaks._parameters import PEAKS
from spikegpd.preprocessing import (
    TILES_A_LOAD,
    BlockSizes,
    Filter,
    Scratch,
    Source,
    apply_mask,
    block_noise,
    decimate,
    filter_block,
    lasting_level,
    load_block,
)

SMALLEST_FLOAT32 = float(np.finfo(np.float32).tiny)
#: A peak as the scan lists it
LISTED_PEAK = np.dtype(
    [
        ("row", "i4"),  # from the start of the scanned samples
        ("value", "f4"),
        ("channel", "i4"),
        ("block", "i2"),
        ("is_sampled", "i2"),  # whether it lies in a piece in which low peaks count
    ]
)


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
    #: Blocks x channels: the highest RMS that lasts longer than a spike
    lasting: Float32s
    #: Tiles x rows x lanes: the decimated traces, NaN where masked. The scan fills the last rows.
    decimated: BFloat16s
    #: Samples x channels: the filtered traces, NaN where masked
    traces: Float32s


class Lanes(NamedTuple):
    """What each lane of the block at hand holds. Each array has an item for each lane."""

    #: The row of its first sample, from the start of the scanned samples
    start: Int64s
    block: Int64s
    channel: Int64s
    #: A bit for each lane that holds a neighbour
    rivals: Int64s
    noise: Float32s
    lasting: Float32s
    #: The factor from a value to a multiple of the floor, with the sign of the gain
    weight: Float32s
    #: Two rows: the floor, and the lower floor of the pieces in which low peaks are sampled
    floors: Float32s
    #: For each channel of the tiles that are loaded: its lowest noise level so far, or infinity
    lowest_noise: Float32s

    @classmethod
    def empty(cls) -> "Lanes":
        whole, real = (
            np.empty((4, LANES), np.int64),
            np.empty((5 + TILES_A_LOAD, LANES), np.float32),
        )
        return cls(
            whole[0],
            whole[1],
            whole[2],
            whole[3],
            real[0],
            real[1],
            real[2],
            real[3:5],
            real[5:].ravel(),
        )


@inner
def _find_extrema(x: Float32s, sizes: BlockSizes, n: int, floors: Float32s, hits: Int64s) -> int:
    """List each row that has an extremum beyond the floor, and return how many there are.

    A hit is the row, shifted to make room for a bit for each lane that has an extremum.
    The loop does without a branch, which the processor would often mispredict.
    """
    n_hits, margin = 0, sizes.margin_before
    value = simd.load(x, margin * LANES)
    # Times a value itself, a maximum and a minimum are both larger than the values beside them.
    before = value * simd.load(x, (margin - 1) * LANES) * simd.splat(PEAKS.border_tolerance)
    for piece in range(-(-n // sizes.piece)):
        floor, first = simd.load(floors, LANES * samples_low_peaks(piece)), piece * sizes.piece
        least = simd.maximum(floor * floor, simd.splat(SMALLEST_FLOAT32))
        for row in range(margin + first, margin + min(first + sizes.piece, n)):
            following = simd.load(x, (row + 1) * LANES)
            after = value * following
            found = simd.at_least(value * value, simd.larger(before, simd.larger(after, least)))
            hits[unsigned(n_hits)] = row << LANES | found
            n_hits += found != 0
            value, before = following, after
    return n_hits


@inner
def _list_peaks(
    x: Float32s, sizes: BlockSizes, hits: Int64s, lanes: Lanes, peaks: Records, count: int
) -> int:
    """Append the hits to the `count` peaks so far, while there is room. Return the new count.

    On a dense probe most are a spike's copies, and are dropped here for a clearly higher neighbour.
    """
    weights, margin = simd.load(lanes.weight, 0), sizes.margin_before
    pieces_per_row = np.float32(1 / sizes.piece)  # a product is quicker than a division
    for hit in hits:
        row, found = hit >> LANES, hit & ALL_LANES
        heights = simd.load(x, row * LANES) * weights
        is_sampled = samples_low_peaks(
            int((np.float32(row - margin) + np.float32(0.5)) * pieces_per_row)
        )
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
                peak.block, peak.is_sampled = lanes.block[lane], is_sampled
            count += higher & lanes.rivals[lane] == 0
            found &= found - 1
    return count


@inlined
def _assign_lanes(
    source: Source, tile: int, start: int, block_samples: int, listing: Listing, lanes: Lanes
) -> int:
    """Say which samples each lane holds in the block at `start`. Return how many lanes are used."""
    width = min(LANES, source.n_channels - LANES * tile)
    for lane in range(width * source.n_parts):
        part, channel = lane // width, LANES * tile + lane % width
        lanes.start[lane] = start + part * (source.length // source.n_parts)
        lanes.block[lane], lanes.channel[lane] = lanes.start[lane] // block_samples, channel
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
    listing: Listing,
    quantisation_step: Float32s,
    lanes: Lanes,
    measures: Measures,
) -> None:
    """Record each lane's noise, and set its floor from the lowest noise of its channel so far."""
    for lane in range(LANES):
        lanes.floors[0, lane] = lanes.floors[1, lane] = math.inf
        lanes.weight[lane] = 0
    for lane in range(n_lanes):
        channel, block = lanes.channel[lane], lanes.block[lane]
        floor = low_floor = listing.max_floor[channel]
        if len(measures.noise):
            k = channel % len(lanes.lowest_noise)
            if lanes.noise[lane] < lanes.lowest_noise[k]:
                lanes.lowest_noise[k] = lanes.noise[lane]
            level = lanes.lowest_noise[k] if lanes.lowest_noise[k] < math.inf else 0.0
            measures.noise[block, channel] = lanes.noise[lane]
            measures.lasting[block, channel] = lanes.lasting[lane]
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


@inlined
def _needs_rescan(channels: range, lanes: Lanes, measures: Measures) -> bool:
    """Whether a burst in the first block has hidden its own peaks, as later blocks are far quieter.

    Only those channels keep their lowest noise level for the second scan.
    """
    is_needed = False
    for channel in channels:
        k = channel % len(lanes.lowest_noise)
        if lanes.lowest_noise[k] < PEAKS.rescan_noise_ratio * measures.listing_level[0, channel]:
            is_needed = True
        else:
            lanes.lowest_noise[k] = math.inf
    return is_needed


@inlined
def _mask_lanes(
    block: Float32s, reasons: UInt8s, masked: int, lanes: Lanes, masks: Records, count: int
) -> int:
    """Set the masked samples of a block without its margins to NaN. Return the new count of `masks`."""
    for lane in range(LANES):
        if masked >> lane & 1:
            count = apply_mask(
                block, reasons, lane, lanes.start[lane], lanes.channel[lane], masks, count
            )
    return count


@inlined
def _copy_traces(block: Float32s, n_lanes: int, lanes: Lanes, traces: Float32s) -> None:
    for i in range(len(block)):
        for lane in range(n_lanes):
            traces[lanes.start[lane] + i, lanes.channel[lane]] = block[i, lane]


@compiled
def scan(
    source: Source,
    sizes: BlockSizes,
    band_pass: Filter,
    listing: Listing,
    tiles: tuple[int, int],
    scratch: tuple[Scratch, Lanes, Int64s],
    measures: Measures,
    peaks: Records,
    masks: Records,
) -> tuple[int, int]:
    """Scan a range of tiles. Return the number of peaks and of masks, even beyond their room."""
    source, listing, (work, lanes, hits), measures, peaks, masks = borrowed(
        (source, listing, scratch, measures, peaks, masks)
    )
    part_length, margin = source.length // source.n_parts, sizes.margin_before
    n_peaks = n_masks = 0
    for first in range(tiles[0], tiles[1], TILES_A_LOAD):
        stop, counts_before = min(first + TILES_A_LOAD, tiles[1]), (n_peaks, n_masks)
        for k in range(len(lanes.lowest_noise)):
            lanes.lowest_noise[k] = math.inf
        for _ in range(2):
            n_peaks, n_masks = counts_before
            for start in range(0, part_length, sizes.block):
                row, n = source.first + start, min(sizes.block, part_length - start)
                load_block(source, sizes, row, n, (first, stop), work)
                for tile in range(first, stop):
                    x, decimated = work.signals[tile - first], measures.decimated[tile]
                    block, reasons = x[margin : margin + n], work.reasons[:, margin:]
                    n_lanes = _assign_lanes(source, tile, start, sizes.block, listing, lanes)
                    masked = filter_block(source, sizes, band_pass, row, n, n_lanes, x, work)
                    _decimate_parts(x, source, sizes, n, lanes, work, decimated)
                    if len(measures.noise):
                        block_noise(work, masked, n, sizes, lanes.noise[:n_lanes])
                        lasting_level(work.energy, n // sizes.piece, sizes, lanes.lasting)
                    if masked:  # only now, as brief dropouts count towards the noise as bridged
                        n_masks = _mask_lanes(block, reasons, masked, lanes, masks, n_masks)
                        _decimate_parts(x, source, sizes, n, lanes, work, decimated)
                    if len(measures.traces):
                        _copy_traces(block, n_lanes, lanes, measures.traces)
                    _set_floors(n_lanes, listing, work.quantisation_step, lanes, measures)
                    n_hits = _find_extrema(x, sizes, n, lanes.floors, hits)
                    n_peaks = _list_peaks(x, sizes, hits[:n_hits], lanes, peaks, n_peaks)
            channels = range(LANES * first, min(LANES * stop, source.n_channels))
            if not len(measures.noise) or not _needs_rescan(channels, lanes, measures):
                break
    return n_peaks, n_masks
