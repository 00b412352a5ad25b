"""The compiled parts of the search for a comb of spectral lines."""

import math

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, compiled, unsigned
from spikegpd._support.simd import LANES
from spikegpd._support.types import Float32s, Float64s, Int64s
from spikegpd.preprocessing._block_loops import PREFETCH_ROWS, load_lanes, prefetch_sample
from spikegpd.preprocessing._blocks import Source
from spikegpd.preprocessing._masks import MAX_VALUE
from spikegpd.preprocessing.mains._parameters import MAINS

#: The mean of an exponential that is clipped at 3 times its mean, as a fraction of that mean
_CLIPPED_MEAN = 0.95


@compiled
def sum_samples(source: Source, channels: Int64s, step: int, sums: Float32s) -> None:
    """Fill `sums`, rows x lanes, with the sums of `step` samples. Each lane gets one of the `channels`.

    The other lanes hold other channels, and `sums` has one spare row.
    """
    source, width = borrowed(source), source.n_channels
    # One load covers a run of adjacent channels. These are the lanes at which runs start.
    runs, n_runs = np.empty(LANES, np.int64), 0
    for lane in range(len(channels)):
        runs[n_runs] = lane
        n_runs += lane == 0 or channels[lane] != channels[lane - 1] + 1
    ahead = PREFETCH_ROWS * max(width, 64)  # short rows come faster
    for row in range(len(sums) - 1):
        for run in range(n_runs):
            lane = runs[unsigned(run)]
            item, total = row * step * width + channels[unsigned(lane)], simd.splat(0)
            for _ in range(step):
                prefetch_sample(source, item + ahead)
                total, item = total + load_lanes(source, item), item + width
            simd.store(sums, row * LANES + lane, total)


@compiled
def to_clipped_changes(x: Float32s, scale: Float32s) -> None:
    """Turn rows x lanes into their changes from row to row, clipped and scaled to between -1 and 1.

    `scale` gets each lane's change that becomes 1.
    """
    zero, one, huge = simd.splat(0), simd.splat(1), simd.splat(MAX_VALUE)
    limit, rows = huge, range(1, len(x), MAINS.clip_sampling_rows)
    for _ in range(3):  # huge spikes inflate the first means
        total = zero
        for row in rows:
            size = simd.absolute(simd.load(x, row * LANES) - simd.load(x, (row - 1) * LANES))
            total = total + simd.minimum(simd.if_less(size, huge, size, zero), limit)
        limit = total * simd.splat(MAINS.clip_ratio / len(rows))
    simd.store(scale, 0, limit)
    factor, before = simd.if_zero(limit, zero, one / limit), simd.load(x, 0)
    for row in range(len(x)):
        value = simd.load(x, row * LANES)
        change, before = value - before, value
        scaled = simd.if_less(simd.absolute(change), huge, change, zero) * factor
        simd.store(x, row * LANES, simd.maximum(simd.minimum(scaled, one), zero - one))


@compiled
def whiten(power: Float32s, floors: Float64s, scores: Float32s) -> None:
    """Find the `floors` of spectra, channels x bins, and add to `scores` how far each bin is a line.

    `floors` is channels x runs of bins.
    """
    n_bins = MAINS.floor_bins
    for channel in range(len(power)):
        for run in range(floors.shape[1]):
            first, floor = run * n_bins, np.float32(np.inf)
            for _ in range(4):  # a clipped mean, which lines hardly move
                total = np.float32(0)
                for k in range(first, first + n_bins):
                    total += min(power[channel, k], np.float32(3) * floor)
                floor = np.float32(total / (_CLIPPED_MEAN * n_bins) + 1e-12)
            floors[channel, run] = floor
            for k in range(first, first + n_bins):
                excess = power[channel, k] / floor - 2
                if excess > 0:  # one huge line must not outweigh a whole comb
                    scores[k] += excess if excess < 30 else 30 + 10 * math.log(excess / 30)


@compiled
def best_comb(scores: Float32s, nominal: float, n_lines: int) -> tuple[float, float]:
    """The score and the spacing of the best comb near a `nominal` spacing, in bins."""
    best, best_spacing, spacing = -1.0, nominal, nominal * (1 - MAINS.frequency_tolerance)
    while spacing <= nominal * (1 + MAINS.frequency_tolerance):
        score = 0.0
        for k in range(1, n_lines + 1):
            score += scores[int(k * spacing + 0.5)]
        if score > best:
            best, best_spacing = score, spacing
        spacing += 0.5 / max(n_lines, 8)
    return best, best_spacing
