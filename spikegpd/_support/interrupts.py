"""Ctrl-C, and SIGTERM, with which a cluster ends a job."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

#: An interrupt that Python had to ignore is sent again after so many seconds.
RETRY_SECONDS = 0.05


class Terminated(KeyboardInterrupt):
    """SIGTERM came."""


@contextmanager
def sigterm_as_interrupt() -> Iterator[None]:
    """Clean up after SIGTERM as after Ctrl-C, unless the caller has other plans for it."""

    def interrupt(*_: object) -> None:
        raise Terminated

    def retry(ignored: Any) -> None:
        """Python drops an exception that arises in a finaliser, of which h5py runs many."""
        if isinstance(ignored.exc_value, Terminated):
            threading.Timer(RETRY_SECONDS, os.kill, [os.getpid(), signal.SIGTERM]).start()
        else:
            usual_hook(ignored)

    usual_hook = sys.unraisablehook
    with ExitStack() as undo:
        if _is_main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            undo.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, interrupt))
            undo.callback(setattr, sys, "unraisablehook", usual_hook)
            sys.unraisablehook = retry
        yield


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Hold both back until the block has ended."""
    came: list[int] = []
    try:
        with ExitStack() as undo:
            for number in (signal.SIGINT, signal.SIGTERM) if _is_main_thread() else ():
                if callable(handler := signal.getsignal(number)):
                    undo.callback(signal.signal, number, handler)
                    signal.signal(number, lambda number, _: came.append(number))
            yield
    finally:
        if came:
            signal.raise_signal(came[0])


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
