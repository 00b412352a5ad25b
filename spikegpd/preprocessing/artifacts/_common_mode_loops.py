"""The compiled test for events on all wires. `find_common_events` describes the arguments."""

import math

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, compiled, inner
from spikegpd._support.simd import LANES
from spikegpd._support.types import BFloat16s, Float32s, Int64s, Records
from spikegpd.preprocessing.artifacts._parameters import ARTIFACTS

#: The rows of a candidate are prefetched this many candidates ahead.
PREFETCH_CANDIDATES = 3


@inner
def _row_heights(
    decimated: BFloat16s, row: int, to_height: Float32s, sign: float, heights: Float32s
) -> tuple[float, float]:
    """Fill `heights` with one row's, in the direction `sign`. Return their sum and their largest.

    `heights` is tiles x lanes, with one more row of scratch.
    """
    n_tiles = len(decimated)
    sums = largest = simd.splat(0)
    for tile in range(n_tiles):
        stored = simd.load_bfloat16(decimated, LANES * (tile * decimated.shape[1] + row))
        values = simd.zero_for_nan(stored * simd.load(to_height, LANES * tile) * simd.splat(sign))
        simd.store(heights, LANES * tile, values)
        sums, largest = sums + values, simd.larger(values, largest)
    simd.store(heights, LANES * n_tiles, sums)
    total = 0.0
    for lane in range(LANES):
        total += heights[n_tiles, lane]
    return total, np.float64(simd.largest(largest))


@inner
def _count_reaching(heights: Float32s, least: float) -> int:
    n_short, n_tiles = 0, len(heights) - 1
    for tile in range(n_tiles):
        short = simd.greater(simd.splat(least), simd.load(heights, LANES * tile))
        n_short += simd.count_bits(short)
    return LANES * n_tiles - n_short


@compiled
def common_event_rows(
    decimated: BFloat16s,
    to_height: Float32s,
    candidates: Records,
    min_broad: int,
    min_bundle: int,
    max_pause: int,
    heights: Float32s,
    found: Int64s,
) -> int:
    """Fill `found`, joining events that overlap, and return how many there are."""
    decimated, to_height, heights = borrowed((decimated, to_height, heights))
    p, count = ARTIFACTS, 0
    for i in range(len(candidates)):
        row, factors = candidates[i].row, to_height[candidates[i].block]
        soon = candidates[min(i + PREFETCH_CANDIDATES, len(candidates) - 1)].row
        for tile in range(len(decimated)):
            simd.prefetch(decimated, LANES * (tile * decimated.shape[1] + soon))
        if count and row < found[count - 1, 1]:
            continue
        sign = math.copysign(1.0, candidates[i].height)
        top = _row_heights(decimated, row, factors, sign, heights)[1]
        n_broad = _count_reaching(heights, max(p.broad_height_fraction * top, p.shown_height_sd))
        n_bundle = _count_reaching(heights, max(p.bundle_height_fraction * top, p.shown_height_sd))
        n_faint = _count_reaching(
            heights, max(p.faint_height_fraction * top, p.lingering_height_sd)
        )
        if n_broad < min_broad and (
            n_bundle < min_bundle or n_bundle < p.broad_wire_share * n_faint
        ):
            continue
        for side in range(2):
            edge, at, direction = row, row, 2 * side - 1
            while abs(at - edge) <= max_pause and 0 <= at < decimated.shape[1]:
                total = _row_heights(decimated, at, factors, 1.0, heights)[0]
                if abs(total) >= p.lingering_height_sd * n_broad:
                    edge = at
                at += direction
            found[count, side] = edge + direction * (max_pause // 4 + 1)
        if count and found[count, 0] <= found[count - 1, 1]:
            found[count - 1, 1] = max(found[count, 1], found[count - 1, 1])
        else:
            count += 1
    return count
