"""One block of one tile, from stored samples to a repaired and filtered signal.

`x` is the block with its margins, as rows x lanes in stored units. The block itself is the `n` rows
from the row `start` of the source. Sets of lanes are integers with a bit for each lane.
"""

from typing import Any

from spikegpd._support import simd
from spikegpd._support.jit import inlined, inner
from spikegpd._support.medians import median
from spikegpd._support.simd import ALL_LANES, LANES
from spikegpd._support.types import BFloat16s, Float32s, Records, UInt8s
from spikegpd.preprocessing._bandpass import Filter
from spikegpd.preprocessing._blocks import (
    FLOAT32,
    INT16,
    TILES_A_LOAD,
    UINT16,
    BlockSizes,
    Scratch,
    Source,
)
from spikegpd.preprocessing._masks import MAX_VALUE
from spikegpd.preprocessing.artifacts import ARTIFACTS, is_artifact, repair

#: Rows are prefetched this far ahead, as the processor does not foresee long strides by itself.
PREFETCH_ROWS = 48


@inlined
def _load(sample_type: int, data: UInt8s, offset: int) -> Any:
    if sample_type == INT16:
        return simd.load_int16(data, offset)
    return simd.load_uint16(data, offset) if sample_type == UINT16 else simd.load(data, offset)


@inlined
def _sample_bytes(source: Source) -> int:
    return 4 if source.sample_type == FLOAT32 else 2


@inlined
def load_lanes(source: Source, item: int) -> Any:
    """Eight values from an item of the source on, counted over all channels. It may be the very last."""
    offset = item * _sample_bytes(source)
    in_tail = offset - (len(source.data) - len(source.tail) // 2)
    if in_tail < 0:
        return _load(source.sample_type, source.data, offset)
    return _load(source.sample_type, source.tail, in_tail)


@inlined
def prefetch_sample(source: Source, item: int) -> None:
    simd.prefetch(source.data, item * _sample_bytes(source))


@inlined
def _rows_held(source: Source, sizes: BlockSizes, start: int, n: int) -> tuple[int, int]:
    """The range of rows of `x` that the source has. At its ends it lacks the margins."""
    origin = start - sizes.margin_before
    total = sizes.margin_before + n + sizes.margin_after
    return max(-origin, 0), min(source.n_rows - origin, total)


@inner
def load_block(
    source: Source, sizes: BlockSizes, start: int, n: int, tiles: tuple[int, int], work: Scratch
) -> None:
    """Bring a block with its margins into `work.signals`, for up to TILES_A_LOAD tiles."""
    data, sample_type, signals = source.data, source.sample_type, work.signals
    sample_bytes = _sample_bytes(source)
    row_bytes, tile_bytes = source.n_channels * sample_bytes, LANES * sample_bytes
    low, high = _rows_held(source, sizes, start, n)
    offset = (start - sizes.margin_before) * row_bytes + tiles[0] * tile_bytes
    # A row takes one load for each tile.
    n_loads, load_step, store_step = tiles[1] - tiles[0], tile_bytes, signals.shape[1] * LANES
    if source.n_parts > 1:
        # Or one for each part. Each store spills into the lanes that the next one fills.
        n_loads, store_step = source.n_parts, source.n_channels
        load_step = source.length // source.n_parts * row_bytes
    reach = (n_loads - 1) * load_step + tile_bytes
    last_whole = max(min((len(data) - reach - offset) // row_bytes + 1, high), low)
    for row in range(low, last_whole):
        at = offset + row * row_bytes
        simd.prefetch(data, at + PREFETCH_ROWS * row_bytes)
        simd.prefetch(data, at + PREFETCH_ROWS * row_bytes + reach - 1)
        for k in range(TILES_A_LOAD):  # a constant count, which the compiler unrolls
            if k < n_loads:
                values = _load(sample_type, data, at + k * load_step)
                simd.store(signals, row * LANES + k * store_step, values)
    for row in range(last_whole, high):  # where a load would reach beyond the data
        for k in range(n_loads):
            values = load_lanes(source, (offset + row * row_bytes + k * load_step) // sample_bytes)
            simd.store(signals, row * LANES + k * store_step, values)


@inlined
def _suspect_lanes(x: Float32s, millisecond: int, work: Scratch) -> int:
    """The lanes that may need repair: flat for a span, not finite, or with an artifact's jump.

    This looks only at the changes between samples, and also finds each lane's quantisation step.
    """
    span, zero, huge = work.span, simd.splat(0), simd.splat(MAX_VALUE)
    total, smallest, calmest, before = zero, huge, huge, simd.load(x, 0)
    n_spans = -(-len(x) // span)
    for k in range(n_spans):
        moved = steepest = change = zero
        for row in range(k * span, min(k * span + span, len(x))):
            value = simd.load(x, row * LANES)
            change = simd.absolute(value - before)
            moved, steepest, before = moved + change, simd.larger(change, steepest), value
        simd.store(work.steepest, k * LANES, steepest)
        total = total + moved
        smallest = simd.smaller(simd.if_zero(change, huge, change), smallest)
        if k * span + span <= len(x):
            calmest = simd.smaller(moved, calmest)
    simd.store(work.quantisation_step, 0, simd.if_zero(smallest - huge, zero, smallest))
    suspects = ALL_LANES & ~(simd.greater(calmest, zero) & simd.greater(huge, total))
    # Nearly all large changes are spikes, so each is checked before its lane is repaired.
    line, limit = work.line[: len(x)], total * simd.splat(ARTIFACTS.min_jump / len(x))
    for k in range(n_spans):
        if not simd.greater(simd.load(work.steepest, k * LANES), limit) & ~suspects:
            continue
        for row in range(max(k * span, 1), min(k * span + span, len(x))):
            change = simd.load(x, row * LANES) - simd.load(x, (row - 1) * LANES)
            jumping = simd.greater(simd.absolute(change), limit) & ~suspects
            while jumping:
                lane = simd.lowest_bit(jumping)
                for i in range(max(row - 2 * millisecond, 0), min(row + 3 * millisecond, len(x))):
                    line[i] = x[i, lane]
                suspects |= is_artifact(line, row, millisecond, 0.0) << lane
                jumping &= jumping - 1
    return int(suspects)


@inlined
def _lanes_with_nan(x: Float32s, first: int, stop: int) -> int:
    finite, huge = ALL_LANES, simd.splat(MAX_VALUE)
    for row in range(first, stop):
        finite &= simd.greater(huge, simd.load(x, row * LANES))
    return ALL_LANES & ~finite


@inlined
def _mark_blank(reasons: UInt8s, blank: Records, origin: int) -> None:
    """Set `reasons` to the blanked intervals. Its first item is the row `origin` of the source."""
    for row in range(len(reasons)):
        reasons[row] = 0
    for k in range(len(blank)):
        stop = min(blank[k].stop - origin, len(reasons))
        for row in range(max(blank[k].start - origin, 0), stop):
            reasons[row] = blank[k].reason


@inner
def filter_forward_backward(x: Float32s, n_rows: int, band_pass: Filter) -> None:
    """Filter the first rows of `x` in place. The three sections' outputs are u, v and w."""
    feedback, gain = band_pass.feedback, simd.splat(band_pass.gain)
    a1, a2 = simd.splat(feedback[0, 0]), simd.splat(feedback[0, 1])
    b1, b2 = simd.splat(feedback[1, 0]), simd.splat(feedback[1, 1])
    c1, c2 = simd.splat(feedback[2, 0]), simd.splat(feedback[2, 1])
    for backward in range(2):
        at, step = (LANES * (n_rows - 1), -LANES) if backward else (0, LANES)
        # Start as after an endless run of the first value, so that an offset makes no transient.
        x1 = x2 = simd.splat(0) if backward else simd.load(x, 0)
        u1 = u2 = v1 = v2 = w1 = w2 = simd.splat(0)
        for _ in range(n_rows):
            x0 = simd.load(x, at)
            u0 = simd.fma(a1, u1, simd.fma(a2, u2, x0 - x2))
            v0 = simd.fma(b1, v1, simd.fma(b2, v2, u0 - u2))
            w0 = simd.fma(c1, w1, simd.fma(c2, w2, v0 - v2))
            x2, u2, v2, w2 = x1, u1, v1, w1
            x1, u1, v1, w1 = x0, u0, v0, w0
            simd.store(x, at, w0 * gain)
            at += step


@inlined
def _subtract_median(x: Float32s, n_rows: int, lane: int, is_masked: bool, work: Scratch) -> None:
    """Centre a lane that is not filtered, on the median of up to 1,000 unmasked samples."""
    count = 0
    for row in range(0, n_rows, 1 + n_rows // 1000):
        if not (is_masked and work.reasons[lane, row]):
            work.line[count] = x[row, lane]
            count += 1
    if count:
        middle = median(work.line, count)
        for row in range(n_rows):
            x[row, lane] -= middle


@inlined
def filter_block(
    source: Source,
    sizes: BlockSizes,
    band_pass: Filter,
    start: int,
    n: int,
    n_lanes: int,
    x: Float32s,
    work: Scratch,
) -> int:
    """Repair and filter the first lanes of a tile that `load_block` has put into `x`.

    Return the lanes that were repaired. `work.reasons` says which of their samples are masked.
    """
    origin, total = start - sizes.margin_before, sizes.margin_before + n + sizes.margin_after
    low, high = _rows_held(source, sizes, start, n)
    is_filtered = band_pass.gain != 0
    if source.is_clean:
        masked = _lanes_with_nan(x, low, high)
        simd.store(work.quantisation_step, 0, simd.splat(0))
    else:
        masked = _suspect_lanes(x[low:high], sizes.millisecond, work)
    for k in range(len(source.blank)):
        if source.blank[k].start < origin + high and source.blank[k].stop > origin + low:
            masked = ALL_LANES
    masked &= (1 << n_lanes) - 1
    for lane in range(n_lanes):
        if masked >> lane & 1:
            reasons, line = work.reasons[lane], work.line
            for row in range(len(line)):
                reasons[row], line[row] = 0, x[row, lane]
            _mark_blank(reasons[low:high], source.blank, origin + low)
            repair(line[low:high], reasons[low:high], work.missing, sizes, is_filtered)
            for row in range(low, high):
                x[row, lane] = line[row]
    # Mirror the signal where the source has no margin.
    for row in range(low):
        simd.store(x, row * LANES, simd.load(x, min(2 * low - row, high - 1) * LANES))
    for row in range(high, total):
        simd.store(x, row * LANES, simd.load(x, max(2 * high - 2 - row, low) * LANES))
    if is_filtered:
        filter_forward_backward(x, total, band_pass)
    elif not source.is_clean:
        for lane in range(n_lanes):
            _subtract_median(x, total, lane, masked >> lane & 1 != 0, work)
    return masked


@inner
def decimate(
    x: Float32s, sizes: BlockSizes, n: int, first_lane: int, energy: Float32s, out: BFloat16s
) -> None:
    """Keep one in `stride` of a block's filtered rows. The lane `first_lane` becomes lane 0 of `out`.

    With `first_lane` 0, also fill `energy` with each piece's sum of squares.
    """
    n_kept, per_piece = -(-n // sizes.stride), sizes.piece // sizes.stride
    for piece in range(-(-n_kept // per_piece)):
        total, first = simd.splat(0), piece * per_piece
        for i in range(min(first + per_piece, n_kept) - 1, first - 1, -1):
            value = simd.load(x, (sizes.margin_before + i * sizes.stride) * LANES + first_lane)
            total = simd.fma(value, value, total)
            simd.store_bfloat16(out, i * LANES, value)
        if first_lane == 0:
            simd.store(energy, piece * LANES, total)
