"""Clean traces and their masks, block by block."""

import math

from spikegpd._support import simd
from spikegpd._support.jit import compiled, inner, variable
from spikegpd._support.types import Array
from spikegpd.preprocessing._block import (
    GROUP,
    BlockSizes,
    Source,
    filter_block,
    load_block,
    new_scratch,
)


@inner
def apply_mask(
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
                out[count, 2], out[count, 3] = channel, reason
            count, begun = count + (reason != 0), row + 1
    return count


@compiled
def clean(
    source: Source, sizes: BlockSizes, coefficients: Array, traces: Array, masks: Array
) -> int:
    """Fill `traces`, samples x channels. Return how many masks there are, even beyond the room."""
    work = new_scratch(sizes, source.length)
    n_tiles = -(-source.n_channels // 8)
    n_masks = variable(0)
    for start in range(0, source.length, sizes.block):
        n = min(sizes.block, source.length - start)
        for tile in range(n_tiles):
            if tile % GROUP == 0:
                load_block(
                    source, sizes, source.first + start, n, tile, min(tile + GROUP, n_tiles), work
                )
            channel, filtered = 8 * tile, work.signals[tile % GROUP]
            lanes = min(8, source.n_channels - channel)
            masked = filter_block(
                source, sizes, coefficients, source.first + start, n, channel, filtered, work
            )
            for lane in range(lanes):
                if masked >> lane & 1:
                    n_masks = apply_mask(
                        filtered,
                        work.mask,
                        lane,
                        sizes.left,
                        n,
                        start,
                        channel + lane,
                        masks,
                        n_masks,
                    )
            for i in range(n):
                if lanes == 8:
                    at = (start + i) * source.n_channels + channel
                    simd.store(traces, at, simd.load(filtered, (sizes.left + i) * 8))
                else:
                    for lane in range(lanes):
                        traces[start + i, channel + lane] = filtered[sizes.left + i, lane]
    return n_masks
