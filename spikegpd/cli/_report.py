"""spikegpd report"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from spikegpd.cli._flags import Moved, Overwrite, source
from spikegpd.cli._stimuli import BASELINE, WINDOW, Baseline, By, Events, Window, load_for_responses

Page = Annotated[
    Path | None, Parameter(name=["--output", "-o"], help="The page. Default: beside the result.")
]


def report(
    result: Annotated[Path, Parameter(help="The .h5 file of a result.")],
    /,
    *,
    output: Page = None,
    recording: Moved = None,
    events: Events = None,
    window: Window = WINDOW,
    baseline: Baseline = BASELINE,
    by: By = None,
    overwrite: Overwrite = False,
) -> None:
    from spikegpd._support.files import check_output
    from spikegpd.analysis import with_stimuli
    from spikegpd.report import write_report
    from spikegpd.results import reopened

    page = check_output(
        output or result.parent / f"{result.stem}.html",
        overwrite=overwrite,
        inputs=[result, events or result, *(recording or [])],
    )
    loaded, settings = load_for_responses(result, events, window, baseline, by)
    if by or (window, baseline) != (WINDOW, BASELINE):
        with_stimuli(loaded, "report")
    moved = reopened(loaded, source(recording)) if recording else None
    saved = write_report(loaded, page, recording=moved, overwrite=overwrite, **dict(settings))
    print(f"Saved {saved}")
