"""Tables."""

from collections.abc import Sequence

MAX_ROWS = 32


def table(rows: Sequence[Sequence[object]], limit: int = MAX_ROWS) -> None:
    """Print a heading and up to `limit` rows. The first column is aligned left, the rest right."""
    cells = [[str(cell) for cell in row] for row in rows[: limit + 1]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for name, *rest in cells:
        right = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        print("  ".join([name.ljust(widths[0]), *right]).rstrip())
    if len(rows) > len(cells):
        print(f"... and {len(rows) - len(cells)} more")
