"""How the mains differs from its mean in each cycle: in size, as when a hand comes near, and in time.

A cycle's change is two numbers for each channel: the multiples of the mean cycle's part in the pass
band, and of that part's slope, that the cycle has in excess. A change that lasts is subtracted. One
that comes and goes cannot be told from a spike, so peaks at its phase must be higher.
"""

import math

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, compiled, inlined
from spikegpd._support.medians import sorting_network
from spikegpd._support.simd import LANES
from spikegpd._support.types import Float32s
from spikegpd.preprocessing._block_loops import load_lanes
from spikegpd.preprocessing._blocks import Source
from spikegpd.preprocessing.mains._cycle_loops import Cycle, phase_at, run_at
from spikegpd.preprocessing.mains._parameters import MAINS

_sort_cycles = simd.sorter(sorting_network(MAINS.n_lasting_cycles).tolist())
#: The SD of the median of those cycles, for Gaussian values of SD 1
_MEDIAN_SD = math.sqrt(0.5 * math.pi / MAINS.n_lasting_cycles)
#: The mean magnitude of the difference of two such values, when it is clipped at twice that mean
_CLIPPED_STEP = 1.04


@inlined
def _measure_cycle(
    source: Source,
    first: int,
    cycle: Cycle,
    rows: range,
    channel: int,
    usual: Float32s,
    out: Float32s,
) -> None:
    """Regress what the mean cycle leaves in some rows, for the tile that starts at `channel`.

    It takes the differences between samples, which slow waves hardly have. They are clipped, so
    that a spike weighs little, at a multiple of the `usual` one, which is then updated.
    """
    waveform, in_band, width, zero = cycle.waveform, cycle.in_band, source.n_channels, simd.splat(0)
    every, row = max(int(cycle.clock.period / MAINS.n_change_samples), 1), rows.start
    least, is_first = simd.load(usual, channel) * MAINS.change_clip_ratio, True
    rest = value = rise = total = of_size = of_time = slopes = bends = zero
    while row < rows.stop:
        run = run_at(cycle.clock, first + row, rows.stop - row, waveform.shape[1])
        at, lateness = run.early % waveform.shape[1] + 1, simd.splat(run.lateness)
        for k in range(0, run.n_rows, every):
            early = simd.load(waveform, (run.early + k) * width + channel)
            change = simd.load(waveform, (run.late + k) * width + channel) - early
            mains = simd.fma(lateness, change, early)
            here = simd.load(in_band, (at + k) * in_band.shape[1] + channel)
            following = simd.load(in_band, (at + k + 1) * in_band.shape[1] + channel)
            before = rest, value, rise
            rest = load_lanes(source, (row + k) * width + channel) - mains
            value, rise = 0.5 * (here + following), following - here
            if is_first:
                is_first = False
                continue
            slope, bend = value - before[1], rise - before[2]
            limit = least + simd.absolute(slope) + simd.absolute(bend)
            difference = simd.larger(
                simd.smaller(simd.zero_for_nan(rest - before[0]), limit), zero - limit
            )
            total = total + simd.absolute(difference)
            of_size, slopes = simd.fma(difference, slope, of_size), simd.fma(slope, slope, slopes)
            of_time, bends = simd.fma(difference, bend, of_time), simd.fma(bend, bend, bends)
        row += -(-run.n_rows // every) * every
    mean = total * (every / len(rows))
    simd.store(usual, channel, simd.if_zero(mean, simd.splat(math.inf), mean))
    simd.store(out[0], channel, simd.zero_for_nan(of_size / slopes))
    simd.store(out[1], channel, simd.zero_for_nan(of_time / bends))


@compiled
def measure_changes(source: Source, first: int, cycle: Cycle, changes: Float32s) -> int:
    """Fill `changes`, cycles x 2 x the lanes of all tiles, for the whole cycles of a source.

    The source starts at the sample `first`. Return how many such cycles there are.
    """
    source, cycle, changes = borrowed((source, cycle, changes))
    usual, period = np.empty(changes.shape[2], np.float32), cycle.clock.period
    for lane in range(len(usual)):
        usual[lane] = math.inf
    start = math.ceil(period - phase_at(cycle.clock, first))
    for count in range(len(changes)):
        stop = start + 1 + math.ceil(period - phase_at(cycle.clock, first + start + 1))
        if stop > source.n_rows:
            return count
        for channel in range(0, source.n_channels, LANES):
            _measure_cycle(source, first, cycle, range(start, stop), channel, usual, changes[count])
        start = stop
    return len(changes)


@compiled
def measure_scatter(changes: Float32s, cycle: Cycle, noise_variance: Float32s) -> None:
    """Fill the cycle's `scatter`, and its `leftover`, from the `changes` of a window."""
    changes, cycle = borrowed((changes, cycle))
    in_band, width, zero = cycle.in_band, changes.shape[2], simd.splat(0)
    for at in range(0, 2 * width, LANES):
        usual = simd.splat(math.inf)
        for _ in range(3):  # a spike makes a large step, so steps are clipped
            total = zero
            for k in range(at, (len(changes) - 1) * 2 * width, 2 * width):
                step = simd.load(changes, k + 2 * width) - simd.load(changes, k)
                total = total + simd.smaller(simd.absolute(step), 2 * usual)
            usual = total * (1 / (len(changes) - 1))
        simd.store(cycle.scatter, at, usual * (1 / _CLIPPED_STEP))
    for channel in range(0, width, LANES):
        of_size, of_time = (
            simd.load(cycle.scatter[0], channel),
            simd.load(cycle.scatter[1], channel),
        )
        by_noise = simd.load(noise_variance, channel) * MAINS.scatter_by_noise_ratio
        for row in range(len(cycle.leftover)):
            at = row * width + channel
            size = of_size * simd.load(in_band, at + width)
            time = of_time * 0.5 * (simd.load(in_band, at + 2 * width) - simd.load(in_band, at))
            excess = simd.larger(size * size + time * time - by_noise, zero)
            simd.store(cycle.leftover, at, simd.sqrt(excess) * MAINS.leftover_sds)


@compiled
def keep_lasting(changes: Float32s, scatter: Float32s, lasting: Float32s) -> None:
    """Fill `lasting` with the running median of the `changes`, less what their `scatter` explains."""
    n, width = MAINS.n_lasting_cycles, changes.shape[2]
    ranked, zero = np.empty((n, LANES), np.float32), simd.splat(0)
    for at in range(0, 2 * width, LANES):
        chance = simd.load(scatter, at) * (MAINS.min_change_sds * _MEDIAN_SD)
        most = simd.splat(MAINS.max_change)
        for count in range(len(changes)):
            first = max(min(count - n // 2, len(changes) - n), 0)
            for k in range(n):
                values = simd.load(changes, min(first + k, len(changes) - 1) * 2 * width + at)
                simd.store(ranked, k * LANES, values)
            _sort_cycles(ranked)
            middle = simd.load(ranked, n // 2 * LANES)
            # The non-negative garrote, which leaves a large value whole and a small one out
            kept = middle * simd.larger(1 - chance * chance / (middle * middle), zero)
            simd.store(
                lasting, count * 2 * width + at, simd.larger(simd.smaller(kept, most), zero - most)
            )
