"""The default peak finder: each step's events wait for the fit that covers them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from spikegpd._support.workers import Workers
from spikegpd.detection._plan import Plan
from spikegpd.detection.stream._output import Output
from spikegpd.detection.stream._peak_stages import PeakStages
from spikegpd.detection.stream._spike_stages import Events, SpikeStages
from spikegpd.detection.stream._step import Fetch, IndexedStep, Step
from spikegpd.preprocessing import TILES_A_LOAD


class StepFinder:
    """Scans have no memory, so they run ahead in threads. The rest goes in order."""

    def __init__(
        self, plan: Plan, workers: Workers, output: Output, segment: int, origin: int
    ) -> None:
        self.peak_stages = PeakStages(plan, output, segment, origin)
        self.spike_stages = SpikeStages(plan, output, origin, self._each_tile, self._share)
        self._plan = plan
        self._workers = workers
        self._scanning: deque[Step] = deque()
        self._held: deque[Events] = deque()

    @property
    def needed_from(self) -> int:
        """The first sample that may still be fetched."""
        return max(self.peak_stages.next - self._plan.lookback, self.peak_stages.origin)

    def advance(self, fetch: Fetch, available: int, *, end: bool, ahead: int = 0) -> None:
        """Do all that the samples before `available` allow. `end` says that no more come.

        A file gives them all at once, and lets the scans run `ahead` by some steps.
        """
        plan, workers = self._plan, self._workers
        while (request := self.peak_stages.next_request(fetch, available, end)) is not None:
            step = Step(request, fetch)
            # Threads take whole steps if there are enough for all, or if preparing is most of the work.
            if ahead > workers.threads or (
                ahead and (request.mains or plan.preprocessor.reference)
            ):
                step.jobs = [workers.start(partial(step.prepare_and_scan, plan))]
            else:
                step.prepare(plan)
                step.jobs = workers.split(step.scan.run, plan.n_tiles, TILES_A_LOAD)
            self._scanning.append(step)
            self._collect(ahead)
        self._collect(0)
        if end:
            self._hand_on(self.peak_stages.ready_steps(end=True))

    def take_scanned(self, steps: Iterable[Step]) -> None:
        """Go through all the steps of a segment, which were scanned elsewhere."""
        for step in steps:
            self._hand_on(self.peak_stages.take(step))
        self._hand_on(self.peak_stages.ready_steps(end=True))

    def _collect(self, keep: int) -> None:
        while len(self._scanning) > keep:
            step = self._scanning.popleft()
            self._workers.wait(step.jobs)
            step.finish(self._plan)
            self._hand_on(self.peak_stages.take(step))

    def _hand_on(self, steps: Iterator[IndexedStep]) -> None:
        for step in steps:
            for events in self.spike_stages.take(step):
                self._release()
                if events is not None:
                    self._held.append(events)
            self._release()

    def _release(self) -> None:
        while self._held and self._held[0].stop <= self.spike_stages.fitted:
            self.spike_stages.emit(self._held.popleft())

    def _each_tile(self, work: Callable[[int, int], None]) -> Iterator[None]:
        self._share(work)
        yield

    def _share(self, work: Callable[[int, int], None]) -> None:
        if self._plan.n_tiles <= TILES_A_LOAD:
            work(0, self._plan.n_tiles)
        else:
            self._workers.wait(self._workers.split(work, self._plan.n_tiles))
