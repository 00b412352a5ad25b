"""Clean traces and their masks, block by block."""

import math

from spikegpd._support import simd
from spikegpd._support.jit import compiled, inner
from spikegpd._support.simd import LANES
from spikegpd._support.types import Float32s, Records, UInt8s
from spikegpd.preprocessing._bandpass import Filter
from spikegpd.preprocessing._block_loops import filter_block, load_block
from spikegpd.preprocessing._blocks import TILES_A_LOAD, BlockSizes, Scratch, Source


@inner
def apply_mask(
    x: Float32s, reasons: UInt8s, lane: int, start: int, channel: int, masks: Records, count: int
) -> int:
    """Set a lane's masked samples to NaN, and append each run of them to the `count` masks so far.

    `x` and `reasons` are a block without its margins, whose first row is the sample `start`.
    Return the new count, which goes on beyond the room in `masks`.
    """
    run_start = 0
    for row in range(len(x)):
        reason = reasons[lane, row]
        if reason:
            x[row, lane] = math.nan
        if row + 1 == len(x) or reasons[lane, row + 1] != reason:
            if reason and count < len(masks):
                mask = masks[count]
                mask.start, mask.stop = start + run_start, start + row + 1
                mask.channel, mask.reason = channel, reason
            count, run_start = count + (reason != 0), row + 1
    return count


@compiled
def clean(
    source: Source,
    sizes: BlockSizes,
    band_pass: Filter,
    work: Scratch,
    traces: Float32s,
    masks: Records,
) -> int:
    """Fill `traces`, samples x channels in stored units, and `masks`. Return the number of masks."""
    n_tiles, n_masks = -(-source.n_channels // LANES), 0
    reasons = work.reasons[:, sizes.margin_before :]
    for start in range(0, source.length, sizes.block):
        n, row = min(sizes.block, source.length - start), source.first + start
        for tile in range(n_tiles):
            if tile % TILES_A_LOAD == 0:
                load_block(source, sizes, row, n, (tile, min(tile + TILES_A_LOAD, n_tiles)), work)
            channel, x = LANES * tile, work.signals[tile % TILES_A_LOAD]
            n_lanes = min(LANES, source.n_channels - channel)
            masked = filter_block(source, sizes, band_pass, row, n, n_lanes, x, work)
            block = x[sizes.margin_before : sizes.margin_before + n]
            for lane in range(n_lanes):
                if masked >> lane & 1:
                    n_masks = apply_mask(
                        block, reasons, lane, start, channel + lane, masks, n_masks
                    )
            for i in range(n):
                if n_lanes == LANES:
                    at = (start + i) * source.n_channels + channel
                    simd.store(traces, at, simd.load(block, i * LANES))
                else:
                    for lane in range(n_lanes):
                        traces[start + i, channel + lane] = block[i, lane]
    return n_masks
