"""The compiled robust mean over the cycles of a window, a tile of `width` channels at a time.

The arrays of a tile are flat: rows x width, in one dimension. So few channels leave no lane idle.
"""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, compiled, inlined, inner
from spikegpd._support.medians import sorting_network
from spikegpd._support.simd import LANES, aligned_empty
from spikegpd._support.types import Float32s, Float64s
from spikegpd.preprocessing._block_loops import PREFETCH_ROWS, load_lanes, prefetch_sample
from spikegpd.preprocessing._blocks import Source, n_tiles_of
from spikegpd.preprocessing._masks import MAX_VALUE
from spikegpd.preprocessing.mains._cycle_loops import GOLDEN_FRACTIONS, Clock, phase_at, run_at
from spikegpd.preprocessing.mains._parameters import MAINS

#: Tiles share cache lines, so several are loaded at once. More would not fit in the processor's cache.
WINDOWS_A_LOAD = 2
_sort_cycles = simd.sorter(sorting_network(MAINS.n_median_cycles).tolist())
LANE_NUMBERS = np.arange(LANES, dtype=np.float32)


class FitScratch(NamedTuple):
    #: For each of the tiles that are loaded: the window, and NaN where it is no signal
    windows: Float32s
    #: Each as a tile of `Cycle.waveform`: the waveform, the limit on outliers, and a sum of residuals
    waveform: Float32s
    limits: Float32s
    sums: Float32s
    #: For each row of the waveform: how many samples fall on it
    weights: Float32s
    #: For each cycle of the median: the row at which it starts
    starts: Float64s
    #: `n_median_cycles` x lanes, and one spare row
    ranked: Float32s

    @classmethod
    def empty(cls, source: Source, waveform_rows: int) -> "FitScratch":
        n_tiles = min(n_tiles_of(source.n_channels), WINDOWS_A_LOAD)
        waveform, limits, sums = aligned_empty((3, 2 * waveform_rows * LANES))
        return cls(
            windows=aligned_empty((n_tiles, (source.n_rows + 1) * LANES)),
            waveform=waveform,
            limits=limits,
            sums=sums,
            weights=np.zeros(2 * waveform_rows, np.float32),
            starts=np.empty(MAINS.n_median_cycles),
            ranked=aligned_empty((MAINS.n_median_cycles + 1, LANES)),
        )


@inner
def _load_tiles(source: Source, channel: int, windows: Float32s) -> None:
    """Fill `windows` with eight lanes a row, from `channel` on. The last row is repeated."""
    n_tiles = min(len(windows), -(-(source.n_channels - channel) // LANES))
    for row in range(source.n_rows + 1):
        item = min(row, source.n_rows - 1) * source.n_channels + channel
        prefetch_sample(source, item + PREFETCH_ROWS * source.n_channels)
        for k in range(WINDOWS_A_LOAD):  # a constant count, which the compiler unrolls
            if k < n_tiles:
                values = load_lanes(source, item + k * LANES)
                simd.store(windows, k * windows.shape[1] + row * LANES, values)


@inlined
def _blank_out(source: Source, x: Float32s) -> None:
    for k in range(len(source.blank)):
        for row in range(max(source.blank[k].start, 0), min(source.blank[k].stop, source.n_rows)):
            simd.store(x, row * LANES, simd.splat(math.nan))


@inner
def _remove_slow_waves(x: Float32s, n_rows: int, width: int, period: int, recent: Float32s) -> None:
    """Subtract the running mean over one period, in which no harmonic has a part, and pack `x` flat.

    A sample that equals both its neighbours is likely dead, and becomes NaN.
    """
    huge, nan, per_sample = simd.splat(MAX_VALUE), simd.splat(math.nan), simd.splat(1 / period)
    base = held = total = simd.splat(0)
    for row in range(period):  # a level near the signal's, without which the sums would lose digits
        value = simd.load(x, row * LANES)
        base = simd.if_less(simd.absolute(value), huge, value, base)
    for row in range(period):  # the last good value stands in for one that is not finite
        value = simd.load(x, row * LANES) - base
        held = simd.if_less(simd.absolute(value), huge, value, held)
        simd.store(recent, row * LANES, held)
        total = total + held
    value, change = simd.load(x, 0), simd.splat(0)
    lead = period // 2
    for start in range(-lead, n_rows, period):  # a turn through the ring of `recent` samples
        for row in range(max(start, 0), min(start + period, n_rows)):
            if start > 0 and row + lead < n_rows:
                newest, oldest = simd.load(x, (row + lead) * LANES) - base, (row - start) * LANES
                held = simd.if_less(simd.absolute(newest), huge, newest, held)
                total = total + (held - simd.load(recent, oldest))
                simd.store(recent, oldest, held)
            after = simd.load(x, (row + 1) * LANES)
            moved, change = change, simd.absolute(after - value)
            simd.store(
                x, row * width, simd.if_zero(moved + change, nan, value - base - total * per_sample)
            )
            value = after
    simd.store(x, n_rows * width, nan)


@inner
def _store_median(ranked: Float32s, out: Float32s, at: int) -> None:
    """Store at an item of `out` each lane's median of the values under infinity, or 0."""
    _sort_cycles(ranked)
    middle, endless = simd.splat(0), simd.splat(math.inf)
    for n in range(0, MAINS.n_median_cycles + 1, 2):  # of n values, or one more, it is number n / 2
        last = simd.load(ranked, max(n - 1, 0) * LANES)
        middle = simd.if_less(last, endless, simd.load(ranked, n // 2 * LANES), middle)
    simd.store(out, at, middle)


@inlined
def _median_cycle(x: Float32s, width: int, work: FitScratch) -> None:
    """Fill `work.waveform` with the median over some cycles, and `work.limits` with the median distance."""
    ranked, size = work.ranked, len(work.weights) // 2 * width
    huge, endless = simd.splat(MAX_VALUE), simd.splat(math.inf)
    for half in range(2):
        for k in range(0, size, LANES):
            for m in range(MAINS.n_median_cycles):
                start = work.starts[m] + 0.5 * half
                early = simd.load(x, int(start) * width + k)
                change = simd.load(x, (int(start) + 1) * width + k) - early
                value = simd.fma(simd.splat(start - int(start)), change, early)
                simd.store(
                    ranked, m * LANES, simd.if_less(simd.absolute(value), huge, value, endless)
                )
            _store_median(ranked, work.waveform, half * size + k)
            middle = simd.load(work.waveform, half * size + k)
            for m in range(MAINS.n_median_cycles):
                simd.store(ranked, m * LANES, simd.absolute(simd.load(ranked, m * LANES) - middle))
            _store_median(ranked, work.limits, half * size + k)


@inlined
def _distances_to_limits(width: int, work: FitScratch) -> None:
    """A point's median distance is noisy, so none is taken as less than the median over the cycle."""
    n_points, usual = len(work.weights), work.ranked[MAINS.n_median_cycles]
    for m in range(MAINS.n_median_cycles):
        point = int(GOLDEN_FRACTIONS[m] * (n_points - LANES))
        simd.store(work.ranked, m * LANES, simd.load(work.limits, point * width))
    _store_median(work.ranked, usual, 0)
    for point in range(n_points):
        for lane in range(width):
            distance = max(work.limits[point * width + lane], usual[lane])
            work.limits[point * width + lane] = np.float32(MAINS.outlier_distance_ratio) * distance


@inner
def _add_mean_residual(
    x: Float32s, clock: Clock, first: int, n_rows: int, width: int, work: FitScratch
) -> None:
    """Add to each point of the waveform the mean of what it leaves there, outliers aside."""
    waveform, sums, n_points = work.waveform, work.sums, len(work.weights)
    zero, row = simd.splat(0), 0
    for at in range(0, n_points * width, LANES):
        simd.store(sums, at, zero)
    while row < n_rows:
        run = run_at(clock, first + row, n_rows - row, n_points // 2)
        early, late, lateness = run.early * width, run.late * width, simd.splat(run.lateness)
        n_left = simd.splat(run.n_rows * width) - simd.load(LANE_NUMBERS, 0)
        for k in range(0, run.n_rows * width, LANES):
            before = simd.load(waveform, early + k)
            mains = simd.fma(lateness, simd.load(waveform, late + k) - before, before)
            rest = simd.load(x, row * width + k) - mains
            limit = simd.if_less(zero, n_left, simd.load(work.limits, early + k), zero)
            rest = simd.if_less(simd.absolute(rest), limit, rest, zero)
            simd.store(sums, early + k, simd.load(sums, early + k) + (rest - lateness * rest))
            simd.store(sums, late + k, simd.fma(lateness, rest, simd.load(sums, late + k)))
            n_left = n_left - simd.splat(LANES)
        row += run.n_rows
    least = MAINS.min_point_weight_fraction * n_rows / (2 * clock.period)
    for point in range(n_points):
        if work.weights[point] > least:
            factor = np.float32(1) / work.weights[point]
            for at in range(point * width, (point + 1) * width):
                waveform[at] += sums[at] * factor


@compiled
def fit_waveform(
    source: Source, first: int, clock: Clock, work: FitScratch, waveform: Float32s
) -> None:
    """Fill `Cycle.waveform`, its halves end to end, from a source that starts at the sample `first`."""
    source, work = borrowed((source, work))
    n_rows, n_points, row = source.n_rows, len(waveform), 0
    while row < n_rows:
        run = run_at(clock, first + row, n_rows - row, n_points // 2)
        for point, weight in ((run.early, 1 - run.lateness), (run.late, run.lateness)):
            weights = work.weights[point : point + run.n_rows]
            for k in range(len(weights)):
                weights[k] += np.float32(weight)
        row += run.n_rows
    for m in range(MAINS.n_median_cycles):
        row = int(
            clock.period + 1 + GOLDEN_FRACTIONS[m] * (n_rows - n_points // 2 - clock.period - 3)
        )
        work.starts[m] = row - phase_at(clock, first + row)
    for channel in range(0, source.n_channels, LANES):
        width = min(LANES, source.n_channels - channel)
        if channel % (WINDOWS_A_LOAD * LANES) == 0:
            _load_tiles(source, channel, work.windows)
        x = work.windows[channel // LANES % WINDOWS_A_LOAD]
        _blank_out(source, x)
        _remove_slow_waves(x, n_rows, width, int(clock.period + 0.5), work.sums)
        _median_cycle(x, width, work)
        _distances_to_limits(width, work)
        _add_mean_residual(x, clock, first, n_rows, width, work)
        for point in range(n_points):
            for lane in range(width):
                waveform[point, channel + lane] = work.waveform[point * width + lane]
