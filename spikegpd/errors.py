"""The three ways in which spikegpd speaks: errors, warnings and notices."""

import logging
import sys
import warnings
from importlib import import_module
from typing import Any

__all__ = ["SpikeGPDError", "SpikeGPDWarning"]

logger = logging.getLogger("spikegpd")


class SpikeGPDError(Exception):
    """Something that the user can mend. The message names the cause and the remedy."""


class SpikeGPDWarning(UserWarning):
    """Something in the data that may make a result wrong. Results keep the text of each one."""


def warn(message: str, record: list[str] | None = None) -> None:
    """Raise a warning, and add it to `record`. One that `record` holds is not repeated."""
    if record is not None:
        if message in record:
            return
        record.append(message)
    warnings.warn(message, SpikeGPDWarning, stacklevel=2)


def some(names: list[str] | tuple[str, ...], limit: int = 12) -> str:
    """A list of names that stays short enough for a message."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def optional(module: str, extra: str) -> Any:
    """Import a module that an extra brings, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise SpikeGPDError(
            f"This needs {module}, which cannot be imported ({error}). In the spikegpd clone, run: "
            f'{sys.executable} -m pip install ".[{extra}]"'
        ) from error


def number(value: float, digits: int = 4) -> str:
    """A figure for a message or a table."""
    return f"{value:.{digits}g}" if abs(value) < float("inf") else "-"
