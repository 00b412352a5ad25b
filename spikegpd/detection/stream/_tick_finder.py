"""The peak finder that answers within milliseconds.

Every millisecond is a tick. A tick filters the newest samples with a short look ahead, and applies
the latest thresholds. It also does a slice of the engine's usual work, which so never stalls the
stream. Ticks lie on a grid of samples, so here too the chunking changes nothing.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from spikegpd._support.medians import column_medians
from spikegpd._support.types import Array, Float32s, Float64s
from spikegpd.detection._parameters import STREAM
from spikegpd.detection._plan import Plan
from spikegpd.detection.events import EventCursor
from spikegpd.detection.peaks import Scan, allow_for_mains
from spikegpd.detection.stream._output import Output
from spikegpd.detection.stream._peak_stages import PeakStages
from spikegpd.detection.stream._spike_stages import Events, SpikeStages
from spikegpd.detection.stream._step import Fetch, IndexedStep, Step
from spikegpd.preprocessing import (
    NO_BLANK,
    Cycle,
    Patterns,
    Shared,
    Source,
    blank_within,
    with_changes,
    without_artifacts,
    without_mains,
)


class TickFinder:
    """Searches each tick itself, with the noise, footprints and thresholds of the engine's past."""

    def __init__(self, plan: Plan, output: Output, segment: int, origin: int) -> None:
        self.peak_stages = PeakStages(plan, output, segment, origin)
        self.spike_stages = SpikeStages(
            plan, output, origin, self._each_tile, lambda work: work(0, plan.n_tiles)
        )
        self._plan = plan
        self._output = output
        stride = plan.sizes.stride
        #: In samples
        self._tick = max(int(plan.rate / 1000) // stride, 1) * stride
        self._hold = STREAM.hold_s * plan.rate
        self._look_ahead = max(round(STREAM.look_ahead_s * plan.rate / stride), 2) * stride
        # The backward pass first settles on a mirror image of the samples ahead.
        self._preprocessor = plan.preprocessor.looking_ahead(2 * self._look_ahead)
        #: The sample of the latest tick, and that up to which peaks have been searched
        self._now = self._searched = origin
        self._indexer = plan.peak_indexer()
        self._cursor = EventCursor(self.spike_stages.event_finder, origin)

        # The engine's work on a step has at most three slices a tile, and a few more.
        ticks = STREAM.calibration_time_fraction * plan.sizes.block / self._tick
        self._slices_per_tick = math.ceil((3 * plan.n_tiles + 6) / ticks)
        #: The work on the engine's present step, and the sample at which that starts
        self._work: Iterator[object] | None = None
        self._work_from = origin
        self._block_noise: deque[Float32s] = deque(maxlen=STREAM.trailing_blocks)
        #: 1 x channels, in stored units
        self._noise: Float64s = np.full((1, plan.n_channels), np.nan)
        #: For each step, the sample at which it stops and its cycle of the mains
        self._cycles: deque[tuple[int, Cycle | None]] = deque()
        #: The latest patterns of shared noise, and the sample until which they are carried forward
        self._shared: tuple[int, Patterns | None] = origin, None
        self._segment = segment

    @property
    def needed_from(self) -> int:
        """The first sample that may still be fetched."""
        by_engine = self._work_from - self._plan.lookback
        return max(min(self._waveforms_from, by_engine), self.peak_stages.origin)

    @property
    def _waveforms_from(self) -> int:
        """The first sample of the waveforms of the next spikes, with the filter's margin."""
        plan = self._plan
        return max(
            self._searched - plan.sizes.margin_before - plan.spans.reach, self.peak_stages.origin
        )

    def advance(self, fetch: Fetch, available: int, *, end: bool) -> None:
        """Do each tick that the samples before `available` allow. `end` says that no more come."""
        while self._now + self._tick <= available:
            self._now += self._tick
            self._work_a_little(fetch)
            if self.spike_stages.calibrator.calibrated:
                filtered = self._now - self._look_ahead
                stop = min(filtered, self._searched + STREAM.catch_up_ticks * self._tick)
                self._search(fetch, stop, self._now, stop - self._hold)
        if end:
            _drain(self._work or ())
            while (request := self.peak_stages.next_request(fetch, available, True)) is not None:
                _drain(self._in_slices(Step(request, fetch)))
            _drain(self._second_half(self.peak_stages.ready_steps(end=True)))
            self._search(fetch, available, available, available)

    def _work_a_little(self, fetch: Fetch) -> None:
        if self._work is None:
            request = self.peak_stages.next_request(fetch, self._now, False)
            self._work = self._in_slices(Step(request, fetch)) if request else None
        # The engine starts late if it has waited for the first window of the mains.
        is_behind = self._now - self.peak_stages.next > self._plan.step
        for _ in range(self._slices_per_tick * (2 if is_behind else 1)):
            if self._work is not None and next(self._work, StopIteration) is StopIteration:
                self._work, self._work_from = None, self.peak_stages.next

    def _in_slices(self, step: Step) -> Iterator[object]:
        step.prepare(self._plan)
        self._cycles.append((step.stop, step.cycle))
        yield from self._each_tile(step.scan.run)
        step.finish(self._plan)
        if step.shared:
            (until, earlier), patterns = self._shared, step.shared[0]
            if earlier and step.start < until:  # muscles may take turns
                patterns = patterns.with_earlier(earlier)
            memory = round(STREAM.shared_noise_memory_s * self._plan.rate)
            self._shared = step.stop + memory, patterns
        newest = step.scan.measures.noise
        self._block_noise.extend(newest)
        usual = column_medians(np.array(self._block_noise))
        level = np.fmax(usual, STREAM.newest_noise_fraction * newest[-1])
        self._noise = np.where(np.isnan(level), self._noise, level)
        yield from self._second_half(self.peak_stages.take(step))

    def _second_half(self, steps: Iterator[IndexedStep]) -> Iterator[object]:
        for step in steps:
            yield None
            yield from self.spike_stages.take(step)

    def _each_tile(self, work: Callable[[int, int], None]) -> Iterator[None]:
        for tile in range(self._plan.n_tiles):
            work(tile, tile + 1)
            yield

    def _cycle_at(self, fetch: Fetch, sample: int) -> Cycle | None:
        """The mains of the step that holds a sample, or else the latest, carried forward."""
        while len(self._cycles) > 1 and self._cycles[0][0] <= sample:
            self._cycles.popleft()
        stop, cycle = self._cycles[0] if self._cycles else (0, None)
        if cycle is None or sample < stop:
            return cycle
        # Once a cycle, its size and timing are corrected from the latest few.
        if cycle.clock.cycle_after(sample) > cycle.first_changed + len(cycle.changes) + 1:
            span = math.ceil((STREAM.followed_cycles + 1) * cycle.clock.period)
            first = max(sample - span, self.needed_from)
            source = Source.of(fetch(first, sample), 0, sample - first, NO_BLANK)
            cycle = with_changes(cycle, source, first)
            self._cycles[0] = stop, cycle
        return cycle

    def _search(self, fetch: Fetch, stop: int, available: int, settled: float) -> None:
        """Find the peaks up to the sample `stop`, and put out the spikes before `settled`."""
        first_half, plan, start = self.peak_stages, self._plan, self._searched
        if stop <= start:
            return
        sizes = self._preprocessor.sizes
        last = min(stop + self._look_ahead, available)
        cycle = self._cycle_at(fetch, start)

        def raw_from(sample: int) -> Array:
            raw = without_mains(fetch(sample, last), sample, cycle, sizes)
            artifacts = plan.artifacts.touching(self._segment, sample, last)
            return without_artifacts(raw, sample, artifacts, plan.rate)

        patterns = self._shared[1] if start < self._shared[0] else None
        # Whether shared noise lasts shows only in some signal from before the tick.
        lead = min(plan.spans.reach, start - first_half.origin) if patterns else 0
        first = max(start - lead - sizes.margin_before, first_half.origin)
        blank, shared = (
            blank_within(first_half.blank, first, last),
            patterns and Shared(patterns, start - lead),
        )
        prepared = self._preprocessor.prepare(
            raw_from(first), start - lead - first, stop - start + lead, blank, shared
        )
        if lead:
            own = prepared.source._replace(first=prepared.source.first + lead, length=stop - start)
            prepared = prepared._replace(source=own)
        noise, floor = plan.noise_and_floor(self._noise)
        listing = plan.listing._replace(max_floor=floor[0])
        scan = Scan(prepared, sizes, listing, plan.lead_rows, measure_noise=False)
        scan.run(0, plan.n_tiles)
        listed, decimated = scan.finish()[0], scan.measures.decimated
        index = self._indexer.index(listed, decimated, start, (noise, floor), settled)
        allow_for_mains(index, cycle)
        first_half.common_events.remove(index)
        if len(events := self._cursor.advance(index, settled)):
            traces = scan.measures.traces
            if plan.settings.waveforms:
                first = self._waveforms_from
                blank = blank_within(first_half.blank, first, last)
                shared = patterns and Shared(patterns, first)
                traces = self._preprocessor.traces(raw_from(first), 0, last - first, blank, shared)
            self.spike_stages.emit(Events(events, settled, traces, first))
        self._output.settled = settled
        self._searched = stop


def _drain(work: Iterable[object]) -> None:
    """Run a generator to its end."""
    deque(work, maxlen=0)
