"""Keeping the numerical libraries to one thread, so that their sums do not depend on the machine."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_LOCK = threading.Lock()
#: The sorts that are running, and what restores the process's limit after the last of them
_SORTS: list[None] = []
_RESTORE = ExitStack()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS has one limit for the process, which the first sort sets and the last one restores.

    From version 3.8, threadpoolctl heeds only the thread that set a limit, for as long as that
    thread lives. So one thread is kept for this, whichever threads the sorts run in.
    """
    with _LOCK:
        if not _SORTS:
            keeper = _RESTORE.enter_context(ThreadPoolExecutor(1))
            limit = keeper.submit(threadpool_limits, 1, "blas").result()
            _RESTORE.callback(lambda: keeper.submit(limit.restore_original_limits).result())
        _SORTS.append(None)
    try:
        with threadpool_limits(1):  # for the libraries that have a limit for each thread
            yield
    finally:
        with _LOCK:
            _SORTS.pop()
            if not _SORTS:
                _RESTORE.close()
