"""Progress: a function that is told the share done, or a bar in a terminal or a notebook."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from spikegpd.errors import SpikeGPDError, logger

#: A function that is told the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]
COMPILING = "Compiling, on first use only"
WHY_IT_WAITS = "spikegpd is compiling its loops for this computer. This takes up to a minute, once."
#: For each open bar, a function that changes its label. "" restores the usual one.
_bars: list[Callable[[str], None]] = []
_depth = 0


@contextmanager
def reporting(progress: Progress | bool | None, label: str) -> Iterator[Progress]:
    """Yield the function to call, for what a user gave as `progress`."""
    if callable(progress):
        yield progress
    elif not progress:
        yield lambda share: None
    elif progress is not True:
        raise SpikeGPDError(f"progress cannot be {progress!r:.60}. Give True, or a function.")
    elif _in_notebook():
        update, relabel = _notebook_bar(label)
        with _labelled(relabel):
            yield update
    else:
        from rich.console import Console
        from rich.progress import Progress as Bar

        console = Console(stderr=True)
        with Bar(console=console, transient=console.is_terminal) as bar:
            task = bar.add_task(label, total=1.0)
            with _labelled(lambda text: bar.update(task, description=text or label)):
                yield lambda share: bar.update(task, completed=share)


@contextmanager
def _labelled(relabel: Callable[[str], None]) -> Iterator[None]:
    _bars.append(relabel)
    try:
        yield
    finally:
        _bars.remove(relabel)


def say_compiling(begins: bool) -> None:
    """Show on the open bars that compiling begins, or that it ends. The calls may nest."""
    global _depth
    _depth += 1 if begins else -1
    if _depth == begins:
        for relabel in tuple(_bars):
            relabel(COMPILING if begins else "")


@cache
def say_why_it_waits() -> None:
    """Say once that compiling takes a while, even if logging is not set up to show notices."""
    logger.log(logging.INFO if logger.isEnabledFor(logging.INFO) else logging.WARNING, WHY_IT_WAITS)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _notebook_bar(label: str) -> tuple[Progress, Callable[[str], None]]:
    """HTML's own bar. rich's would need ipywidgets, and its extension in the browser."""
    from IPython.display import display

    def content(percent: int, other: str = "") -> dict[str, str]:
        text = f"{other or label} {percent}%"
        bar = f'<progress max="100" value="{percent}"></progress>'
        return {"text/plain": text, "text/html": f"{bar} {text}"}

    shown = 0
    handle = display(content(shown), raw=True, display_id=True)

    def update(share: float) -> None:
        nonlocal shown
        if (percent := round(100 * share)) != shown:
            shown = percent
            handle.update(content(percent), raw=True)

    return update, lambda text: handle.update(content(shown, text), raw=True)
