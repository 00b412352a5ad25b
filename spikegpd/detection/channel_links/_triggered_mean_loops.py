"""The spike-triggered means of all channels, and what they say of each pair."""

import math
from typing import NamedTuple

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, compiled, inlined
from spikegpd._support.simd import LANE_BITS, LANES
from spikegpd._support.types import Float32s, Float64s, Int64s, UInt8s
from spikegpd.detection.channel_links._parameters import LINKS
from spikegpd.detection.events import EVENTS
from spikegpd.detection.peaks import PeakIndex, block_at, peaks_between

#: What one channel's triggered mean says of another. NOTHING_YET is a flat mean of too few peaks,
#: and UNSURE a mean that is neither flat nor high enough.
UNSURE, NOTHING_YET, SEPARATE, SHARED = range(4)


class TriggeredMeans(NamedTuple):
    """The first axis of each array is the channel whose peaks trigger. Values are heights."""

    n_peaks: Float64s
    #: x tiles x lags x lanes, with the triggering peak made positive. Lags are decimated rows.
    means: Float32s
    #: x tiles x 2 x lanes: the mean square at the lags before the peak, and at those after
    squares: Float32s
    #: x the other channel
    verdict: UInt8s
    #: x the other channel, in decimated rows
    delay: Float32s


@inlined
def _add_peak(index: PeakIndex, triggered: TriggeredMeans, peak: int, first_row: int) -> None:
    channel, n_lags = index.peaks[peak].channel, triggered.means.shape[2]
    triggered.n_peaks[channel] = min(triggered.n_peaks[channel] + 1, LINKS.memory_peaks)
    weight = simd.splat(1 / triggered.n_peaks[channel])
    sign = simd.splat(math.copysign(1, index.peaks[peak].height))
    to_height = index.to_height[block_at(index, index.peaks[peak].position)]
    highest, lowest = simd.splat(LINKS.clip_sd), simd.splat(-LINKS.clip_sd)
    for tile in range(len(index.decimated)):
        factor, source = (
            simd.load(to_height, LANES * tile) * sign,
            index.decimated[tile, first_row:],
        )
        means, squares = triggered.means[channel, tile], triggered.squares[channel, tile]
        for half in range(2):
            total = simd.splat(0)
            for lag in range(half * (n_lags // 2), n_lags if half else n_lags // 2):
                value = simd.zero_for_nan(simd.load_bfloat16(source, LANES * lag) * factor)
                value = simd.larger(simd.smaller(value, highest), lowest)
                mean = simd.load(means, LANES * lag)
                simd.store(means, LANES * lag, simd.fma(weight, value - mean, mean))
                total = simd.fma(value, value, total)
            mean = simd.load(squares, LANES * half)
            change = total * simd.splat(2 / n_lags) - mean
            simd.store(squares, LANES * half, simd.fma(weight, change, mean))


@inlined
def _middle_of_top(mean: Float32s) -> float:
    """The lag in the middle of the highest lobe, whose top the clipping has flattened."""
    best = 0
    for lag in range(len(mean)):
        best = lag if mean[lag] > mean[best] else best
    first = last = best
    while first > 0 and mean[first - 1] > LINKS.top_fraction * mean[best]:
        first -= 1
    while last + 1 < len(mean) and mean[last + 1] > LINKS.top_fraction * mean[best]:
        last += 1
    return 0.5 * (first + last)


@inlined
def _largest_deviation(means: Float32s, out: Float32s) -> None:
    """Each lane's largest distance from its own level. Clipped spikes leave a level in any mean."""
    level = largest = simd.splat(0)
    for lag in range(len(means)):
        level = simd.fma(simd.load(means, LANES * lag), simd.splat(1 / len(means)), level)
    for lag in range(len(means)):
        largest = simd.larger(simd.absolute(simd.load(means, LANES * lag) - level), largest)
    simd.store(out, 0, largest)


@inlined
def _judge(triggered: TriggeredMeans, channel: int, deviation: Float32s) -> bool:
    """Update the verdicts from one channel's means. Return whether a verdict or delay has changed."""
    changed = False
    for other in range(len(triggered.n_peaks)):
        pair, tile, lane = (channel, other), other >> LANE_BITS, other & LANES - 1
        means = triggered.means[channel, tile]
        if lane == 0:
            _largest_deviation(means, deviation)
        if other == channel:
            continue
        before, after = (
            triggered.squares[channel, tile, 0, lane],
            triggered.squares[channel, tile, 1, lane],
        )
        error = math.sqrt(max(min(before, after), 1.0) / triggered.n_peaks[channel])
        verdict = UNSURE
        if deviation[lane] > LINKS.shared_height_sd + LINKS.shared_standard_errors * error:
            verdict, delay = SHARED, _middle_of_top(means[:, lane]) - len(means) // 2
            tolerance = 1 + EVENTS.delay_error_fraction * abs(delay)
            if abs(delay - triggered.delay[pair]) > tolerance or triggered.verdict[pair] != SHARED:
                triggered.delay[pair], changed = delay, True
        elif triggered.verdict[pair] >= SEPARATE:  # only a shared spike overturns a firm verdict
            continue
        elif deviation[lane] < max(LINKS.shared_height_sd, LINKS.chance_standard_errors * error):
            verdict = SEPARATE if error <= LINKS.max_standard_error_sd else NOTHING_YET
        changed |= verdict != triggered.verdict[pair]
        triggered.verdict[pair] = verdict
    return changed


@compiled
def add_large_peaks(
    index: PeakIndex, triggered: TriggeredMeans, quota: int, n_added: Int64s, scratch: Float32s
) -> bool:
    """Add up to `quota` large peaks of each channel. Return whether a verdict or delay has changed.

    `n_added`, by channel, must be zero. `scratch` has an item for each lane.
    """
    index, triggered = borrowed((index, triggered))
    n_lags, changed = triggered.means.shape[2], False
    reach, last_first_row = n_lags // 2 * index.stride, index.decimated.shape[1] - n_lags
    for i in range(len(index.peaks)):
        channel, position = index.peaks[i].channel, index.peaks[i].position
        height, first_row = abs(index.peaks[i].height), position // index.stride - n_lags // 2
        is_wanted = height >= EVENTS.min_averaged_sd and n_added[channel] < quota
        if not (is_wanted and 0 <= first_row <= last_first_row):
            continue
        is_highest = True
        for j in peaks_between(index, channel >> LANE_BITS, position - reach, position + reach):
            is_highest &= index.peaks[j].channel != channel or abs(index.peaks[j].height) <= height
        if is_highest:
            _add_peak(index, triggered, i, first_row)
            n_added[channel] += 1
    for channel in range(len(n_added)):
        if n_added[channel]:
            changed |= _judge(triggered, channel, scratch)
    return changed
