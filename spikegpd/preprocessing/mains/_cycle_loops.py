"""The compiled fit and subtraction of one cycle of the mains. `first` is the sample of row 0."""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import compiled, inlined, inner, unsigned
from spikegpd._support.medians import sort_lanes
from spikegpd._support.simd import LANES
from spikegpd._support.types import Float32s, Int32s
from spikegpd.preprocessing._masks import MAX_VALUE
from spikegpd.preprocessing.mains._parameters import MAINS
from spikegpd.preprocessing.mains._search import Frequency

GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class Clock(NamedTuple):
    """The phase in cycles is cycles_per_sample * t + bend * t^2, at t samples from `middle`."""

    middle: float
    cycles_per_sample: float
    bend: float

    @classmethod
    def of(cls, frequency: Frequency, first: int, last: int, rate_hz: float) -> "Clock":
        bend = 0.5 * frequency.drift_hz_per_s / rate_hz**2
        return cls(0.5 * (first + last), frequency.hz / rate_hz, bend)


class Cycle(NamedTuple):
    clock: Clock
    #: Phases x channels, in stored units. It is 0 on a channel that is left alone.
    waveform: Float32s
    #: Likewise: what its subtraction may leave in the pass band, as its timing is never exact
    leftover: Float32s


@inlined
def _place(clock: Clock, sample: int, bins: int) -> tuple[int, int, float]:
    """The two bins between which a sample lies, and its share of the way to the second."""
    t = sample - clock.middle
    phase = t * (clock.cycles_per_sample + clock.bend * t)
    position = (phase - math.floor(phase)) * bins
    early = min(int(position), bins - 1)
    return early, early + 1 if early + 1 < bins else 0, position - early


@inlined
def leftover_at(cycle: Cycle, sample: int, channel: int) -> float:
    return float(cycle.leftover[_place(cycle.clock, sample, len(cycle.leftover))[0], channel])


@compiled
def subtract_cycle(
    samples: Float32s, first: int, clock: Clock, waveform: Float32s, flat: int
) -> Float32s:
    out, runs = np.empty_like(samples), np.zeros(samples.shape[1], np.int32)
    for i in range(len(samples)):
        early, late, share = _place(clock, first + i, len(waveform))
        longest = 0
        for c in range(len(runs)):
            out[i, c] = (
                samples[i, c]
                - waveform[early, c]
                - np.float32(share) * (waveform[late, c] - waveform[early, c])
            )
            runs[c] = runs[c] + 1 if samples[i, c] == samples[max(i - 1, 0), c] else 1
            longest = max(longest, runs[c])
        for c in range(len(runs) if longest >= flat else 0):  # a dead stretch has no mains
            for j in range(i + 1 - (flat if runs[c] == flat else runs[c] > flat), i + 1):
                out[j, c] = samples[j, c]
    return out


@compiled
def without_slow_waves(flat: Float32s, n: int, width: int, first: int, period: int) -> Float32s:
    """A tile of n rows, less their mean over one period, which no harmonic has a part in.

    `flat` holds rows of `width` channels, and the tile starts at the channel `first`. What is no
    signal becomes NaN.
    """
    out, held = np.empty((2, n, LANES), np.float32)
    huge, zero = simd.splat(MAX_VALUE), simd.splat(0)
    base = last = total = zero
    for i in range(period):  # a level near the signal's, without which the sums would lose digits
        value = simd.load(flat, i * width + first)
        base = simd.if_less(simd.absolute(value), huge, value, base)
    for i in range(n):
        value = simd.load(flat, i * width + first) - base
        last = simd.if_less(simd.absolute(value), huge, value, last)
        simd.store(held, i * LANES, last)
        total = total + last if i < period else total
    for i in range(n):
        newest = i + period // 2
        if period <= newest < n:
            change = simd.load(held, newest * LANES) - simd.load(held, (newest - period) * LANES)
            total = total + change
        value = simd.load(flat, i * width + first)
        moved = simd.absolute(value - simd.load(flat, max(i - 1, 0) * width + first))
        moved = moved + simd.absolute(value - simd.load(flat, min(i + 1, n - 1) * width + first))
        level = total * simd.splat(1 / period)
        simd.store(out, i * LANES, simd.if_zero(moved, simd.splat(np.nan), value - base - level))
    return out


@inner
def _middle(values: Float32s, network: Int32s, out: Float32s) -> None:
    """Each lane's median of the values under infinity, or 0. It sorts them."""
    sort_lanes(values, network)
    for lane in range(LANES):
        n = len(values)
        while n and values[n - 1, lane] == np.inf:
            n -= 1
        out[lane] = values[n // 2, lane] if n else 0


@compiled
def median_cycle(
    tile: Float32s, first: int, clock: Clock, bins: int, network: Int32s
) -> tuple[Float32s, Float32s]:
    """Phases x lanes: the median over some cycles, and the median distance from it."""
    middle, spread = np.empty((2, bins, LANES), np.float32)
    values, starts = (
        np.empty((MAINS.n_median_cycles, LANES), np.float32),
        np.empty((MAINS.n_median_cycles, 2)),
    )
    period, huge, endless = 1 / clock.cycles_per_sample, simd.splat(MAX_VALUE), simd.splat(np.inf)
    for m in range(MAINS.n_median_cycles):
        row = int((m * GOLDEN_RATIO) % 1 * (len(tile) - period - 3))
        early, _, share = _place(clock, first + row, bins)
        starts[m, 0], starts[m, 1] = row, early + share
    for k in range(bins):
        for m in range(MAINS.n_median_cycles):
            ahead = k - starts[m, 1]
            place = starts[m, 0] + (ahead + bins * (ahead < 0)) / bins * period
            before = simd.load(tile, int(place) * LANES)
            change = simd.load(tile, (int(place) + 1) * LANES) - before
            value = simd.fma(simd.splat(place - int(place)), change, before)
            simd.store(values, m * LANES, simd.if_less(simd.absolute(value), huge, value, endless))
        _middle(values, network, middle[k])
        for m in range(MAINS.n_median_cycles):
            distance = simd.load(values, m * LANES) - simd.load(middle, k * LANES)
            simd.store(values, m * LANES, simd.absolute(distance))
        _middle(values, network, spread[k])
    return middle, spread


@compiled
def add_mean_residual(
    tile: Float32s, first: int, clock: Clock, waveform: Float32s, limits: Float32s
) -> None:
    """Add the mean of what is left, but for what is beyond the `limits`."""
    sums, weights = np.zeros(waveform.shape, np.float32), np.zeros(len(waveform))
    for i in range(len(tile)):
        early, late, share = _place(clock, first + i, len(waveform))
        weights[unsigned(early)] += 1 - share
        weights[unsigned(late)] += share
        early, late = early * LANES, late * LANES
        before, later = simd.load(waveform, early), simd.splat(share)
        rest = simd.load(tile, i * LANES) - before - later * (simd.load(waveform, late) - before)
        rest = simd.if_less(simd.absolute(rest), simd.load(limits, early), rest, simd.splat(0))
        simd.store(sums, early, simd.fma(simd.splat(1 - share), rest, simd.load(sums, early)))
        simd.store(sums, late, simd.fma(later, rest, simd.load(sums, late)))
    for k in range(len(waveform)):
        if weights[k] > MAINS.min_bin_weight_fraction * len(tile) / len(waveform):
            for lane in range(LANES):
                waveform[k, lane] += sums[k, lane] / weights[k]
