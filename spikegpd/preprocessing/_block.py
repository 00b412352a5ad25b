"""One block of eight channels, from stored samples to a repaired and filtered signal."""

import math
from typing import Any, NamedTuple

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import allocating, inlined, inner, variable
from spikegpd._support.medians import median
from spikegpd._support.simd import ALL_LANES, LANES
from spikegpd._support.types import Array
from spikegpd.preprocessing import _artifacts, _bandpass

INT16, UINT16, FLOAT32 = 0, 1, 2
AHEAD = 48  # rows; the processor does not foresee long strides by itself
#: Tiles that share cache lines, and so are loaded together
GROUP = 4
SHORTEST_FLAT = 6  # samples
HUGE = 1e18  # larger values overflow when squared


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
        return max(self.ms, SHORTEST_FLAT)


class Source(NamedTuple):
    """Interleaved samples as bytes, of which `length` rows from row `first` are to be scanned."""

    data: Array
    kind: int
    n_channels: int
    n_rows: int
    first: int
    length: int
    blank: Array  # rows of start, stop and reason, in rows of `data`
    #: A few channels fill the lanes with so many equal parts of the rows, side by side.
    parts: int = 1

    def abreast(self, sizes: BlockSizes) -> "Source":
        """In parts, if their blocks are all alike: whole, with margins, and with nothing blanked."""
        margins = self.first >= sizes.left and self.first + self.length + sizes.right <= self.n_rows
        if (
            self.n_channels > LANES // 2
            or not margins
            or len(self.blank)
            or self.length % sizes.block
        ):
            return self
        return self._replace(
            parts=math.gcd(self.length // sizes.block, min(LANES // self.n_channels, GROUP))
        )


class Scratch(NamedTuple):
    """A thread's working memory for one block with its margins."""

    signals: Array  # tiles of a group x rows x lanes: as stored at first, and filtered in the end
    mask: Array  # lanes x rows, and one spare row
    line: Array  # one lane
    quantum: Array  # each lane's smallest change between samples
    steepest: Array  # spans x lanes: the largest change between samples
    energy: Array  # pieces x lanes: the sums of squares of the thinned samples


@allocating
def new_scratch(sizes: BlockSizes, length: int) -> Scratch:
    """For the blocks of a stretch of this length."""
    rows = sizes.left + min(sizes.block, length) + sizes.right + 1  # `thin` loads beyond a row
    return Scratch(
        np.empty((GROUP, rows, LANES), np.float32),
        np.empty((LANES + 1, max(rows, 4 * LANES)), np.uint8),
        np.empty(rows, np.float32),
        np.empty(LANES, np.float32),
        np.empty((rows // _span(sizes.ms) + 1, LANES), np.float32),
        np.empty((rows // sizes.piece + 1, LANES), np.float32),
    )


@inlined
def _span(ms: int) -> int:
    """So many rows that a flat run holds a whole span."""
    return max(ms, SHORTEST_FLAT) // 2 - 1


@inlined
def _load(kind: int, data: Array, offset: int) -> Any:
    if kind == INT16:
        return simd.load_int16(data, offset)
    return simd.load_uint16(data, offset) if kind == UINT16 else simd.load(data, offset)


@inlined
def _rows_held(source: Source, sizes: BlockSizes, start: int, n: int) -> tuple[int, int]:
    """Which rows of a block with its margins the source has."""
    origin = start - sizes.left
    return max(-origin, 0), min(source.n_rows - origin, sizes.left + n + sizes.right)


@inner
def load_block(
    source: Source, sizes: BlockSizes, start: int, n: int, first: int, stop: int, work: Scratch
) -> None:
    """Bring n rows with their margins into `work.signals`, for the tiles from first to stop."""
    data, kind, parts = source.data, source.kind, source.parts
    size = 4 if kind == FLOAT32 else 2
    pitch, (low, high) = source.n_channels * size, _rows_held(source, sizes, start, n)
    offset = (start - sizes.left) * pitch + first * LANES * size
    # A row takes a load for each tile, or for each part, whose store spills into the next part's lanes.
    loads, apart, step = stop - first, LANES * size, work.signals.shape[1] * LANES
    if parts > 1:
        loads, apart, step = parts, source.length // parts * pitch, source.n_channels
    # A load spans a tile, which in the last rows may reach beyond the data.
    last = len(data) - LANES * size - (loads - 1) * apart
    whole = max(min((last - offset) // pitch + 1, high), low)
    for row in range(low, whole):
        at = offset + row * pitch
        simd.prefetch(data, at + AHEAD * pitch)
        simd.prefetch(data, at + AHEAD * pitch + (loads - 1) * apart + LANES * size - 1)
        for k in range(GROUP):
            if k < loads:
                simd.store(work.signals, row * LANES + k * step, _load(kind, data, at + k * apart))
    spare = work.mask[LANES]
    for row in range(whole, high):
        for k in range(loads):
            for j in range(LANES * size):
                spare[j] = data[min(offset + row * pitch + k * apart + j, len(data) - 1)]
            simd.store(work.signals, row * LANES + k * step, _load(kind, spare, variable(0)))


@inner
def _suspects(x: Array, ms: int, work: Scratch) -> int:
    """A bit for each lane that may hold an artifact, which shows in the changes between samples."""
    span, zero, huge = _span(ms), simd.splat(0), simd.splat(HUGE)
    total, least, calmest, before = zero, huge, huge, simd.load(x, 0)
    spans = -(-len(x) // span)
    for k in range(spans):
        moved = most = change = zero
        for row in range(k * span, min(k * span + span, len(x))):
            value = simd.load(x, row * LANES)
            change = simd.absolute(value - before)
            moved, most, before = moved + change, simd.larger(change, most), value
        simd.store(work.steepest, k * LANES, most)
        total = total + moved
        least = simd.smaller(simd.if_zero(change, huge, change), least)
        if k * span + span <= len(x):
            calmest = simd.smaller(moved, calmest)
    simd.store(work.quantum, 0, simd.if_zero(least - huge, zero, least))
    found = ALL_LANES & ~(simd.greater(calmest, zero) & simd.greater(huge, total))
    line = work.line[: len(x)]
    limit = total * simd.splat(_artifacts.JUMP / len(x))
    for k in range(spans):  # large changes are nearly always spikes, which need no repair
        if simd.greater(simd.load(work.steepest, k * LANES), limit) & ~found:
            for row in range(max(k * span, 1), min(k * span + span, len(x))):
                change = simd.load(x, row * LANES) - simd.load(x, (row - 1) * LANES)
                large = simd.greater(simd.absolute(change), limit) & ~found
                for lane in range(LANES if large else 0):
                    if large >> lane & 1:
                        for i in range(max(row - 2 * ms, 0), min(row + 3 * ms, len(x))):
                            line[i] = x[i, lane]
                        found |= _artifacts.is_artifact(line, row, ms, 0.0) << lane
    return int(found)


@inner
def _repair(
    x: Array,
    blank: Array,
    origin: int,
    low: int,
    high: int,
    lane: int,
    ms: int,
    level: bool,
    work: Scratch,
) -> None:
    mask, line = work.mask[lane], work.line
    for row in range(len(line)):
        mask[row], line[row] = 0, x[row, lane]
    for k in range(len(blank)):
        start, stop, reason = blank[k, 0], blank[k, 1], blank[k, 2]
        for row in range(max(start - origin, low), min(stop - origin, high)):
            mask[row] = reason
    _artifacts.repair(line[low:high], mask[low:high], work.mask[LANES], ms, level)
    for row in range(low, high):
        x[row, lane] = line[row]


@inner
def thin(x: Array, sizes: BlockSizes, n: int, lane: int, work: Scratch, thinned: Array) -> None:
    """Keep every stride-th of a block's n filtered rows, from a lane on.

    From lane 0, it also sums their squares in each piece.
    """
    kept, each = -(-n // sizes.stride), sizes.piece // sizes.stride
    for piece in range(-(-kept // each)):
        energy = simd.splat(0)
        for i in range(min(piece * each + each, kept) - 1, piece * each - 1, -1):
            value = simd.load(x, (sizes.left + i * sizes.stride) * LANES + lane)
            energy = simd.fma(value, value, energy)
            simd.store_bfloat16(thinned, i * LANES, value)
        if lane == 0:
            simd.store(work.energy, piece * LANES, energy)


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
    x: Array,
    work: Scratch,
) -> int:
    """Repair and filter a tile that `load_block` has put into `x`. Return a bit for each masked lane."""
    origin, total = start - sizes.left, sizes.left + n + sizes.right
    low, high = _rows_held(source, sizes, start, n)
    lanes = min(LANES, source.parts * source.n_channels - channel)
    filtering = coefficients[6] != 0
    masked = _suspects(x[low:high], sizes.ms, work)
    for k in range(len(source.blank)):
        if source.blank[k, 0] < origin + high and source.blank[k, 1] > origin + low:
            masked = ALL_LANES
    masked &= (1 << lanes) - 1
    for lane in range(lanes):
        if masked >> lane & 1:
            _repair(x, source.blank, origin, low, high, lane, sizes.ms, filtering, work)
    for row in range(low):  # mirror the signal where it has no margin
        simd.store(x, row * LANES, simd.load(x, min(2 * low - row, high - 1) * LANES))
    for row in range(high, total):
        simd.store(x, row * LANES, simd.load(x, max(2 * high - 2 - row, low) * LANES))
    if filtering:
        _bandpass.filter_rows(x, total, coefficients)
    else:
        _centre(x, work.mask, masked, lanes, total, work.line)
    return masked
