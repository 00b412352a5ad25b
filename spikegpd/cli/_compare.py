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
        Path | None,
        Parameter(
            name=["--output", "-o"], help="Save the table as a .csv file, or the page as .html."
        ),
    ] = None,
    report: Annotated[
        bool,
        Parameter(negative="", help="Also write a page with each pair's waveforms side by side."),
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    from spikegpd import sorting
    from spikegpd._support.files import atomic_write, check_output
    from spikegpd.report import PAGE_SUFFIXES
    from spikegpd.results import counted

    page = None
    if output and output.suffix.lower() in PAGE_SUFFIXES:
        output, page = None, output
    elif output and output.suffix.lower() != ".csv":
        raise SpikeGPDError(f"Cannot tell what to write to {output}. End it in .csv or .html.")
    elif report:
        page = (output or first.parent / f"{first.stem}-{second.stem}.csv").with_suffix(".html")
    for path in filter(None, (output, page)):
        check_output(path, overwrite=overwrite, inputs=[first, second])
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
    if page:
        from spikegpd.report import write_comparison

        print(f"Saved {write_comparison(first, second, page, overwrite=overwrite)}")
