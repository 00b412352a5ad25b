"""Ctrl-C, and SIGTERM, with which a cluster ends a job."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

#: The delay before SIGTERM is sent again, if Python had to ignore the exception that it raised
RETRY_SECONDS = 0.05


class Terminated(KeyboardInterrupt):
    """Raised when the process receives SIGTERM."""


@contextmanager
def sigterm_as_interrupt() -> Iterator[None]:
    """Make SIGTERM raise `Terminated`, to clean up as after Ctrl-C, unless it has a handler.

    A SIGTERM that the caller ignores stays ignored.
    """

    def interrupt(*_: object) -> None:
        raise Terminated

    def retry(ignored: Any) -> None:
        """Resend SIGTERM if `Terminated` arose in a finaliser, where Python drops exceptions.

        h5py runs many finalisers.
        """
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
    """Delay the handling of Ctrl-C and SIGTERM until the block has ended."""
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
