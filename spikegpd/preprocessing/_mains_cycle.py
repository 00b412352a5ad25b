"""The waveform of one cycle of the mains, and its subtraction.

The waveform is a robust mean over the cycles of a window. Unlike a notch it takes out hum, harmonics
and sharp pulses alike, and does not ring on a spike, which is left out of the mean.
"""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import compiled, inlined, inner, unsigned
from spikegpd._support.medians import sort_lanes, sorting_network
from spikegpd._support.simd import LANES
from spikegpd._support.types import Array
from spikegpd._support.workers import Share
from spikegpd.preprocessing._block import HUGE
from spikegpd.preprocessing._mains_search import Frequency

#: Bins of the cycle for each sample in it, since the mains falls between the samples
OVERSAMPLING = 2
#: The fit starts from the median of so many cycles. They lie at multiples of the golden ratio,
#: with which no regular train of spikes keeps step.
MEDIAN_CYCLES, GOLDEN = 21, (math.sqrt(5) - 1) / 2
#: It goes on to the mean of all cycles, without what strays by this many median distances.
PASSES, OUTLIER = 3, 6.0
#: A period of a whole number of samples leaves some phases unseen. Those with under this share of
#: the usual weight keep their median.
SEEN = 0.2


class Clock(NamedTuple):
    """The phase in cycles is speed * t + bend * t^2, at t samples from `middle`."""

    middle: float
    speed: float
    bend: float

    @classmethod
    def of(cls, frequency: Frequency, first: int, last: int, rate: float) -> "Clock":
        return cls(0.5 * (first + last), frequency.hertz / rate, 0.5 * frequency.drift / rate**2)


class Cycle(NamedTuple):
    clock: Clock
    waveform: Array  # phases x channels, in stored units; 0 on a channel that is left alone
    #: Likewise: what its subtraction may leave in the pass band, as its timing is never exact
    leftover: Array

    def removed_from(self, samples: Array, first: int, flat: int) -> Array:
        """A copy of the samples from `first` on, less the mains. Runs of `flat` equal ones stay."""
        floats = np.require(samples, np.float32, ["C_CONTIGUOUS", "ALIGNED", "WRITEABLE"])
        return _subtract(floats, first, self.clock, self.waveform, flat)


@inlined
def _place(clock: Clock, sample: int, bins: int) -> tuple[int, int, float]:
    """The two bins between which a sample lies, and its share of the way to the second."""
    t = sample - clock.middle
    phase = t * (clock.speed + clock.bend * t)
    position = (phase - math.floor(phase)) * bins
    early = min(int(position), bins - 1)
    return early, early + 1 if early + 1 < bins else 0, position - early


@inlined
def leftover_at(cycle: Cycle, sample: int, channel: int) -> float:
    return float(cycle.leftover[_place(cycle.clock, sample, len(cycle.leftover))[0], channel])


@compiled
def _subtract(samples: Array, first: int, clock: Clock, waveform: Array, flat: int) -> Array:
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
def _without_drift(flat: Array, n: int, width: int, first: int, period: int) -> Array:
    """A tile of n rows, less their mean over one period, which no harmonic has a part in.

    `flat` holds rows of `width` channels, and the tile starts at the channel `first`. What is no
    signal becomes NaN.
    """
    out, held = np.empty((2, n, LANES), np.float32)
    huge, zero = simd.splat(HUGE), simd.splat(0)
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
def _middle(values: Array, network: Array, out: Array) -> None:
    """Each lane's median of the values under infinity, or 0. It sorts them."""
    sort_lanes(values, network)
    for lane in range(LANES):
        n = len(values)
        while n and values[n - 1, lane] == np.inf:
            n -= 1
        out[lane] = values[n // 2, lane] if n else 0


@compiled
def _median_cycle(
    tile: Array, first: int, clock: Clock, bins: int, network: Array
) -> tuple[Array, Array]:
    """Phases x lanes: the median over some cycles, and the median distance from it."""
    middle, spread = np.empty((2, bins, LANES), np.float32)
    values, starts = np.empty((MEDIAN_CYCLES, LANES), np.float32), np.empty((MEDIAN_CYCLES, 2))
    period, huge, endless = 1 / clock.speed, simd.splat(HUGE), simd.splat(np.inf)
    for m in range(MEDIAN_CYCLES):
        row = int((m * GOLDEN) % 1 * (len(tile) - period - 3))
        early, _, share = _place(clock, first + row, bins)
        starts[m, 0], starts[m, 1] = row, early + share
    for k in range(bins):
        for m in range(MEDIAN_CYCLES):
            ahead = k - starts[m, 1]
            place = starts[m, 0] + (ahead + bins * (ahead < 0)) / bins * period
            before = simd.load(tile, int(place) * LANES)
            change = simd.load(tile, (int(place) + 1) * LANES) - before
            value = simd.fma(simd.splat(place - int(place)), change, before)
            simd.store(values, m * LANES, simd.if_less(simd.absolute(value), huge, value, endless))
        _middle(values, network, middle[k])
        for m in range(MEDIAN_CYCLES):
            distance = simd.load(values, m * LANES) - simd.load(middle, k * LANES)
            simd.store(values, m * LANES, simd.absolute(distance))
        _middle(values, network, spread[k])
    return middle, spread


@compiled
def _improve(tile: Array, first: int, clock: Clock, waveform: Array, limits: Array) -> None:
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
        if weights[k] > SEEN * len(tile) / len(waveform):
            for lane in range(LANES):
                waveform[k, lane] += sums[k, lane] / weights[k]


def fit_cycle(
    samples: Array, first: int, clock: Clock, blank: Array, share: Share | None = None
) -> Cycle:
    """From samples x channels that start at the sample `first`, with rows of `blank` left out."""
    (n, width), period = samples.shape, 1 / clock.speed
    flat = np.zeros(samples.size + LANES, np.float32)  # a load spans a whole tile
    flat[: samples.size] = samples.reshape(-1)
    bins, network = round(OVERSAMPLING * period), sorting_network(MEDIAN_CYCLES)
    tiles = np.empty((-(-width // LANES), bins, LANES), np.float32)

    def fit_tiles(first_tile: int, stop_tile: int) -> None:
        for k in range(first_tile, stop_tile):
            tile = _without_drift(flat, n, width, k * LANES, round(period))
            for start, stop, _ in blank:
                tile[max(start, 0) : stop] = np.nan
            tiles[k], spread = _median_cycle(tile, first, clock, bins, network)
            limits = OUTLIER * np.maximum(spread, np.median(spread, axis=0))
            for _ in range(PASSES):
                _improve(tile, first, clock, tiles[k], limits)

    if share:
        share(fit_tiles)
    else:
        fit_tiles(0, len(tiles))
    waveform = np.hstack(list(tiles))[:, :width]
    return Cycle(clock, waveform - waveform.mean(axis=0), np.zeros(waveform.shape, np.float32))
