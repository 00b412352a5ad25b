"""Progress: a function that is told the share done, or a bar in a terminal or a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from spikegpd.errors import SpikeGPDError

#: Is told the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]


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
        yield _notebook_bar(label)
    else:
        from rich.console import Console
        from rich.progress import Progress as Bar

        console = Console(stderr=True)
        with Bar(console=console, transient=console.is_terminal) as bar:
            task = bar.add_task(label, total=1.0)
            yield lambda share: bar.update(task, completed=share)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _notebook_bar(label: str) -> Progress:
    """HTML's own bar. rich's would need ipywidgets, and its extension in the browser."""
    from IPython.display import display

    def content(percent: int) -> dict[str, str]:
        text = f"{label} {percent}%"
        bar = f'<progress max="100" value="{percent}"></progress>'
        return {"text/plain": text, "text/html": f"{bar} {text}"}

    shown = 0
    handle = display(content(shown), raw=True, display_id=True)

    def update(share: float) -> None:
        nonlocal shown
        if (percent := round(100 * share)) != shown:
            shown = percent
            handle.update(content(percent), raw=True)

    return update
