"""One block of eight channels, from stored samples to a repaired and filtered signal."""

from typing import Any, NamedTuple

import numpy as np

from spikegpd import _simd as simd
from spikegpd._jit import compiled, inlined, inner
from spikegpd._medians import median
from spikegpd._types import Array
from spikegpd.preprocessing import _artifacts, _bandpass

INT16, UINT16, FLOAT32 = 0, 1, 2
AHEAD = 48  # rows; the processor does not foresee long strides by itself


class BlockSizes(NamedTuple):
    """Sizes in samples."""

    block: int
    left: int
    right: int
    piece: int
    stride: int  # between the samples of thinned traces; it divides a piece
    ms: int

    @property
    def flat(self) -> int:
        """The shortest run of one value that can be a dead stretch."""
        return max(self.ms, 6)


class Source(NamedTuple):
    """Interleaved samples as bytes, of which `length` rows from row `first` are to be scanned."""

    data: Array
    kind: int
    n_channels: int
    n_rows: int
    first: int
    length: int
    blank: Array  # rows of start, stop and reason, in rows of `data`


class Scratch(NamedTuple):
    """A thread's working memory for one block with its margins."""

    raw: Array  # rows x lanes
    filtered: Array  # rows x lanes
    mask: Array  # lanes x rows, and one spare row
    line: Array  # one lane
    quantum: Array  # each lane's smallest change between samples
    energy: Array  # pieces x lanes: the sums of squares of the thinned samples


@compiled
def new_scratch(sizes: BlockSizes, length: int) -> Scratch:
    """For the blocks of a stretch of this length."""
    rows = sizes.left + min(sizes.block, length) + sizes.right
    return Scratch(
        np.empty((rows, 8), np.float32),
        np.empty((rows, 8), np.float32),
        np.empty((9, max(rows, 32)), np.uint8),
        np.empty(rows, np.float32),
        np.zeros(8, np.float32),
        np.empty((rows // sizes.piece + 1, 8), np.float32),
    )


@inlined
def _load(kind: int, data: Array, offset: int) -> Any:
    if kind == INT16:
        return simd.load_int16(data, offset)
    return simd.load_uint16(data, offset) if kind == UINT16 else simd.load(data, offset)


@inlined
def _rows(
    kind: int,
    data: Array,
    offset: int,
    pitch: int,
    rows: range,
    taps: Any,
    carried: Any,
    work: Scratch,
) -> Any:
    state, most = carried
    moved = change = simd.splat(0)
    for row in rows:
        value = _load(kind, data, offset)
        simd.prefetch(data, offset + AHEAD * pitch)
        offset += pitch
        change = simd.absolute(value - state[0])
        moved, most = moved + change, simd.larger(change, most)
        output, state = _bandpass.step(taps, state, value)
        simd.store(work.raw, row * 8, value)
        simd.store(work.filtered, row * 8, output)
    return (state, most), moved, change


@inner
def _first_pass(
    source: Source, start: int, stop: int, channel: int, at: int, ms: int, taps: Any, work: Scratch
) -> Any:
    """Load rows, filter them forward, and sum up their changes, in which artifacts show.

    The filter waits on itself and the loads on memory, so one loop costs little more than either.
    """
    kind, size, end = source.kind, 4 if source.kind == FLOAT32 else 2, at + stop - start
    pitch, span = source.n_channels * size, max(ms, 6) // 2 - 1  # a flat run holds a whole span
    zero, huge = simd.splat(0), simd.splat(1e18)
    total, least, calmest, row = zero, huge, huge, at
    carried = _bandpass.at_rest(zero), zero
    while row < end:
        data, offset = source.data, (start + row - at) * pitch + channel * size
        n = min(span, end - row)
        if offset + (n - 1) * pitch + 8 * size > len(data):  # a load spans eight channels
            for j in range(32):
                work.mask[8, j] = data[min(offset + j, len(data) - 1)]
            data, offset, n = work.mask[8], 0, 1
        if row == at:
            carried = _bandpass.at_rest(_load(kind, data, offset)), zero
        rows = range(row, row + n)
        if kind == INT16:
            carried, moved, change = _rows(INT16, data, offset, pitch, rows, taps, carried, work)
        else:
            carried, moved, change = _rows(kind, data, offset, pitch, rows, taps, carried, work)
        total, row = total + moved, row + n
        least = simd.smaller(simd.if_zero(change, huge, change), least)
        if n == span:
            calmest = simd.smaller(moved, calmest)
    simd.store(work.quantum, 0, simd.if_zero(least - huge, zero, least))
    return total, carried[1], calmest


@inner
def _suspects(x: Array, ms: int, changes: Any) -> int:
    """A bit for each lane that may hold an artifact."""
    total, most, calmest = changes
    limit = total * simd.splat(_artifacts.JUMP / len(x))
    found = 255 & ~(simd.greater(calmest, simd.splat(0)) & simd.greater(simd.splat(1e18), total))
    if simd.greater(most, limit) & ~found:  # nearly always large spikes, which need no repair
        for row in range(1, len(x)):
            change = simd.absolute(simd.load(x, row * 8) - simd.load(x, row * 8 - 8))
            large = simd.greater(change, limit) & ~found
            for lane in range(8 if large else 0):
                if large >> lane & 1 and _artifacts.is_artifact(x[:, lane], row, ms, 0.0):
                    found |= 1 << lane
    return int(found)


@inner
def _repair(
    source: Source, origin: int, low: int, high: int, lane: int, ms: int, level: bool, work: Scratch
) -> None:
    mask, line = work.mask[lane], work.line
    for row in range(len(line)):
        mask[row], line[row] = 0, work.raw[row, lane]
    for k in range(len(source.blank)):
        start, stop, reason = source.blank[k, 0], source.blank[k, 1], source.blank[k, 2]
        for row in range(max(start - origin, low), min(stop - origin, high)):
            mask[row] = reason
    _artifacts.repair(line[low:high], mask[low:high], work.mask[8], ms, level)
    for row in range(low, high):
        work.raw[row, lane] = line[row]


@inner
def _filter(source: Array, target: Array, rows: range, taps: Any, rest: Any) -> None:
    state = _bandpass.at_rest(rest)
    for row in rows:
        output, state = _bandpass.step(taps, state, simd.load(source, row * 8))
        simd.store(target, row * 8, output)


@inlined
def _last_pass(
    filtering: bool, sizes: BlockSizes, n: int, taps: Any, work: Scratch, thinned: Array
) -> None:
    """Filter backward. Thinning and summing squares cost nothing more while the filter waits on itself."""
    x, state, value = work.filtered, _bandpass.at_rest(simd.splat(0)), simd.splat(0)
    row, kept = sizes.left + n + sizes.right, -(-n // sizes.stride)
    for piece in range((n - 1) // sizes.piece, -2, -1):
        energy, first = simd.splat(0), sizes.left + max(piece * sizes.piece, -1)
        due = sizes.left + (kept - 1) * sizes.stride if piece >= 0 else -1
        while row > first:
            row -= 1
            value = simd.load(x, row * 8)
            if filtering:
                value, state = _bandpass.step(taps, state, value)
                simd.store(x, row * 8, value)
            if row == due:
                due, kept, energy = due - sizes.stride, kept - 1, simd.fma(value, value, energy)
                simd.store_bfloat16(thinned, kept * 8, value)
        if piece >= 0:
            simd.store(work.energy, piece * 8, energy)


@inner
def _centre(x: Array, mask: Array, masked: int, lanes: int, n: int, line: Array) -> None:
    """In place of the filter, take each lane's median away."""
    for lane in range(lanes):
        count = 0
        for row in range(0, n, 1 + n // 1000):
            if not (masked >> lane & 1 and mask[lane, row]):
                line[count] = x[row, lane]
                count += 1
        if count:
            middle = median(line, count)
            for row in range(n):
                x[row, lane] -= middle


@inner
def filter_block(
    source: Source,
    sizes: BlockSizes,
    coefficients: Array,
    start: int,
    n: int,
    channel: int,
    work: Scratch,
    thinned: Array,
) -> int:
    """Put n rows into `work.filtered`, from row `sizes.left` on, and every stride-th into `thinned`.

    Return a bit for each masked lane.
    """
    origin, total = start - sizes.left, sizes.left + n + sizes.right
    low, high = max(-origin, 0), min(source.n_rows - origin, total)
    lanes, raw, x = min(8, source.n_channels - channel), work.raw, work.filtered
    taps, filtering = _bandpass.taps(coefficients), coefficients[6] != 0
    changes = _first_pass(source, origin + low, origin + high, channel, low, sizes.ms, taps, work)
    masked = _suspects(raw[low:high], sizes.ms, changes)
    for k in range(len(source.blank)):
        if source.blank[k, 0] < origin + high and source.blank[k, 1] > origin + low:
            masked = 255
    masked &= (1 << lanes) - 1
    for lane in range(lanes):
        if masked >> lane & 1:
            _repair(source, origin, low, high, lane, sizes.ms, filtering, work)
    for row in range(low):  # mirror the signal where it has no margin
        simd.store(raw, row * 8, simd.load(raw, min(2 * low - row, high - 1) * 8))
    for row in range(high, total):
        simd.store(raw, row * 8, simd.load(raw, max(2 * high - 2 - row, low) * 8))
    if not filtering:
        for row in range(total):
            simd.store(x, row * 8, simd.load(raw, row * 8))
        _centre(x, work.mask, masked, lanes, total, work.line)
        _last_pass(False, sizes, n, taps, work, thinned)
        return masked
    if masked or high - low < total:
        _filter(raw, x, range(total), taps, simd.load(raw, 0))
    _last_pass(True, sizes, n, taps, work, thinned)
    return masked
