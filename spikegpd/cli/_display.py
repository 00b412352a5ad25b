"""Tables and progress bars."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

MAX_ROWS = 32


def table(rows: Sequence[Sequence[object]], limit: int = MAX_ROWS) -> None:
    """Print a heading and rows in columns; names go left, and the rest right."""
    cells = [[str(cell) for cell in row] for row in rows[: limit + 1]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for name, *rest in cells:
        right = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        print("  ".join([name.ljust(widths[0]), *right]).rstrip())
    if len(rows) > len(cells):
        print(f"... and {len(rows) - len(cells)} more")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """Yield a function that takes the share done, or None where no one is watching."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda share: bar.update(task, completed=share)
