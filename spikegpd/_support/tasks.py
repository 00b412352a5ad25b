"""Independent pieces of work, in this machine's threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Tasks:
    """Maps a function over items. A cluster may do so instead, so both must be fit to pickle."""

    is_remote = False

    def __init__(self, threads: int) -> None:
        self._threads = threads

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """The results in order. Only a few items and results are held at a time."""
        pool = ThreadPoolExecutor(self._threads)
        running: deque[Future[Result]] = deque()
        try:
            for item in items:
                running.append(pool.submit(work, item))
                if len(running) > 2 * self._threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def map_interpreted(
        self, work: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[Result]:
        """As `map`, for work that is mostly Python, in which threads would only contend for the GIL."""
        return map(work, items)
