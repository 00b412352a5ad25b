"""One unbroken run of samples, taken step by step from a scan to spikes."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from spikegpd._types import Array
from spikegpd.detection import _peaks
from spikegpd.detection._calibrator import Calibrator
from spikegpd.detection._histograms import SCALE_REACH, local_scale
from spikegpd.detection._plan import Plan
from spikegpd.detection._scan import NO_BLANK, Scan
from spikegpd.detection._scan_loops import GROUP
from spikegpd.detection._waveforms import snippets
from spikegpd.detection._workers import Job, Workers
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


class Engine:
    """Steps lie on a grid from `origin`, so the way in which samples arrive changes nothing."""

    def __init__(
        self, plan: Plan, workers: Workers, output: Output, segment: int, origin: int
    ) -> None:
        self.plan, self.origin, self.output = plan, origin, output
        self._workers, self._segment = workers, segment
        self.calibrator = Calibrator(plan, self._each_tile)
        #: Rows of start, stop and reason that are masked on every channel
        self.blank = NO_BLANK
        self._next = self._recorded = origin
        self._scanning: deque[Step] = deque()
        self._scanned: deque[Step] = deque()
        self._unknown = np.full((SCALE_REACH, plan.n_channels), np.nan, np.float32)
        self._past_noise = self._unknown
        self._context = np.zeros((0, 4))
        self._settled = float(origin)
        self._held: list[tuple[Array, float, float, Array, int]] = []
        self._tail: Array = np.zeros((0, plan.n_channels), np.float32)
        self._steps = 0

    @property
    def needed_from(self) -> int:
        """The first sample that may still be fetched."""
        return max(self._next - self.plan.scanner.shape.left, self.origin)

    def advance(self, fetch: Fetch, available: int, *, end: bool, ahead: int = 0) -> None:
        """Do all that the samples before `available` allow, but for `ahead` scans left running."""
        while (step := self._start_step(fetch, available, end)) is not None:
            step.jobs = self._workers.split(step.scan.run, self.plan.scanner.n_tiles, GROUP)
            self._scanning.append(step)
            self._collect(ahead)
        self._collect(0 if end else ahead)
        if end:
            drain(self._settle(end=True))

    def _collect(self, keep: int) -> None:
        while len(self._scanning) > keep:
            step = self._scanning.popleft()
            self._workers.wait(step.jobs)
            drain(self._take(step))

    def _each_tile(self, work: Callable[[int, int], None]) -> Iterator[None]:
        if self.plan.scanner.n_tiles <= GROUP or self._workers.threads <= 2:  # the others scan
            work(0, self.plan.scanner.n_tiles)
        else:
            self._workers.wait(self._workers.split(work, self.plan.scanner.n_tiles))
        yield

    def _start_step(self, fetch: Fetch, available: int, end: bool) -> Step | None:
        plan, start, shape = self.plan, self._next, self.plan.scanner.shape
        if start >= available or (start + plan.step + shape.right > available and not end):
            return None
        stop = min(start + plan.step, available)
        first, last = max(start - shape.left, self.origin), min(stop + shape.right, available)
        scan = Scan(
            plan.scanner,
            fetch(first, last),
            start - first,
            stop - start,
            self.blank_within(first, last),
            traces=plan.settings.waveforms,
            floor_ratio=0.9 * plan.floor_ratio,
            floor_cap=plan.floor_cap,
        )
        self._next = stop
        return Step(start, scan, [])

    def blank_within(self, first: int, last: int) -> Array:
        """The blanked stretches that touch a range, counted from its start."""
        if not len(self.blank):
            return NO_BLANK
        rows: Array = self.blank[(self.blank[:, 0] < last) & (self.blank[:, 1] > first)]
        rows[:, :2] -= first
        return rows

    def _take(self, step: Step) -> Iterator[None]:
        step.peaks, masks = step.scan.finish()
        if len(masks):
            masks[:, :2] += step.start
            self.output.masks.append(masks)
        self._scanned.append(step)
        yield from self._settle(end=False)

    def _settle(self, *, end: bool) -> Iterator[None]:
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

    def _calibrate(self, step: Step, scale: Array, *, last: bool) -> Iterator[None]:
        plan, calibrator = self.plan, self.calibrator
        block, (scale, floor) = plan.scanner.shape.block, self.scale_and_floor(scale)
        peaks = _peaks.scaled(step.peaks, step.start, block, scale, plan.gains, floor)
        peaks = np.concatenate([self._context, self.of_polarity(peaks)])
        unsettled = UNSETTLED_SECONDS * plan.rate
        start, self._settled = self._settled, step.stop - (0.0 if last else unsettled)
        self._context = peaks[peaks[:, _peaks.SAMPLE] >= step.stop - 2 * unsettled]
        yield
        events = _peaks.events(peaks, plan.layout.sites, plan.layout.zones, plan.reach)
        traces = step.scan.measures.traces
        if plan.settings.waveforms:
            traces, self._tail = np.concatenate([self._tail, traces]), traces[-int(2 * unsettled) :]
        self._held.append((events, start, self._settled, traces, step.stop - len(traces)))
        yield
        yield from calibrator.add(step.scan.measures, scale, events, start, self._settled)
        self._steps += 1
        due = last or self._steps % plan.steps_per_interval == 0
        if due and calibrator.close_interval(last=last):
            yield from calibrator.refit()
            record = calibrator.record(self._segment, self._recorded, step.stop, last=last)
            self.output.thresholds.append(record)
            self._recorded = step.stop
            self._release()

    def scale_and_floor(self, scale: Array) -> tuple[Array, Array]:
        """The scale by which to divide peaks, and the stored value from which they count."""
        plan = self.plan
        floor = np.fmin(plan.floor_ratio * scale, plan.floor_cap)
        if plan.fixed is not None:  # too short a stretch has no scale of its own
            scale = np.where(np.isnan(scale), plan.floor_cap / plan.floor_ratio, scale)
        return scale, floor

    def of_polarity(self, peaks: Array) -> Array:
        polarity = self.plan.settings.polarity
        if polarity == "both":
            return peaks
        chosen: Array = peaks[(peaks[:, _peaks.VALUE] > 0) == (polarity == "positive")]
        return chosen

    def _release(self) -> None:
        for held in self._held:
            self.emit(*held)
        self._held.clear()

    def emit(self, events: Array, start: float, stop: float, traces: Array, first: int) -> None:
        """Put out the spikes from start to stop. `traces` start at `first`, for the waveforms."""
        c = self.calibrator
        found = _peaks.spikes(events, c.thresholds, c.column, c.usual_sign, start, stop)
        if len(found):
            order = np.lexsort((found[:, _peaks.CHANNEL], found[:, _peaks.SAMPLE]))
            self.output.spikes.append(found[order])
            if self.plan.settings.waveforms:
                self.output.waveforms.append(snippets(self.plan, found[order], traces, first))


def drain(work: Iterable[None]) -> None:
    deque(work, maxlen=0)
