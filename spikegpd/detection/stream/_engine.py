"""The stages that one unbroken run of samples goes through, step by step, from a scan to spikes.

1. `next_request` cuts the next step, and fits the mains if there is any. A peak finder scans it.
2. `take` holds the step until the blocks after it are scanned, which its noise level needs.
3. `_index` files its peaks, and drops those that are interference.
4. `_find_events` keeps one peak for each spike, and `_calibrate` refits the thresholds on those.
5. `emit` puts out the events that pass.

The methods are generators that yield None where a live stream may be let through.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from spikegpd._support.arrays import joined_records
from spikegpd._support.types import Float32s, Records
from spikegpd._support.workers import Share
from spikegpd.calibration import Calibrator, TileRunner
from spikegpd.detection._plan import Plan
from spikegpd.detection._waveforms import snippets
from spikegpd.detection.diagnostics import NoiseWatch
from spikegpd.detection.events import EventCursor
from spikegpd.detection.peaks import CommonEventFilter, NeighbourTiles, PeakIndex, allow_for_mains
from spikegpd.detection.stream._output import Output
from spikegpd.detection.stream._step import Fetch, Step, StepRequest
from spikegpd.preprocessing import (
    PREPROCESSING,
    Cycle,
    Layout,
    blank_within,
    local_noise,
    masks_on_all_channels,
)
from spikegpd.results import Mains


class Events(NamedTuple):
    """The records of EVENT before the sample `stop`, whatever their heights."""

    records: Records
    stop: float
    #: For `waveforms`: samples x channels in stored units, from the sample `first` on
    traces: Float32s
    first: int


class Engine:
    """Steps lie on a grid from the sample `origin`, so the way samples arrive changes nothing."""

    def __init__(
        self,
        plan: Plan,
        output: Output,
        segment: int,
        origin: int,
        each_tile: TileRunner,
        share: Share | None = None,
    ) -> None:
        self.plan = plan
        self.output = output
        self.origin = origin
        #: Records of BLANK
        self.blank = plan.blank[segment]
        #: The sample at which the next step starts, and that up to which thresholds are fitted
        self.next = self.fitted = origin
        self._segment = segment
        self._share = share or (lambda work: work(0, plan.n_tiles))

        self._mains = plan.mains_tracker()
        self._indexer = plan.peak_indexer()
        self._noise_watch = NoiseWatch(plan.sizes.block)
        self.common_events = CommonEventFilter(plan.layout, plan.rate)
        self.event_finder = plan.event_finder()
        self._cursor = EventCursor(self.event_finder, origin)
        self.calibrator = Calibrator(
            plan.policy, plan.layout, plan.gains, plan.sizes, origin, each_tile
        )

        #: The steps that wait for their noise level, and those that wait for the warm-up to end
        self._scanned: deque[Step] = deque()
        self._indexed: list[Step] = []
        self._n_steps_done = 0
        self._indexed_until = origin
        reach = PREPROCESSING.noise_reach_blocks
        self._unknown_noise = self._past_noise = np.full(
            (reach, plan.n_channels), np.nan, np.float32
        )
        #: The masks of the latest steps, which those of common events must not overlap
        self._recent_masks: deque[Records] = deque(maxlen=reach + 2)
        self._recent_traces: Float32s = np.zeros((0, plan.n_channels), np.float32)

        if plan.learns_links and output.links is None:
            output.links = plan.link_learner()
        if output.layout is not None:  # what was learnt before a long gap still holds
            self._regroup(output.layout)

    @property
    def needed_from(self) -> int:
        """The first sample that may still be fetched."""
        return max(self.next - self.plan.lookback, self.origin)

    def next_step(self, fetch: Fetch, available: int, end: bool) -> Step | None:
        request = self.next_request(fetch, available, end)
        return request and Step.of(self.plan, request, fetch)

    def next_request(self, fetch: Fetch, available: int, end: bool) -> StepRequest | None:
        """The next step, if the samples before `available` allow it. `end` says that no more come."""
        plan, start, sizes = self.plan, self.next, self.plan.sizes
        if start >= available or (start + plan.step + sizes.margin_after > available and not end):
            return None
        if self._mains and self.origin + self._mains.window > available and not end:
            return None
        stop = self.next = min(start + plan.step, available)
        first = max(start - sizes.margin_before, self.origin)
        last = min(stop + sizes.margin_after, available)
        cycle = self._follow_mains(fetch, (start, stop), (first, last), available)
        return StepRequest(start, stop, first, last, blank_within(self.blank, first, last), cycle)

    def _follow_mains(
        self, fetch: Fetch, step: tuple[int, int], with_margins: tuple[int, int], available: int
    ) -> Cycle | None:
        """Fit the mains on the window that ends with a step, or on the stream's first window."""
        (start, stop), tracker = step, self._mains
        if tracker is None or not tracker.is_due(start):
            return None
        first = max(stop - tracker.window, self.origin)
        last = min(first + tracker.window, available)
        # The step's margins are read too, so that the scan finds its samples at hand.
        low, high = min(first, with_margins[0]), max(last, with_margins[1])
        raw = fetch(low, high)[first - low : last - low]
        fit = tracker.fit(raw, first, start, blank_within(self.blank, first, last), self._share)
        if fit is None:
            return None
        self.output.mains.append(
            Mains._row(self._segment, start, stop, first, last, *fit.frequency, fit.size)
        )
        return fit.cycle

    def take(self, step: Step) -> Iterator[Events | None]:
        """Go on with a step whose scan has run. Yield the events of earlier steps as they settle."""
        _, masks = step.scan.finish()
        if len(masks):
            for edge in (masks["start"], masks["stop"]):
                edge += step.start
            self.output.masks.append(masks)
        self._recent_masks.append(masks)
        self._scanned.append(step)
        yield from self.settle(end=False)

    def settle(self, *, end: bool) -> Iterator[Events | None]:
        """Go on with each step whose local noise is known, or at the `end` with all."""
        reach = PREPROCESSING.noise_reach_blocks
        while self._scanned:
            step, *later = self._scanned
            if not end and sum(other.scan.n_blocks for other in later) < reach:
                return
            self._scanned.popleft()
            own_and_later = (other.scan.measures.noise for other in (step, *later))
            noise = np.concatenate([self._past_noise, *own_and_later, self._unknown_noise])
            self._past_noise = noise[step.scan.n_blocks :][:reach]
            step.noise = local_noise(noise, step.scan.measures.listing_level)
            last = end and not later
            self._index(step, last)
            yield None
            yield from self._after_warm_up(step, last)

    def _settles_at(self, step: Step, last: bool) -> int:
        """Events near the end of a step wait for the next one, whose spikes may explain them."""
        return step.stop - (0 if last else self.plan.spans.reach)

    def _index(self, step: Step, last: bool) -> None:
        plan, settled, (listed, _) = self.plan, self._settles_at(step, last), step.scan.finish()
        step.noise, floor = plan.noise_and_floor(step.noise)
        decimated = step.scan.measures.decimated
        step.index = self._indexer.index(
            listed, decimated, step.start, (step.noise, floor), settled
        )
        allow_for_mains(step.index, step.cycle)
        self.output.noise_changes += self._noise_watch.changes(step.noise, step.start)
        if len(common := self.common_events.remove(step.index)):
            intervals = common.clip(self._indexed_until, settled)
            known = joined_records(list(self._recent_masks))
            self.output.masks.append(masks_on_all_channels(intervals, plan.n_channels, known))
        self._indexed_until = settled

    def _after_warm_up(self, step: Step, last: bool) -> Iterator[Events | None]:
        """The first steps wait for each other, so that none is searched with nothing learnt.

        Footprints are learnt from the events that were found, and in advance only while there are none.
        """
        self._indexed.append(step)
        regrouped, is_warming_up = self._learn_links(step.index), self._n_steps_done == 0
        unprimed = self._indexed if regrouped else [step] if is_warming_up else []
        for earlier in unprimed:
            if earlier.index is not None:
                self.event_finder.prime(earlier.index, self._share)
                yield None
        if self._n_steps_done + len(self._indexed) < self.plan.policy.warm_up_steps and not last:
            return
        ready, self._indexed = self._indexed, []
        for earlier in ready:
            is_last = last and earlier is step
            events = self._find_events(earlier, is_last)
            yield events
            if not unprimed and earlier.index is not None:
                self.event_finder.learn(earlier.index, events.records, self._share)
            yield from self._calibrate(earlier, events.records, is_last)

    def _learn_links(self, index: PeakIndex | None) -> bool:
        """Return whether the links between channels have changed."""
        learner, known = self.output.links, self.output.layout
        if learner is None or index is None or not learner.learn(index):
            return False
        layout = learner.pairs().linked(self.plan.layout, self.plan.unit_numbers)
        if known is not None and np.array_equal(np.asarray(layout.links), np.asarray(known.links)):
            return False
        self._regroup(layout)
        return True

    def _regroup(self, layout: Layout) -> None:
        self.output.layout = self.calibrator.layout = self.common_events.layout = layout
        n_tiles_near = self.event_finder.near.tiles.shape[1]
        self.event_finder.regroup(NeighbourTiles.of(layout, self.plan.rate, n_tiles_near))

    def _find_events(self, step: Step, last: bool) -> Events:
        settled, traces = self._settles_at(step, last), step.scan.measures.traces
        if self.plan.settings.waveforms:
            traces = np.concatenate([self._recent_traces, traces])
            self._recent_traces = traces[-2 * self.plan.spans.reach :]
        records = self._cursor.advance(step.index, settled)
        return Events(records, float(settled), traces, step.stop - len(traces))

    def _calibrate(self, step: Step, events: Records, last: bool) -> Iterator[None]:
        plan, calibrator, measures = self.plan, self.calibrator, step.scan.measures
        noise = np.where(np.isnan(measures.noise), np.nan, step.noise)
        calibrator.add(events, noise, measures.quantisation_step)
        if plan.settings.mad_factor:
            calibrator.add_magnitudes(step.scan.magnitudes(plan.rate))
        self._n_steps_done += 1
        is_due = last or self._n_steps_done % plan.policy.steps_per_interval == 0
        if is_due and calibrator.close_interval(last=last):
            yield from calibrator.refit()
            self.output.windows.append(calibrator.adopt(self.fitted, step.stop, last=last))
            self.fitted = step.stop

    def emit(self, events: Events) -> None:
        """Put out the events that pass the latest thresholds."""
        passing = self.calibrator.passing(events.records)
        self.output.settled = events.stop
        if not len(passing):
            return
        order = np.lexsort((passing["channel"], passing["sample"]))
        samples, channels = passing["sample"][order], passing["channel"][order]
        self.output.spikes.append((samples, channels, passing["amplitude"][order]))
        if self.plan.settings.waveforms:
            nearby = self.plan.layout.nearest[channels]
            stored = snippets(events.traces, samples - events.first, nearby, self.plan.rate)
            waveforms = stored * self.plan.gains[nearby][:, None] + 0.0  # which has no -0
            self.output.waveforms.append(waveforms.astype(np.float32))


def drain(work: Iterable[object]) -> None:
    """Run a generator to its end."""
    deque(work, maxlen=0)
