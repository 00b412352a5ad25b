"""The waveform of one cycle of the mains, and its subtraction.

The waveform is a robust mean over the cycles of a window. Unlike a notch it takes out hum, harmonics
and sharp pulses alike, and does not ring on a spike, which is left out of the mean.
"""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._jit import compiled, inlined
from spikegpd._medians import column_medians, select
from spikegpd._types import Array
from spikegpd.preprocessing._mains_search import Frequency

#: Bins of the cycle for each sample in it, since the mains falls between the samples
OVERSAMPLING = 2
#: The fit starts from the median of so many cycles. They lie at multiples of the golden ratio,
#: with which no regular train of spikes keeps step.
MEDIAN_CYCLES, GOLDEN = 21, (math.sqrt(5) - 1) / 2
#: It goes on to the mean of all cycles, without what strays by this many median distances.
PASSES, OUTLIER = 3, 6.0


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
        return _subtract(samples.astype(np.float32), first, self.clock, self.waveform, flat)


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
def _without_drift(samples: Array, period: int) -> Array:
    """Less their mean over one period, which no harmonic has a part in. NaN where they are no signal."""
    n, out = len(samples), np.empty_like(samples)
    held, total = np.zeros((period, samples.shape[1]), np.float32), np.zeros(samples.shape[1])
    for i in range(n):
        slot, before = i % period, (i - 1) % period
        for c in range(len(total)):
            value = samples[i, c] if abs(samples[i, c]) < 1e18 else held[before, c]
            total[c] += np.float64(value) - held[slot, c]
            held[slot, c] = value
        middle = i - period // 2
        for j in range(
            0 if i == period - 1 else middle, (n if i == n - 1 else middle + 1) * (i >= period - 1)
        ):
            for c in range(len(total) if j >= 0 else 0):
                stuck = samples[max(j - 1, 0), c] == samples[j, c] == samples[min(j + 1, n - 1), c]
                out[j, c] = np.nan if stuck else samples[j, c] - total[c] / period
    return out


@compiled
def _median_cycle(samples: Array, first: int, clock: Clock, bins: int) -> tuple[Array, Array]:
    """Phases x channels: the median over some cycles, and the median distance from it."""
    middle, spread = np.zeros((2, bins, samples.shape[1]), np.float32)
    values, rows = np.empty(MEDIAN_CYCLES, np.float32), np.empty(MEDIAN_CYCLES)
    period = 1 / clock.speed
    for k in range(bins):
        for m in range(MEDIAN_CYCLES):
            row = int((m * GOLDEN) % 1 * (len(samples) - period - 3))
            early, _, share = _place(clock, first + row, bins)
            rows[m] = row + (k - early - share) / bins % 1 * period
        for c in range(samples.shape[1]):
            n = 0
            for place in rows:
                before, after = samples[int(place), c], samples[int(place) + 1, c]
                values[n] = before + (place - int(place)) * (after - before)
                n += abs(values[n]) < 1e18
            if n:
                middle[k, c] = select(values, n, n // 2)
                for m in range(n):
                    values[m] = abs(values[m] - middle[k, c])
                spread[k, c] = select(values, n, n // 2)
    return middle, spread


@compiled
def _improve(samples: Array, first: int, clock: Clock, waveform: Array, limits: Array) -> None:
    """Add the mean of what is left, but for what is beyond the `limits`."""
    sums, weights = np.zeros_like(waveform), np.zeros(len(waveform))
    rest = np.empty(samples.shape[1], np.float32)
    for i in range(len(samples)):
        early, late, fraction = _place(clock, first + i, len(waveform))
        share = np.float32(fraction)
        for c in range(len(rest)):
            value = (
                samples[i, c]
                - waveform[early, c]
                - share * (waveform[late, c] - waveform[early, c])
            )
            rest[c] = value if abs(value) < limits[early, c] else np.float32(0)
        for k, weight in ((early, np.float32(1) - share), (late, share)):
            weights[k] += weight
            for c in range(len(rest)):
                sums[k, c] += weight * rest[c]
    # A period of a whole number of samples leaves some phases unseen, which keep their median.
    fewest = 0.2 * weights.mean()
    for k in range(len(waveform)):
        for c in range(len(rest) if weights[k] > fewest else 0):
            waveform[k, c] += sums[k, c] / weights[k]


def fit_cycle(samples: Array, first: int, clock: Clock, blank: Array) -> Cycle:
    """From samples x channels that start at the sample `first`, with rows of `blank` left out."""
    period = 1 / clock.speed
    signal = _without_drift(samples.astype(np.float32), round(period))
    for start, stop, _ in blank:
        signal[max(start, 0) : stop] = np.nan
    waveform, spread = _median_cycle(signal, first, clock, round(OVERSAMPLING * period))
    usual = column_medians(spread.astype(np.float64))
    limits = (OUTLIER * np.maximum(spread, usual)).astype(np.float32)
    for _ in range(PASSES):
        _improve(signal, first, clock, waveform, limits)
    return Cycle(clock, waveform - waveform.mean(axis=0), np.zeros_like(waveform))
