"""Keeping the numerical libraries to one thread, so that their sums do not depend on the machine."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

_LOCK = threading.Lock()
_LIMITS: list[Any] = []


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS has one limit for the process, so the last sort to end restores the first one's."""
    with _LOCK:
        _LIMITS.append(threadpool_limits(1, "blas"))
    try:
        with threadpool_limits(1, "openmp"):
            yield
    finally:
        with _LOCK:
            _LIMITS.pop().restore_original_limits()
