"""spikegpd demo"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from spikegpd.cli._display import progress_bar, table
from spikegpd.cli._flags import Overwrite

Folder = Annotated[
    Path | None,
    Parameter(name=["--output", "-o"], help="The folder to write. Default: a new spikegpd-demo."),
]


def demo(*, output: Folder = None, overwrite: Overwrite = False) -> None:
    print(
        "This recording is simulated: a locust-like tetrode with odour responses and drifting noise."
    )
    print("The first run also compiles the detector, which takes a while.", flush=True)
    from spikegpd.cli._summary import summarise
    from spikegpd.workflows._demo import run_demo

    with progress_bar("Working") as progress:
        outcome = run_demo(output, overwrite=overwrite, progress=progress)
    summarise(outcome.result)
    print()
    table(
        [("against the known spikes", "F1"), *((k, f"{v:.3f}") for k, v in outcome.scores.items())]
    )
    for path in outcome.files:
        print(f"Saved {path}")
