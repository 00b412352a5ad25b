"""One block of eight channels, from stored samples to a repaired and filtered signal."""

from typing import NamedTuple

import numpy as np

from spikegpd._jit import inner, variable
from spikegpd._types import Array
from spikegpd.detection import _bandpass, _damage
from spikegpd.detection import _simd as simd
from spikegpd.detection._medians import median

INT16, UINT16, FLOAT32 = 0, 1, 2


class Shape(NamedTuple):
    """Sizes in samples."""

    block: int
    left: int
    right: int
    piece: int
    stride: int
    ms: int


class Source(NamedTuple):
    """Interleaved samples as bytes, of which `length` rows from row `first` are to be scanned."""

    data: Array
    kind: int
    n_channels: int
    n_rows: int
    first: int
    length: int
    blank: Array  # rows of start, stop and reason, in rows of `data`


@inner
def _load(source: Source, start: int, stop: int, channel: int, x: Array, at: int) -> None:
    size = 4 if source.kind == FLOAT32 else 2
    data, pitch = source.data, source.n_channels * size
    offset = start * pitch + channel * size
    # A load spans eight channels, so the last ones would run past the end of the data.
    safe = max(min((len(data) - 8 * size - offset) // pitch + 1, stop - start), 0)
    if source.kind == INT16:
        for i in range(safe):
            simd.store(x, (at + i) * 8, simd.load_int16(data, offset + i * pitch))
    elif source.kind == UINT16:
        for i in range(safe):
            simd.store(x, (at + i) * 8, simd.load_uint16(data, offset + i * pitch))
    else:
        for i in range(safe):
            simd.store(x, (at + i) * 8, simd.load(data, offset + i * pitch))
    for i in range(safe, stop - start):
        row = np.empty(32, np.uint8)
        for j in range(32):
            row[j] = data[min(offset + i * pitch + j, len(data) - 1)]
        value = simd.load_int16(row, 0) if source.kind == INT16 else simd.load_uint16(row, 0)
        simd.store(x, (at + i) * 8, simd.load(row, 0) if source.kind == FLOAT32 else value)


@inner
def _suspects(x: Array, start: int, stop: int, ms: int, quantum: Array) -> int:
    """A bit for each lane that may be damaged. `quantum` receives each lane's smallest change."""
    zero, one, huge = simd.splat(0), simd.splat(1), simd.splat(1e18)
    total = most = run = longest = zero
    least, previous = huge, simd.load(x, start * 8)
    for row in range(start, stop):
        value = simd.load(x, row * 8)
        change, previous = simd.absolute(value - previous), value
        total, most = total + change, simd.larger(change, most)
        least = simd.smaller(simd.if_zero(change, huge, change), least)
        run = simd.if_zero(change, run + one, zero)
        longest = simd.larger(run, longest)
    simd.store(quantum, 0, simd.if_zero(least - huge, zero, least))
    jumps = simd.greater(most, total * simd.splat(_damage.JUMP / (stop - start)))
    flats = simd.greater(longest, simd.splat(min(max(ms, 6), stop - start) - 1.5))
    return int(jumps | flats | (255 & ~simd.greater(huge, total)))


@inner
def _centre(x: Array, mask: Array, damaged: int, lanes: int, n: int, line: Array) -> None:
    """In place of the filter, take each lane's median away."""
    for lane in range(lanes):
        count = 0
        for row in range(0, n, 1 + n // 1000):
            if not (damaged >> lane & 1 and mask[lane, row]):
                line[count] = x[row, lane]
                count += 1
        if count:
            middle = median(line, count)
            for row in range(n):
                x[row, lane] -= middle


@inner
def filter_block(
    source: Source,
    shape: Shape,
    coefficients: Array,
    start: int,
    n: int,
    channel: int,
    x: Array,
    mask: Array,
    line: Array,
    quantum: Array,
) -> int:
    """Put n filtered rows into x, from row `shape.left` on. Return a bit for each masked lane."""
    origin, total = start - shape.left, shape.left + n + shape.right
    low, high = max(-origin, 0), min(source.n_rows - origin, total)
    lanes = min(8, source.n_channels - channel)
    _load(source, origin + low, origin + high, channel, x, low)
    damaged = _suspects(x, low, high, shape.ms, quantum)
    for k in range(len(source.blank)):
        if source.blank[k, 0] < origin + high and source.blank[k, 1] > origin + low:
            damaged = 255
    for lane in range(lanes):
        if damaged >> lane & 1:
            for row in range(total):
                mask[lane, row], line[row] = 0, x[row, lane]
            for k in range(len(source.blank)):
                stop = min(source.blank[k, 1] - origin, high)
                for row in range(max(source.blank[k, 0] - origin, low), stop):
                    mask[lane, row] = source.blank[k, 2]
            _damage.repair(line[low:high], mask[lane][low:high], shape.ms, len(coefficients) > 0)
            for row in range(low, high):
                x[row, lane] = line[row]
    for row in range(low):  # mirror the signal where it has no margin
        simd.store(x, row * 8, simd.load(x, min(2 * low - row, high - 1) * 8))
    for row in range(high, total):
        simd.store(x, row * 8, simd.load(x, max(2 * high - 2 - row, low) * 8))
    if len(coefficients):
        _bandpass.run(x, variable(0), total, variable(1), coefficients)
        _bandpass.run(x, total - 1, shape.left - 2, variable(-1), coefficients)
    else:
        _centre(x, mask, damaged, lanes, total, line)
    return damaged & ((1 << lanes) - 1)
