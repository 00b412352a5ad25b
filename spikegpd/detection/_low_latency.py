"""The engine that answers within milliseconds.

Every millisecond is a tick. A tick filters the newest samples with a short look ahead, and applies
the latest thresholds. It also does a slice of the usual calibration, which so never stalls the
stream. Ticks lie on a grid of samples, so here too the chunking changes nothing.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from spikegpd._types import Array
from spikegpd.detection import _peaks
from spikegpd.detection._engine import UNSETTLED_SECONDS, Engine, Fetch, Output, Step, drain
from spikegpd.detection._medians import column_medians
from spikegpd.detection._plan import Plan
from spikegpd.detection._scan import Scan
from spikegpd.detection._workers import Workers

LOOK_AHEAD_SECONDS = 0.0015
#: Ticks' worth of samples that one tick takes while it catches up with the first seconds
CATCH_UP = 12
TRAILING_BLOCKS = 5
#: The scale follows a rise at once, down to this share of the newest block's noise.
NEWEST_SHARE = 0.8


class LowLatencyEngine(Engine):
    def __init__(
        self, plan: Plan, workers: Workers, output: Output, segment: int, origin: int
    ) -> None:
        super().__init__(plan, workers, output, segment, origin)
        shape = plan.scanner.shape
        self._hop = max(int(plan.rate / 1000), 1)
        ahead = max(round(LOOK_AHEAD_SECONDS * plan.rate), 2)
        self._scanner = replace(plan.scanner, shape=shape._replace(right=ahead))
        # A block has at most three slices a tile, and a few more; they are done in 80% of its time.
        self._slices = -(-(3 * plan.scanner.n_tiles + 6) * 5 * self._hop // (4 * shape.block))
        self._work: Iterator[None] | None = None
        self._work_from = self._now = self._cursor = origin
        self._noise: deque[Array] = deque(maxlen=TRAILING_BLOCKS)
        self._scale: Array = np.full((1, plan.n_channels), np.nan)
        self._recent: Array = np.zeros((0, 4))
        self._emitted = float(origin)

    @property
    def needed_from(self) -> int:
        margin = self.plan.scanner.shape.left + round(UNSETTLED_SECONDS * self.plan.rate)
        return max(min(self._cursor, self._work_from) - margin, self.origin)

    def advance(self, fetch: Fetch, available: int, *, end: bool, ahead: int = 0) -> None:
        while self._now + self._hop <= available:
            self._now += self._hop
            self._calibrate_a_little(fetch)
            if self.calibrator.calibrated:
                stop = min(
                    self._now - self._scanner.shape.right, self._cursor + CATCH_UP * self._hop
                )
                self._search(fetch, stop, self._now, stop - self.plan.reach.own_channel)
        if end:
            drain(self._work or ())
            while (step := self._start_step(fetch, available, True)) is not None:
                drain(self._in_slices(step))
            drain(self._settle(end=True))
            self._search(fetch, available, available, available)

    def _calibrate_a_little(self, fetch: Fetch) -> None:
        if self._work is None:
            step = self._start_step(fetch, self._now, False)
            self._work = self._in_slices(step) if step else None
        for _ in range(self._slices):
            if self._work is not None and next(self._work, True):
                self._work, self._work_from = None, self._next

    def _in_slices(self, step: Step) -> Iterator[None]:
        yield from self._each_tile(step.scan.run)
        noise = step.scan.measures.noise
        self._noise.extend(noise)
        level = np.fmax(column_medians(np.array(self._noise, np.float64)), NEWEST_SHARE * noise[-1])
        self._scale = np.where(np.isnan(level), self._scale, level)
        yield from self._take(step)

    def _each_tile(self, work: Callable[[int, int], None]) -> Iterator[None]:
        for tile in range(self.plan.scanner.n_tiles):
            work(tile, tile + 1)
            yield

    def _release(self) -> None:
        self._held.clear()  # the ticks have put these spikes out long ago

    def _search(self, fetch: Fetch, stop: int, available: int, settled: float) -> None:
        """Find the peaks up to `stop`, and put out the spikes before `settled`."""
        plan, scanner, start = self.plan, self._scanner, self._cursor
        if stop <= start:
            return
        first, last = (
            max(start - scanner.shape.left, self.origin),
            min(stop + scanner.shape.right, available),
        )
        scale, floor = self.scale_and_floor(self._scale)
        scan = Scan(
            scanner,
            fetch(first, last),
            start - first,
            stop - start,
            self.blank_within(first, last),
            measure=False,
            floor_cap=floor[0],
        )
        scan.run(0, scanner.n_tiles)
        found, length = scan.finish()[0], stop - start
        if len(found):
            peaks = _peaks.scaled(found, start, length, scale, plan.gains, floor)
            self._recent = np.concatenate([self._recent, self.of_polarity(peaks)])
        if len(self._recent) and self._recent[:, _peaks.SAMPLE].max() >= self._emitted:
            oldest = self._emitted - UNSETTLED_SECONDS * plan.rate
            self._recent = self._recent[self._recent[:, _peaks.SAMPLE] >= oldest]
            events = _peaks.events(self._recent, plan.layout.sites, plan.layout.zones, plan.reach)
            traces = self._tail
            if plan.settings.waveforms:
                first = self.needed_from
                traces = scanner.traces(
                    fetch(first, last), 0, last - first, self.blank_within(first, last)
                )
            self.emit(events, self._emitted, settled, traces, first)
        self._cursor, self._emitted = stop, settled
