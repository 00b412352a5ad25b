"""Threads that share compiled work, the caller's among them."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

#: Runs `work(first, stop)` on ranges that cover all tiles of channels, perhaps in threads.
Share = Callable[[Callable[[int, int], None]], None]


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(eq=False)
class Job:
    work: Callable[[], None] | None  # None once it is done, so that its data can be freed
    future: Future[None] | None = None


class Workers:
    """At most `threads` threads are ever busy: the caller takes up jobs instead of waiting."""

    def __init__(self, threads: int | None) -> None:
        self.threads = threads or available_cores()
        self._pool = ThreadPoolExecutor(self.threads - 1) if self.threads > 1 else None
        self._queue: deque[Job] = deque()

    def split(self, work: Callable[[int, int], None], count: int, unit: int = 1) -> list[Job]:
        """Start `work(first, stop)` on ranges that cover 0 to `count`, in multiples of `unit`."""
        units = -(-count // unit)
        parts = min(units, 2 * self.threads if self._pool else 1)
        edges = [min(units * i // parts * unit, count) for i in range(parts + 1)]
        return [self.start(partial(work, *edge)) for edge in pairwise(edges)]

    def start(self, work: Callable[[], None]) -> Job:
        """Start `work` in another thread. If there is none, `wait` does it."""
        job = Job(work)
        if self._pool:
            job.future = self._pool.submit(work)
            self._queue.append(job)
        return job

    def wait(self, jobs: list[Job]) -> None:
        for job in reversed(jobs):
            self._take(job)
        for job in jobs:
            while job.work and job.future and not job.future.done() and self._queue:
                self._take(self._queue.popleft())
            if job.work and job.future:
                job.future.result()
            job.work = None
        while self._queue and self._queue[0].work is None:
            self._queue.popleft()

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    @staticmethod
    def _take(job: Job) -> None:
        if job.work and (job.future is None or job.future.cancel()):
            work, job.work = job.work, None
            work()
