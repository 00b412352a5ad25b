"""Errors, warnings and logged notices, and helpers for their text."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

__all__ = ["SpikeGPDError", "SpikeGPDWarning"]

SEE_MANUAL = (
    'The manual explains each warning under "Is my result right?" (docs/is-my-result-right.md).'
)

logger = logging.getLogger("spikegpd")
_collector: ContextVar[list[str] | None] = ContextVar("warnings", default=None)
_ONE_LISTENER = threading.RLock()


class SpikeGPDError(Exception):
    """Something that the user can mend. The message names the cause and the remedy."""


class SpikeGPDWarning(UserWarning):
    """Something in the data that may make a result wrong. Results keep the text of each one.

    The manual explains each under "Is my result right?".
    """


def warn(message: str, record: list[str] | None = None) -> None:
    """Issue a warning and add it to `record`, unless `record` already holds it."""
    if record is not None:
        if message in record:
            return
        record.append(message)
    if (collector := _collector.get()) is not None:
        collector.append(message)
    else:
        warnings.warn(message, SpikeGPDWarning, stacklevel=2)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Yield a list that collects this thread's calls of `warn`, in place of issuing warnings.

    `warnings.catch_warnings` would catch the warnings of all threads.
    """
    said: list[str] = []
    token = _collector.set(said)
    try:
        yield said
    finally:
        _collector.reset(token)


@contextmanager
def relayed(library: str, lead: str) -> Iterator[None]:
    """Reissue a library's warnings in this thread as spikegpd's, prefixed with `lead`.

    Warnings from other threads pass unchanged.
    """
    thread, heard = threading.get_ident(), []
    with _ONE_LISTENER, warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning, module=library)
        show = warnings.showwarning

        def hear(message: Warning | str, category: type[Warning], *rest: Any) -> None:
            if threading.get_ident() != thread or category is SpikeGPDWarning:
                show(message, category, *rest)
            elif issubclass(category, UserWarning):
                heard.append(str(message))

        warnings.showwarning = hear  # type: ignore[assignment]
        yield
    for message in heard:
        warn(lead + message)


def some(names: list[str] | tuple[str, ...], limit: int = 12) -> str:
    """The names joined by commas for a message, with "and N more" for those beyond `limit`."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def number(value: float, digits: int = 4) -> str:
    """`value` to `digits` significant digits for a message or a table, or "-" if not finite."""
    return f"{value:.{digits}g}" if abs(value) < float("inf") else "-"
