"""The stages that one unbroken run of samples goes through, step by step, from a scan to spikes.

A peak finder drives them: `StepFinder` by default, and `TickFinder` at low latency.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd._support.workers import Job, Share
from spikegpd.calibration import CHANNEL, SAMPLE, VALUE, Calibrator, Runner, Window
from spikegpd.detection._footprints import EventCursor, FootprintLearner
from spikegpd.detection._interference import CommonMode, NoiseWatch, allow_for_mains, as_masks
from spikegpd.detection._plan import Plan
from spikegpd.detection._scan import Scan
from spikegpd.detection._sharing import Sharing
from spikegpd.detection._stretch import Stretch
from spikegpd.detection._waveforms import snippets
from spikegpd.preprocessing import SCALE_REACH, Cycle, Layout, blank_within, local_scale
from spikegpd.results import Mains

#: Gives the samples from start to stop.
Fetch = Callable[[int, int], Array]


@dataclass
class Output:
    """What has settled since it was last taken."""

    spikes: list[Array] = field(default_factory=list)  # rows of sample, channel and value
    waveforms: list[Array] = field(default_factory=list)
    masks: list[Array] = field(default_factory=list)  # rows of start, stop, channel and reason
    windows: list[Window] = field(default_factory=list)
    mains: list[Mains] = field(default_factory=list)
    #: The sample, the channel and the factor of each sudden change of the noise
    noise_changes: list[tuple[int, int, float]] = field(default_factory=list)
    #: What learns the groups, and the latest that it has learnt
    sharing: Sharing | None = None
    layout: Layout | None = None
    #: The sample before which no more spikes will come
    settled: float = 0


class Order(NamedTuple):
    """All that the scan of a step needs, besides its samples from `first` to `last`."""

    start: int
    stop: int
    first: int
    last: int
    blank: Array
    cycle: Cycle | None


def scan_of(plan: Plan, order: Order, raw: Array) -> Scan:
    start, stop, first, _, blank, cycle = order
    raw = plan.preprocessor.without_mains(raw, first, cycle)
    return Scan(
        plan,
        plan.preprocessor,
        plan.preprocessor.prepare(raw, start - first, stop - start, blank),
        traces=plan.settings.waveforms,
        floor_ratio=0.9 * plan.floor_ratio,
        floor_cap=plan.floor_cap,
    )


@dataclass
class Step:
    start: int
    scan: Scan
    jobs: list[Job]
    cycle: Cycle | None
    peaks: Array = field(init=False)
    scale: Array = field(init=False)
    stretch: Stretch | None = field(init=False)

    @property
    def stop(self) -> int:
        return self.start + self.scan.length


class Events(NamedTuple):
    """Events that have settled up to the sample `stop`, and traces from the sample `first` on."""

    rows: Array
    stop: float
    traces: Array
    first: int


class Engine:
    """Steps lie on a grid from `origin`, so the way in which samples arrive changes nothing."""

    def __init__(
        self,
        plan: Plan,
        output: Output,
        segment: int,
        origin: int,
        each_tile: Runner,
        share: Share | None = None,
    ) -> None:
        self.plan = plan
        self.origin = origin
        self.output = output
        self._segment = segment
        self.calibrator = Calibrator(
            plan.policy, plan.layout, plan.gains, plan.preprocessor.sizes, origin, each_tile
        )
        self._share = share or (lambda work: work(0, plan.n_tiles))
        self.footprints = FootprintLearner(plan, self._share)
        #: Rows of start, stop and reason that are masked on every channel
        self.blank = plan.blank[segment]
        #: Where the next step starts, and up to where thresholds have been fitted
        self.next = self.fitted = origin
        self._scanned: deque[Step] = deque()
        self._waiting: list[Step] = []
        self._unknown = np.full((SCALE_REACH, plan.n_channels), np.nan, np.float32)
        self._past_noise = self._unknown
        self._stretches = plan.stretches()
        self._cursor = EventCursor(self.footprints, origin)
        self._tail: Array = np.zeros((0, plan.n_channels), np.float32)
        self._steps = 0
        self._mains = plan.mains_tracker()
        self.common_mode = CommonMode(plan.layout, plan.rate)
        self._noise_watch = NoiseWatch(plan.preprocessor.sizes.block)
        #: Those of the latest steps, which the masks of common events must not overlap
        self._masks: deque[Array] = deque(maxlen=SCALE_REACH + 2)
        self._joined = origin
        if plan.learns_groups and output.sharing is None:
            output.sharing = Sharing(plan)
        if output.layout is not None:  # what was learnt before a long gap still holds
            self._regroup(output.layout)

    @property
    def needed_from(self) -> int:
        """The first sample that may still be fetched."""
        return max(self.next - self.plan.lookback, self.origin)

    def start_step(self, fetch: Fetch, available: int, end: bool) -> Step | None:
        if (order := self.next_order(fetch, available, end)) is None:
            return None
        scan = scan_of(self.plan, order, fetch(order.first, order.last))
        return Step(order.start, scan, [], order.cycle)

    def next_order(self, fetch: Fetch, available: int, end: bool) -> Order | None:
        plan, start, sizes = self.plan, self.next, self.plan.preprocessor.sizes
        if start >= available or (start + plan.step + sizes.right > available and not end):
            return None
        if self._mains and self.origin + self._mains.window > available and not end:
            return None
        stop = self.next = min(start + plan.step, available)
        first, last = max(start - sizes.left, self.origin), min(stop + sizes.right, available)
        cycle = self._follow_mains(fetch, (start, stop), (first, last), available)
        return Order(start, stop, first, last, blank_within(self.blank, first, last), cycle)

    def _follow_mains(
        self, fetch: Fetch, step: tuple[int, int], with_margins: tuple[int, int], available: int
    ) -> Cycle | None:
        """Fit the mains on the window that ends with a step, or on the first."""
        start, stop = step
        tracker = self._mains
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
        """Go on with a scanned step. Yield events as they settle, and None where it may pause."""
        step.peaks, masks = step.scan.finish()
        if len(masks):
            masks[:, :2] += step.start
            self.output.masks.append(masks)
        self._masks.append(masks)
        self._scanned.append(step)
        yield from self.settle(end=False)

    def settle(self, *, end: bool) -> Iterator[Events | None]:
        """Go on with each step whose scale is known, which takes a second of what follows it."""
        while self._scanned:
            step, *later = self._scanned
            if not end and sum(other.scan.n_blocks for other in later) < SCALE_REACH:
                return
            self._scanned.popleft()
            noise = np.concatenate(
                [self._past_noise, *(s.scan.measures.noise for s in (step, *later)), self._unknown]
            )
            self._past_noise = noise[step.scan.n_blocks :][:SCALE_REACH]
            step.scale = local_scale(noise, step.scan.measures.lowest, SCALE_REACH)
            yield from self._learn(step, last=end and not later)

    def _learn(self, step: Step, *, last: bool) -> Iterator[Events | None]:
        """The first steps wait for each other, so that none is searched with nothing learnt."""
        plan = self.plan
        step.scale, floor = plan.scale_and_floor(step.scale)
        thinned, settled = step.scan.measures.thinned, self._settles_at(step, last)
        step.stretch = self._stretches.join(
            step.peaks, thinned, step.start, step.scale, floor, settled
        )
        allow_for_mains(step.stretch, step.cycle)
        self.output.noise_changes += self._noise_watch.changes(step.scale, step.start)
        if len(common := self.common_mode.remove(step.stretch)):
            masks = as_masks(
                common, self._joined, int(settled), plan.n_channels, np.concatenate(self._masks)
            )
            self.output.masks.append(masks)
        self._joined = int(settled)
        self._waiting.append(step)
        yield None
        # Footprints are learnt from the events found, and in advance only while there are none.
        regrouped, warming = self._learn_groups(step.stretch), self._steps == 0
        for earlier in self._waiting if regrouped else [step] * warming:
            if earlier.stretch is not None:
                self.footprints.prime(earlier.stretch)
                yield None
        if self._steps + len(self._waiting) >= plan.policy.warm_up_steps or last:
            waiting, self._waiting = self._waiting, []
            teach = not (regrouped or warming)
            for earlier in waiting:
                yield from self._calibrate(earlier, teach=teach, last=last and earlier is step)

    def _learn_groups(self, stretch: Stretch | None) -> bool:
        """Return whether the groups have changed."""
        sharing, known = self.output.sharing, self.output.layout
        if sharing is None or stretch is None or not sharing.learn(stretch):
            return False
        layout = sharing.findings().layout(self.plan)
        if known is not None and np.array_equal(np.asarray(layout.links), np.asarray(known.links)):
            return False
        self._regroup(layout)
        return True

    def _settles_at(self, step: Step, last: bool) -> float:
        """Events near the end of a step wait for the next one, whose spikes may explain them."""
        return float(step.stop - (0 if last else self.plan.scales.reach))

    def _regroup(self, layout: Layout) -> None:
        self.output.layout = self.calibrator.layout = self.common_mode.layout = layout
        self.footprints.regroup(layout)

    def _calibrate(self, step: Step, *, teach: bool, last: bool) -> Iterator[Events | None]:
        plan, calibrator, measures = self.plan, self.calibrator, step.scan.measures
        settled = self._settles_at(step, last)
        events = self._cursor.advance(step.stretch, settled)
        traces = measures.traces
        if plan.settings.waveforms:
            traces = np.concatenate([self._tail, traces])
            self._tail = traces[-2 * plan.scales.reach :]
        yield Events(events, settled, traces, step.stop - len(traces))
        if teach and step.stretch is not None:
            self.footprints.learn(step.stretch, events)
        calibrator.add(
            events, np.where(np.isnan(measures.noise), np.nan, step.scale), measures.quantum
        )
        if plan.settings.mad_factor:
            calibrator.add_deviations(step.scan.sample_sizes())
        self._steps += 1
        due = last or self._steps % plan.policy.steps_per_interval == 0
        if due and calibrator.close_interval(last=last):
            yield from calibrator.refit()
            self.output.windows.append(calibrator.adopt(self.fitted, step.stop, last=last))
            self.fitted = step.stop

    def emit(self, events: Events) -> None:
        """Put out the events that pass the latest thresholds."""
        found = self.calibrator.passing(events.rows)
        self.output.settled = events.stop
        if len(found):
            found = found[np.lexsort((found[:, CHANNEL], found[:, SAMPLE]))]
            self.output.spikes.append(found[:, : VALUE + 1].copy())
            if self.plan.settings.waveforms:
                self.output.waveforms.append(
                    snippets(self.plan, found, events.traces, events.first)
                )


def drain(work: Iterable[object]) -> None:
    deque(work, maxlen=0)
