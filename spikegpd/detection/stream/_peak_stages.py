"""The first half of the engine: from samples to each step's index of peaks.

1. `next_request` cuts the next step, and follows the mains.
2. The caller scans that step: it is filtered, and its extrema are listed.
3. `take` holds the step until the blocks after it are scanned, which its noise level needs.
4. `_index` gives its peaks their heights, drops those that are interference, and learns which
   channels share spikes.

Nothing here depends on the fitted thresholds, or on which peaks become spikes.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from spikegpd._support.arrays import joined_records
from spikegpd._support.types import Float64s, Records
from spikegpd.detection._plan import Plan
from spikegpd.detection.diagnostics import NoiseWatch
from spikegpd.detection.peaks import CommonEventFilter, PeakIndex, allow_for_mains
from spikegpd.detection.stream._output import Output
from spikegpd.detection.stream._step import Fetch, IndexedStep, Step, StepRequest
from spikegpd.preprocessing import (
    PREPROCESSING,
    Layout,
    blank_within,
    local_noise,
    masks_on_all_channels,
)
from spikegpd.results import Mains, SharedNoise


class PeakStages:
    """Takes one unbroken run of samples, from the sample `origin` on.

    Steps have a fixed length, so the sizes in which samples arrive change nothing.
    """

    def __init__(self, plan: Plan, output: Output, segment: int, origin: int) -> None:
        self.origin = origin
        #: The intervals that the user asked to skip, as records of BLANK. Masks are what is found.
        self.blank = plan.blank[segment]
        #: The sample at which the next step starts
        self.next = origin
        self.common_events = CommonEventFilter(output.layout or plan.layout, plan.rate)
        self._plan = plan
        self._output = output
        self._segment = segment
        self._mains = plan.mains_tracker()
        self._indexer = plan.peak_indexer()
        self._noise_watch = NoiseWatch(plan.sizes.block)
        #: The steps that wait for their noise level
        self._scanned: deque[Step] = deque()
        self._indexed_until = origin
        n_blocks = PREPROCESSING.noise_reach_blocks
        #: Blocks x channels: the noise beyond either end of the run, and that before the next step
        self._unknown_noise = self._past_noise = np.full(
            (n_blocks, plan.n_channels), np.nan, np.float32
        )
        #: The masks of the latest steps, which those of common events must not overlap. A step may be
        #: one block, so these cover the step being indexed, the one before it, and all that wait.
        self._recent_masks: deque[Records] = deque(maxlen=n_blocks + 2)
        if plan.learns_links and output.links is None:
            output.links = plan.link_learner()

    def next_request(self, fetch: Fetch, available: int, end: bool) -> StepRequest | None:
        """The next step, if the samples before `available` allow it. `end` says that no more come."""
        plan, start, sizes, tracker = self._plan, self.next, self._plan.sizes, self._mains
        if start >= available or (start + plan.step + sizes.margin_after > available and not end):
            return None
        if tracker and self.origin + tracker.window > available and not end:
            return None
        stop = self.next = min(start + plan.step, available)
        padded = (
            max(start - sizes.margin_before, self.origin),
            min(stop + sizes.margin_after, available),
        )
        artifacts = plan.artifacts.touching(self._segment, *padded)
        request = StepRequest((start, stop), padded, padded, None, self.blank, artifacts)
        if tracker is None or not tracker.is_due(start):
            return request
        # The mains is fitted on the window that ends with the step, or on the stream's first window.
        first = max(stop - tracker.window, self.origin)
        last = min(first + tracker.window, available)
        request = request._replace(mains_window=(first, last))
        # `fetch` keeps its last read, so this one serves the scan too.
        low, high = request.fetched
        raw = fetch(low, high)[first - low : last - low]
        return request._replace(
            mains=tracker.find(raw, first, start, blank_within(self.blank, first, last))
        )

    def take(self, step: Step) -> Iterator[IndexedStep]:
        """Take in a step whose scan has run. Return the steps that are ready, each indexed on demand."""
        _, masks = step.scan.finish()
        if len(masks):
            for edge in (masks["start"], masks["stop"]):
                edge += step.start
            self._output.masks.append(masks)
        if step.mains and (found := step.request.mains):
            spans = *step.request.own, *step.request.mains_window
            row = Mains._row(self._segment, *spans, *found.frequency, step.mains.size)
            self._output.mains.append(row)
        if step.shared:
            (sizes, floors, noise), counts = step.shared
            gains, place = self._plan.gains, (self._segment, step.start, step.stop)
            seconds = counts.clip(max=step.stop - step.start) / self._plan.rate
            rows = SharedNoise._rows(place, seconds, sizes * gains, floors, noise * np.abs(gains))
            self._output.shared_noise.append(rows)
        if artifacts := step.request.artifacts:
            self._output.artifacts += [
                own for own in artifacts if step.start <= own.start < step.stop
            ]
        self._recent_masks.append(masks)
        self._scanned.append(step)
        return self.ready_steps(end=False)

    def ready_steps(self, *, end: bool) -> Iterator[IndexedStep]:
        """Yield each step whose local noise is known, or at the `end` all."""
        n_blocks = PREPROCESSING.noise_reach_blocks
        while self._scanned:
            step, *later = self._scanned
            later_noise = [other.scan.measures.noise for other in later]
            if not end and sum(map(len, later_noise)) < n_blocks:
                return
            self._scanned.popleft()
            own = step.scan.measures
            noise = np.concatenate([self._past_noise, own.noise, *later_noise, self._unknown_noise])
            self._past_noise = noise[len(own.noise) : len(own.noise) + n_blocks]
            yield self._index(step, local_noise(noise, own.listing_level), end and not later)

    def _index(self, step: Step, local_sd: Float64s, is_last: bool) -> IndexedStep:
        """`local_sd` is blocks x channels: the noise around each block, in stored units."""
        plan, scan, (listed, _) = self._plan, step.scan, step.scan.finish()
        # Events near the end of a step wait for the next one, whose spikes may explain them.
        settled = step.stop - (0 if is_last else plan.spans.reach)
        noise, floor = plan.noise_and_floor(local_sd)  # extrema under the floor are dropped
        index = self._indexer.index(
            listed, scan.measures.decimated, step.start, (noise, floor), settled
        )
        allow_for_mains(index, step.cycle)  # lowers the peaks on the flanks of subtracted pulses
        self._output.noise_changes += self._noise_watch.changes(noise, step.start)
        if len(common := self.common_events.remove(index)):
            intervals = common.clip(self._indexed_until, settled)
            known = joined_records(list(self._recent_masks))
            self._output.masks.append(masks_on_all_channels(intervals, plan.n_channels, known))
        self._indexed_until = settled
        return IndexedStep(scan, noise, index, step.stop, settled, is_last, self._new_layout(index))

    def _new_layout(self, index: PeakIndex | None) -> Layout | None:
        """Learn which channels share spikes. Return their layout, unless it is the last one again."""
        learner, known = self._output.links, self._output.layout
        if learner is None or index is None or not learner.learn(index):
            return None
        layout = learner.pairs().linked(self._plan.layout, self._plan.unit_numbers)
        if known is not None and np.array_equal(np.asarray(layout.links), np.asarray(known.links)):
            return None
        self._output.layout = self.common_events.layout = layout
        return layout
