"""spikegpd demo"""

import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from spikegpd.cli._display import table
from spikegpd.cli._flags import Overwrite

Folder = Annotated[
    Path | None,
    Parameter(name=["--output", "-o"], help="The folder to write. Default: a new spikegpd-demo."),
]


def demo(
    *,
    locust: Annotated[
        bool, Parameter(negative="", help="Fetch and sort a real locust trial (3.5 MB).")
    ] = False,
    output: Folder = None,
    overwrite: Overwrite = False,
) -> None:
    if locust:
        from spikegpd.workflows import CREDIT

        print(CREDIT)
    else:
        print(
            "This recording is simulated: a locust-like tetrode with odour responses and drifting noise."
        )
    from spikegpd.cli._summary import summarise
    from spikegpd.workflows import run_demo

    outcome = run_demo(output, locust=locust, overwrite=overwrite, progress=sys.stderr.isatty())
    summarise(outcome.result)
    print()
    if outcome.scores:
        table(
            [
                ("against the known spikes", "F1"),
                *((k, f"{v:.3f}") for k, v in outcome.scores.items()),
            ]
        )
    for path in outcome.files:
        print(f"Saved {path}")
    print(f"To look at the traces and the units: spikegpd view {outcome.files[0]}")
