"""Clean traces and their masks, block by block."""

import math

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, compiled, inlined, inner, unsigned
from spikegpd._support.simd import LANES
from spikegpd._support.types import Float32s, Records, UInt8s
from spikegpd.preprocessing._bandpass import Filter
from spikegpd.preprocessing._block_loops import PREFETCH_ROWS, filter_block, load_block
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


@inlined
def _store_rows(
    signals: Float32s, rows: range, first_channel: int, traces: Float32s, shift: int
) -> None:
    """Copy some rows of the loaded tiles to `traces`, `shift` rows further on."""
    n_channels = traces.shape[1]
    n_loaded = min(n_channels - first_channel, TILES_A_LOAD * LANES)
    n_whole = n_loaded // LANES
    for row in rows if n_whole else range(0):
        at = (row + shift) * n_channels + first_channel
        simd.prefetch(traces, at + PREFETCH_ROWS * n_channels)
        for k in range(n_whole):
            simd.store(
                traces, at + k * LANES, simd.load(signals, (k * signals.shape[1] + row) * LANES)
            )
    for lane in range(n_loaded % LANES):
        channel = unsigned(first_channel + n_whole * LANES + lane)
        for row in rows:
            traces[unsigned(row + shift), channel] = signals[n_whole, unsigned(row), lane]


@compiled
def clean(
    source: Source,
    sizes: BlockSizes,
    band_pass: Filter,
    work: Scratch,
    traces: Float32s,
    masks: Records,
) -> int:
    """Fill `traces`, samples x channels in stored units, and `masks`. Return the number of masks.

    If `traces` has more rows than the source's length, half go on each side, from the margins.
    """
    source, work, masks = borrowed((source, work, masks))
    n_tiles, n_masks, margin = -(-source.n_channels // LANES), 0, sizes.margin_before
    reasons, pad = work.reasons[:, margin:], (len(traces) - source.length) // 2
    for start in range(0, source.length, sizes.block):
        n, row = min(sizes.block, source.length - start), source.first + start
        low, high = -pad * (start == 0), n + pad * (start + n == source.length)
        for first in range(0, n_tiles, TILES_A_LOAD):
            stop = min(first + TILES_A_LOAD, n_tiles)
            load_block(source, sizes, row, n, (first, stop), work)
            for tile in range(first, stop):
                x, channel = work.signals[tile - first], LANES * tile
                n_lanes, block = min(LANES, source.n_channels - channel), x[margin : margin + n]
                masked = filter_block(source, sizes, band_pass, row, n, n_lanes, x, work)
                for lane in range(n_lanes):
                    if masked >> lane & 1:
                        n_masks = apply_mask(
                            block, reasons, lane, start, channel + lane, masks, n_masks
                        )
            rows = range(margin + low, margin + high)
            _store_rows(work.signals, rows, LANES * first, traces, pad + start - margin)
    return n_masks
