"""The default peak finder: each step's events wait for the fit that covers them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

from spikegpd._support.workers import Workers
from spikegpd.detection._plan import Plan
from spikegpd.detection.stream._engine import Engine, Events
from spikegpd.detection.stream._output import Output
from spikegpd.detection.stream._step import Fetch, Step
from spikegpd.preprocessing import TILES_A_LOAD


class StepFinder:
    """Scans have no memory, so they run ahead in threads. The rest goes in order."""

    def __init__(
        self, plan: Plan, workers: Workers, output: Output, segment: int, origin: int
    ) -> None:
        self.engine = Engine(plan, output, segment, origin, self._each_tile, self._share)
        self._workers = workers
        self._scanning: deque[Step] = deque()
        self._held: deque[Events] = deque()

    @property
    def needed_from(self) -> int:
        """The first sample that may still be fetched."""
        return self.engine.needed_from

    def advance(self, fetch: Fetch, available: int, *, end: bool, ahead: int = 0) -> None:
        """Do all that the samples before `available` allow, but for `ahead` scans left running."""
        while (step := self.engine.next_step(fetch, available, end)) is not None:
            step.jobs = self._workers.split(step.scan.run, self.engine.plan.n_tiles, TILES_A_LOAD)
            self._scanning.append(step)
            self._collect(ahead)
        self._collect(0 if end else ahead)
        if end:
            self._follow(self.engine.settle(end=True))

    def take_scanned(self, steps: Iterable[Step]) -> None:
        """Go through all the steps of a segment, which were scanned elsewhere."""
        for step in steps:
            self._follow(self.engine.take(step))
        self._follow(self.engine.settle(end=True))

    def _collect(self, keep: int) -> None:
        while len(self._scanning) > keep:
            step = self._scanning.popleft()
            self._workers.wait(step.jobs)
            self._follow(self.engine.take(step))

    def _follow(self, work: Iterator[Events | None]) -> None:
        for events in work:
            self._release()
            if events is not None:
                self._held.append(events)
        self._release()

    def _release(self) -> None:
        while self._held and self._held[0].stop <= self.engine.fitted:
            self.engine.emit(self._held.popleft())

    def _each_tile(self, work: Callable[[int, int], None]) -> Iterator[None]:
        self._share(work)
        yield

    def _share(self, work: Callable[[int, int], None]) -> None:
        n_tiles = self.engine.plan.n_tiles
        if n_tiles <= TILES_A_LOAD:
            work(0, n_tiles)
        else:
            self._workers.wait(self._workers.split(work, n_tiles))
