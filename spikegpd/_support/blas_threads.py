"""Limiting numerical libraries to one thread, so that their sums do not depend on the machine."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits


class _SharedLimit:
    """The process-wide limit of BLAS to one thread: the first sort sets it, the last restores it.

    From version 3.8, threadpoolctl heeds only the thread that set a limit, for as long as that
    thread lives. So a dedicated thread sets and restores it, whichever threads the sorts run in.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running = 0
        self._restore = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._running:
                keeper = self._restore.enter_context(ThreadPoolExecutor(1))
                undo = keeper.submit(threadpool_limits, 1, "blas").result().restore_original_limits
                self._restore.callback(lambda: keeper.submit(undo).result())
            self._running += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._running -= 1
            if not self._running:
                self._restore.close()


_SHARED_LIMIT = _SharedLimit()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit numerical libraries to one thread within the block.

    `_SHARED_LIMIT` covers libraries with one limit for the process. The second limit covers those
    with a separate limit for each calling thread.
    """
    with _SHARED_LIMIT, threadpool_limits(1):
        yield
