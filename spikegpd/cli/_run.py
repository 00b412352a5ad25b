"""spikegpd run"""

import json
import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from spikegpd.cli._display import table
from spikegpd.errors import SpikeGPDError, number, some


def run(
    file: Annotated[Path | None, Parameter(help="The batch's YAML file.")] = None,
    /,
    *,
    dry_run: Annotated[bool, Parameter(negative="", help="Check all, and show the plan.")] = False,
    overwrite: Annotated[
        bool, Parameter(negative="", help="Also replace files that this batch did not write.")
    ] = False,
    workers: Annotated[int | None, Parameter(help="Recordings at once on this machine.")] = None,
    scheduler: Annotated[
        str | None, Parameter(help="The address of a dask.distributed scheduler.")
    ] = None,
    schema: Annotated[
        bool, Parameter(negative="", help="Print the file's JSON Schema, for editors.")
    ] = False,
) -> int:
    from spikegpd.batch import json_schema, run_batch

    if schema:
        print(json.dumps(json_schema(), indent=1))
        return 0
    if file is None:
        raise SpikeGPDError(
            "Give the batch's YAML file, as in: spikegpd run configs/simulated.yaml"
        )
    outcomes = run_batch(
        file,
        dry_run=dry_run,
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
        progress=sys.stderr.isatty(),
    )
    if dry_run:
        for o in outcomes:
            print(f"{o.folder}: {o.status}. {o.message}\n  from {some([str(p) for p in o.paths])}")
    else:
        figures = (
            (o.name, o.status, o.seconds and number(o.seconds), o.n_spikes, o.n_units)
            for o in outcomes
        )
        rows = [["-" if cell is None else cell for cell in row] for row in figures]
        table([["recording", "status", "seconds", "spikes", "units"], *rows])
        print(f"Open {outcomes[0].folder.with_name('index.html')}")
    failed = [o for o in outcomes if o.status == "failed"]
    for o in failed:
        print(f"Error: {o.name}: {o.message}", file=sys.stderr)
    return int(bool(failed))
