"""The stages that one unbroken run of samples goes through, step by step, from a scan to spikes.

A peak finder drives them: `StepFinder` by default, and `TickFinder` at low latency.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spikegpd._types import Array
from spikegpd._workers import Job
from spikegpd.calibration import CHANNEL, SAMPLE, VALUE, Calibrator, Runner
from spikegpd.detection import _peaks
from spikegpd.detection._plan import Plan
from spikegpd.detection._scan import Scan
from spikegpd.detection._waveforms import snippets
from spikegpd.preprocessing import SCALE_REACH, blank_within, local_scale
from spikegpd.results import Thresholds

#: Gives the samples from start to stop.
Fetch = Callable[[int, int], Array]
#: Events this close to the end of a step wait for the next one, which may hide them.
UNSETTLED_SECONDS = 0.008


@dataclass
class Output:
    """What has settled since it was last taken."""

    spikes: list[Array] = field(default_factory=list)  # rows as in _peaks
    waveforms: list[Array] = field(default_factory=list)
    masks: list[Array] = field(default_factory=list)  # rows of start, stop, channel and reason
    thresholds: list[Thresholds] = field(default_factory=list)


@dataclass
class Step:
    start: int
    scan: Scan
    jobs: list[Job]
    peaks: Array = field(init=False)

    @property
    def stop(self) -> int:
        return self.start + self.scan.length


class Events(NamedTuple):
    """Events, of which those from start to stop have settled, and traces from sample `first` on."""

    rows: Array
    start: float
    stop: float
    traces: Array
    first: int


class Engine:
    """Steps lie on a grid from `origin`, so the way in which samples arrive changes nothing."""

    def __init__(
        self, plan: Plan, output: Output, segment: int, origin: int, each_tile: Runner
    ) -> None:
        self.plan, self.origin, self.output = plan, origin, output
        self._segment = segment
        self.calibrator = Calibrator(plan.policy, plan.layout, plan.gains, each_tile)
        #: Rows of start, stop and reason that are masked on every channel
        self.blank = plan.blank[segment]
        #: Where the next step starts, and up to where thresholds have been fitted
        self.next = self.fitted = origin
        self._scanned: deque[Step] = deque()
        self._unknown = np.full((SCALE_REACH, plan.n_channels), np.nan, np.float32)
        self._past_noise = self._unknown
        self._context = np.zeros((0, 4))
        self._settled = float(origin)
        self._tail: Array = np.zeros((0, plan.n_channels), np.float32)
        self._steps = 0

    @property
    def needed_from(self) -> int:
        """The first sample that may still be fetched."""
        return max(self.next - self.plan.preprocessor.sizes.left, self.origin)

    def start_step(self, fetch: Fetch, available: int, end: bool) -> Step | None:
        plan, start, sizes = self.plan, self.next, self.plan.preprocessor.sizes
        if start >= available or (start + plan.step + sizes.right > available and not end):
            return None
        stop = min(start + plan.step, available)
        first, last = max(start - sizes.left, self.origin), min(stop + sizes.right, available)
        blank = blank_within(self.blank, first, last)
        scan = Scan(
            plan,
            plan.preprocessor,
            plan.preprocessor.prepare(fetch(first, last), start - first, stop - start, blank),
            traces=plan.settings.waveforms,
            floor_ratio=0.9 * plan.floor_ratio,
            floor_cap=plan.floor_cap,
        )
        self.next = stop
        return Step(start, scan, [])

    def take(self, step: Step) -> Iterator[Events | None]:
        """Go on with a scanned step. Yield events as they settle, and None where it may pause."""
        step.peaks, masks = step.scan.finish()
        if len(masks):
            masks[:, :2] += step.start
            self.output.masks.append(masks)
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
            scale = local_scale(noise, step.scan.measures.lowest, SCALE_REACH)
            yield from self._calibrate(step, scale, last=end and not later)

    def _calibrate(self, step: Step, scale: Array, *, last: bool) -> Iterator[Events | None]:
        plan, calibrator = self.plan, self.calibrator
        block, (scale, floor) = plan.preprocessor.sizes.block, self.scale_and_floor(scale)
        peaks = _peaks.scaled(step.peaks, step.start, block, scale, plan.gains, floor)
        peaks = np.concatenate([self._context, self.of_polarity(peaks)])
        unsettled = UNSETTLED_SECONDS * plan.rate
        start, self._settled = self._settled, step.stop - (0.0 if last else unsettled)
        self._context = peaks[peaks[:, SAMPLE] >= step.stop - 2 * unsettled]
        yield None
        events = _peaks.events(peaks, plan.layout.sites, plan.layout.zones, plan.reach)
        traces = step.scan.measures.traces
        if plan.settings.waveforms:
            traces, self._tail = np.concatenate([self._tail, traces]), traces[-int(2 * unsettled) :]
        yield Events(events, start, self._settled, traces, step.stop - len(traces))
        measures = step.scan.measures
        yield from calibrator.add(
            measures.samples, measures.noise, measures.quantum, scale, events, start, self._settled
        )
        self._steps += 1
        due = last or self._steps % plan.policy.steps_per_interval == 0
        if due and calibrator.close_interval(last=last):
            yield from calibrator.refit()
            record = calibrator.record(self._segment, self.fitted, step.stop, last=last)
            self.output.thresholds.append(record)
            self.fitted = step.stop

    def scale_and_floor(self, scale: Array) -> tuple[Array, Array]:
        """The scale by which to divide peaks, and the stored value from which they count."""
        plan = self.plan
        floor = np.fmin(plan.floor_ratio * scale, plan.floor_cap)
        if plan.policy.fixed is not None:  # too short a stretch has no scale of its own
            scale = np.where(np.isnan(scale), plan.floor_cap / plan.floor_ratio, scale)
        return scale, floor

    def of_polarity(self, peaks: Array) -> Array:
        polarity = self.plan.settings.polarity
        if polarity == "both":
            return peaks
        chosen: Array = peaks[(peaks[:, VALUE] > 0) == (polarity == "positive")]
        return chosen

    def emit(self, events: Events) -> None:
        """Put out the settled events that pass the latest thresholds."""
        rows, start, stop, traces, first = events
        c = self.calibrator
        found = _peaks.spikes(rows, c.thresholds, c.column, c.usual_sign, start, stop)
        if len(found):
            order = np.lexsort((found[:, CHANNEL], found[:, SAMPLE]))
            self.output.spikes.append(found[order])
            if self.plan.settings.waveforms:
                self.output.waveforms.append(snippets(self.plan, found[order], traces, first))


def drain(work: Iterable[object]) -> None:
    deque(work, maxlen=0)
