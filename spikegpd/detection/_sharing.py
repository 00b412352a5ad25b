"""Which channels share spikes, and with what delay, where no map says so.

Each channel's large peaks trigger a mean of all the other channels. A channel that sees the same
neurons shows in that mean, and one that only fires in the same bursts does not.
"""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import compiled, inner
from spikegpd._support.types import Array
from spikegpd.detection._explaining import DELAY_ERROR
from spikegpd.detection._footprint_loops import LARGE
from spikegpd.detection._plan import Plan
from spikegpd.detection._stretch import Stretch, block_at, peaks_between
from spikegpd.preprocessing import MAX_IMPLIED_GROUP, Layout

#: The longest delay that is looked for, as along a nerve
DELAY_SECONDS = 0.003
#: A shorter one is no conduction, and counts as none.
SHORTEST_SECONDS = 0.0003
#: Heights are clipped here, so that another neuron's spikes weigh little in a mean.
CLIP = 4.0
#: A mean is over about this many of the latest peaks.
MEMORY = 128.0
#: Peaks a second that all the channels together add, and at least and at most each of them
BUDGET, FEWEST, MOST = 512.0, 2.0, 16.0
#: A mean shows a shared spike from this height on, plus so many standard errors.
SHARED_HEIGHT, SHARED_ERRORS = 0.5, 5.0
#: It shows that there is none if it stays within so many standard errors, each at most this high.
CHANCE_ERRORS, PRECISE = 4.0, 0.35
#: What the mean of one channel's peaks says of another channel
UNSURE, NOTHING_YET, SEPARATE, SHARED = range(4)


class Evidence(NamedTuple):
    """Rows are the channel of the peaks, and columns the other channel."""

    peaks: Array  # in the means of each row
    means: Array  # rows x tiles x lags x lanes
    squares: Array  # rows x tiles x the lags before and after x lanes: mean squares
    verdict: Array
    delay: Array  # in rows of the thinned traces


@inner
def _add(stretch: Stretch, evidence: Evidence, peak: int, first_row: int) -> None:
    c, lags = stretch.peaks[peak].channel, evidence.means.shape[2]
    evidence.peaks[c] = min(evidence.peaks[c] + 1, MEMORY)
    weight, factors = (
        simd.splat(1 / evidence.peaks[c]),
        stretch.to_height[block_at(stretch, stretch.peaks[peak].position)],
    )
    for tile in range(len(stretch.thinned)):
        factor = simd.load(factors, 8 * tile) * simd.splat(
            math.copysign(1, stretch.peaks[peak].height)
        )
        source, means, squares = (
            stretch.thinned[tile, first_row:],
            evidence.means[c, tile],
            evidence.squares[c, tile],
        )
        for half in range(2):
            total = simd.splat(0)
            for lag in range(half * (lags // 2), lags if half else lags // 2):
                value = simd.zero_for_nan(simd.load_bfloat16(source, 8 * lag) * factor)
                value = simd.larger(simd.smaller(value, simd.splat(CLIP)), simd.splat(-CLIP))
                mean = simd.load(means, 8 * lag)
                simd.store(means, 8 * lag, simd.fma(weight, value - mean, mean))
                total = simd.fma(value, value, total)
            mean = simd.load(squares, 8 * half)
            simd.store(
                squares, 8 * half, simd.fma(weight, total * simd.splat(2 / lags) - mean, mean)
            )


@inner
def _middle_of_top(mean: Array) -> float:
    """Of the highest lobe, whose top the clipping has flattened."""
    best = 0
    for lag in range(len(mean)):
        best = lag if mean[lag] > mean[best] else best
    first = last = best
    while first > 0 and mean[first - 1] > 0.7 * mean[best]:
        first -= 1
    while last + 1 < len(mean) and mean[last + 1] > 0.7 * mean[best]:
        last += 1
    return 0.5 * (first + last)


@inner
def _judge(evidence: Evidence, c: int, top: Array) -> bool:
    """Weigh what the peaks of channel c show. Return whether a verdict has changed."""
    changed, lags = False, evidence.means.shape[2]
    for d in range(len(evidence.peaks)):
        means = evidence.means[c, d >> 3]
        if d & 7 == 0:
            level = largest = simd.splat(0)  # clipped spikes leave a level, even if independent
            for lag in range(lags):
                level = simd.fma(simd.load(means, 8 * lag), simd.splat(1 / lags), level)
            for lag in range(lags):
                largest = simd.larger(simd.absolute(simd.load(means, 8 * lag) - level), largest)
            simd.store(top, 0, largest)
        if d == c:
            continue
        squares = evidence.squares[c, d >> 3, :, d & 7]
        error = math.sqrt(max(min(squares[0], squares[1]), 1.0) / evidence.peaks[c])
        verdict = UNSURE
        if top[d & 7] > SHARED_HEIGHT + SHARED_ERRORS * error:
            verdict, delay = SHARED, _middle_of_top(means[:, d & 7]) - lags // 2
            moved = abs(delay - evidence.delay[c, d]) > 1 + DELAY_ERROR * abs(delay)
            if moved or evidence.verdict[c, d] != SHARED:
                evidence.delay[c, d], changed = delay, True
        elif evidence.verdict[c, d] >= SEPARATE:
            continue
        elif top[d & 7] < max(SHARED_HEIGHT, CHANCE_ERRORS * error):
            verdict = SEPARATE if error <= PRECISE else NOTHING_YET
        changed |= verdict != evidence.verdict[c, d]
        evidence.verdict[c, d] = verdict
    return changed


@compiled
def _gather(stretch: Stretch, evidence: Evidence, quota: int) -> bool:
    """Add up to `quota` large peaks of each channel. Return whether a verdict has changed."""
    lags, added = evidence.means.shape[2], np.zeros(len(evidence.peaks), np.int64)
    reach, changed, top = lags // 2 * stretch.stride, False, np.empty(8, np.float32)
    for i in range(len(stretch.peaks)):
        c, position, height = (
            stretch.peaks[i].channel,
            stretch.peaks[i].position,
            abs(stretch.peaks[i].height),
        )
        first_row = position // stretch.stride - lags // 2
        if (
            height >= LARGE
            and added[c] < quota
            and 0 <= first_row <= stretch.thinned.shape[1] - lags
        ):
            highest = True
            for j in peaks_between(stretch, c >> 3, position - reach, position + reach):
                highest &= stretch.peaks[j].channel != c or abs(stretch.peaks[j].height) <= height
            if highest:
                _add(stretch, evidence, i, first_row)
                added[c] += 1
    for c in range(len(added)):
        if added[c]:
            changed |= _judge(evidence, c, top)
    return changed


class Sharing:
    """Learns the links between the channels of one stream."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        n, tiles = plan.n_channels, plan.n_tiles
        self._row_seconds = plan.preprocessor.sizes.stride / plan.rate
        lags = 2 * max(round(DELAY_SECONDS / self._row_seconds), 4) + 1
        self._quota = math.ceil(np.clip(BUDGET / n, FEWEST, MOST) * plan.step / plan.rate)
        self._evidence = Evidence(
            peaks=np.zeros(n),
            means=np.zeros((n, tiles, lags, 8), np.float32),
            squares=np.zeros((n, tiles, 2, 8), np.float32),
            verdict=np.full((n, n), NOTHING_YET, np.uint8),
            delay=np.zeros((n, n), np.float32),
        )
        self._working = np.zeros(n, bool)

    def learn(self, stretch: Stretch) -> bool:
        """Take in a stretch. Return whether the links may have changed."""
        changed = _gather(stretch, self._evidence, self._quota)
        if not self._working.all():
            working = self._working | stretch.to_height[:, : len(self._working)].any(axis=0)
            changed |= bool((working != self._working).any())
            self._working = working
        return changed

    def findings(self) -> "Findings":
        verdict, delay = self._evidence.verdict, self._evidence.delay * self._row_seconds
        shared = verdict == SHARED
        delay = np.where(shared, delay, -delay.T)
        separate = (verdict == SEPARATE) & (verdict.T != UNSURE)
        return Findings(
            shared | shared.T,
            separate | separate.T,
            np.where(abs(delay) < SHORTEST_SECONDS, 0, delay),
            self._working,
        )


class Findings(NamedTuple):
    """What is known of each pair of channels, and which channels work."""

    shared: Array
    separate: Array
    delay: Array  # in seconds
    working: Array

    def joined(self, other: "Findings") -> "Findings":
        """With those of another segment."""
        delay = np.where(self.shared, self.delay, other.delay)
        return Findings(
            self.shared | other.shared,
            self.separate | other.separate,
            delay,
            self.working | other.working,
        )

    def layout(self, plan: Plan) -> Layout:
        """A few working channels of one unit stay linked until they are shown to be separate."""
        alike = (
            (plan.unit_numbers[:, None] == plan.unit_numbers) & self.working & self.working[:, None]
        )
        few = alike.sum(axis=1) <= MAX_IMPLIED_GROUP
        linked = alike & (self.shared | (few & ~self.separate)) & ~np.eye(len(few), dtype=bool)
        return plan.layout.linked(np.column_stack([*np.nonzero(linked), self.delay[linked]]))
