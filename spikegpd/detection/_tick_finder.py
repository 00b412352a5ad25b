"""The peak finder that answers within milliseconds.

Every millisecond is a tick. A tick filters the newest samples with a short look ahead, and applies
the latest thresholds. It also does a slice of the usual calibration, which so never stalls the
stream. Ticks lie on a grid of samples, so here too the chunking changes nothing.
"""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from spikegpd._support.medians import column_medians
from spikegpd._support.types import Array
from spikegpd.detection._engine import Engine, Events, Fetch, Output, Step, drain
from spikegpd.detection._footprints import EventCursor
from spikegpd.detection._interference import allow_for_mains
from spikegpd.detection._plan import Plan
from spikegpd.detection._scan import Scan
from spikegpd.preprocessing import Cycle, blank_within

LOOK_AHEAD_SECONDS = 0.0015
#: A peak waits this long for a larger one that would explain it.
HOLD_SECONDS = 0.0012
#: Ticks' worth of samples that one tick takes while it catches up with the first seconds
CATCH_UP = 12
TRAILING_BLOCKS = 5
#: The scale follows a rise at once, down to this share of the newest block's noise.
NEWEST_SHARE = 0.8


class TickFinder:
    """Gives the engine a filter that looks only a little ahead, and the past's thresholds."""

    def __init__(self, plan: Plan, output: Output, segment: int, origin: int) -> None:
        self.engine = Engine(plan, output, segment, origin, self._each_tile)
        sizes = plan.preprocessor.sizes
        self._hop = max(int(plan.rate / 1000) // sizes.stride, 1) * sizes.stride
        self._hold = HOLD_SECONDS * plan.rate
        ahead = max(round(LOOK_AHEAD_SECONDS * plan.rate / sizes.stride), 2) * sizes.stride
        self._preprocessor = plan.preprocessor.looking_ahead(ahead)
        # A block has at most three slices a tile, and a few more; they are done in 80% of its time.
        self._slices = -(-(3 * plan.n_tiles + 6) * 5 * self._hop // (4 * sizes.block))
        self._work: Iterator[object] | None = None
        self._work_from = self._now = self._cursor = origin
        self._noise: deque[Array] = deque(maxlen=TRAILING_BLOCKS)
        self._scale: Array = np.full((1, plan.n_channels), np.nan)
        #: The mains of each step, with the sample at which that stops
        self._cycles: deque[tuple[int, Cycle | None]] = deque()
        self._stretches = plan.stretches()
        self._events = EventCursor(self.engine.footprints, origin)

    @property
    def needed_from(self) -> int:
        return max(
            min(self._shown_from, self._work_from - self.engine.plan.lookback), self.engine.origin
        )

    @property
    def _shown_from(self) -> int:
        """The first sample of the waveforms of the next spikes, with the filter's margin."""
        plan = self.engine.plan
        return max(
            self._cursor - plan.preprocessor.sizes.left - plan.scales.reach, self.engine.origin
        )

    def advance(self, fetch: Fetch, available: int, *, end: bool, ahead: int = 0) -> None:
        while self._now + self._hop <= available:
            self._now += self._hop
            self._calibrate_a_little(fetch)
            if self.engine.calibrator.calibrated:
                stop = min(
                    self._now - self._preprocessor.sizes.right, self._cursor + CATCH_UP * self._hop
                )
                self._search(fetch, stop, self._now, stop - self._hold)
        if end:
            drain(self._work or ())
            while (step := self.engine.start_step(fetch, available, True)) is not None:
                drain(self._in_slices(step))
            drain(self.engine.settle(end=True))
            self._search(fetch, available, available, available)

    def _calibrate_a_little(self, fetch: Fetch) -> None:
        if self._work is None:
            step = self.engine.start_step(fetch, self._now, False)
            self._work = self._in_slices(step) if step else None
        behind = self._now - self.engine.next > self.engine.plan.step  # as after the first window
        for _ in range(self._slices * (1 + behind)):
            if self._work is not None and next(self._work, True) is True:
                self._work, self._work_from = None, self.engine.next

    def _in_slices(self, step: Step) -> Iterator[object]:
        self._cycles.append((step.stop, step.cycle))
        yield from self._each_tile(step.scan.run)
        noise = step.scan.measures.noise
        self._noise.extend(noise)
        level = np.fmax(column_medians(np.array(self._noise, np.float64)), NEWEST_SHARE * noise[-1])
        self._scale = np.where(np.isnan(level), self._scale, level)
        yield from self.engine.take(step)

    def _each_tile(self, work: Callable[[int, int], None]) -> Iterator[None]:
        for tile in range(self.engine.plan.n_tiles):
            work(tile, tile + 1)
            yield

    def _search(self, fetch: Fetch, stop: int, available: int, settled: float) -> None:
        """Find the peaks up to `stop`, and put out the spikes before `settled`."""
        plan, preprocessor, start = self.engine.plan, self._preprocessor, self._cursor
        if stop <= start:
            return
        first = max(start - preprocessor.sizes.left, self.engine.origin)
        last = min(stop + preprocessor.sizes.right, available)
        blank = blank_within(self.engine.blank, first, last)
        while len(self._cycles) > 1 and self._cycles[0][0] <= start:
            self._cycles.popleft()
        cycle = self._cycles[0][1] if self._cycles else None  # the latest one foretells the rest
        raw = preprocessor.without_mains(fetch(first, last), first, cycle)
        scale, floor = plan.scale_and_floor(self._scale)
        scan = Scan(
            plan,
            preprocessor,
            preprocessor.prepare(raw, start - first, stop - start, blank),
            measure=False,
            floor_cap=floor[0],
        )
        scan.run(0, plan.n_tiles)
        stretch = self._stretches.join(
            scan.finish()[0], scan.measures.thinned, start, scale, floor, settled
        )
        allow_for_mains(stretch, cycle)
        self.engine.common_mode.remove(stretch)
        if len(events := self._events.advance(stretch, settled)):
            traces: Array = np.zeros((0, plan.n_channels), np.float32)
            if plan.settings.waveforms:
                first = self._shown_from
                blank = blank_within(self.engine.blank, first, last)
                raw = preprocessor.without_mains(fetch(first, last), first, cycle)
                traces = preprocessor.traces(raw, 0, last - first, blank)
            self.engine.emit(Events(events, settled, traces, first))
        self.engine.output.settled = settled
        self._cursor = stop
