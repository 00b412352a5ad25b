"""spikegpd report"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from spikegpd.cli._flags import Moved, Overwrite, source

Page = Annotated[
    Path | None, Parameter(name=["--output", "-o"], help="The page. Default: beside the result.")
]


def report(
    result: Annotated[Path, Parameter(help="The .h5 file of a result.")],
    /,
    *,
    output: Page = None,
    recording: Moved = None,
    overwrite: Overwrite = False,
) -> None:
    from spikegpd._files import check_output
    from spikegpd.report import write_report
    from spikegpd.results import load, reopened

    page = check_output(
        output or result.parent / f"{result.stem}.html",
        overwrite=overwrite,
        inputs=[result, *(recording or [])],
    )
    loaded = load(result)
    moved = reopened(loaded, source(recording)) if recording else None
    print(f"Saved {write_report(loaded, page, recording=moved, overwrite=overwrite)}")
