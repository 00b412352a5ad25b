"""spikegpd compare"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from spikegpd.cli._display import table
from spikegpd.cli._flags import Overwrite
from spikegpd.errors import SpikeGPDError, number

HEADINGS = (
    "first",
    "second",
    "status",
    "distance",
    "shape",
    "pattern",
    "size",
    "runner-up",
    "reason",
)


def compare(
    first: Annotated[Path, Parameter(help="The .h5 file that sort wrote for one recording.")],
    second: Annotated[Path, Parameter(help="The same for another, on the same channels.")],
    /,
    *,
    output: Annotated[
        Path | None, Parameter(name=["--output", "-o"], help="Save the table as a .csv file.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    from spikegpd import sorting
    from spikegpd._files import atomic_write, check_output
    from spikegpd.results import counted

    if output and output.suffix.lower() != ".csv":
        raise SpikeGPDError(f"Cannot write the table to {output}. End the name in .csv.")
    if output:
        check_output(output, overwrite=overwrite, inputs=[first, second])
    pairs = sorting.compare(first, second)
    counts = [int((pairs.status == status).sum()) for status in ("paired", "lost", "new")]
    print(f"{counted(counts[0], 'pair')}, {counts[1]} lost, {counts[2]} new")
    rows = [
        (
            *(u if u >= 0 else "-" for u in row[:2]),
            row[2],
            *(number(x, 2) for x in row[3:8]),
            row[-1],
        )
        for row in pairs.itertuples(index=False)
    ]
    if rows:
        table([HEADINGS, *rows])
    if output:
        with atomic_write(output, overwrite=overwrite, inputs=[first, second]) as scratch:
            pairs.to_csv(scratch, index=False)
        print(f"Saved {output}")
