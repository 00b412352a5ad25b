"""What detect and sort share: check the output, work, save, and summarise."""

import sys
from pathlib import Path
from typing import Any, Literal

import spikegpd
from spikegpd._support.files import check_output
from spikegpd.cli._summary import summarise
from spikegpd.results import Spikes, check_suffix
from spikegpd.settings import FILE_SETTINGS


def find(
    verb: Literal["detect", "sort"],
    source: Path | list[Path],
    output: Path | None,
    report: bool,
    overwrite: bool,
    settings: dict[str, Any],
) -> int:
    inputs = source if isinstance(source, list) else [source]
    inputs = [
        *inputs,
        *(settings[key] for key in FILE_SETTINGS if key in settings),
    ]
    page = (output or Path(inputs[0].name or "report")).with_suffix(".html") if report else None
    for path in filter(None, (output, page)):
        check_output(path, overwrite=overwrite, inputs=inputs)
    if output:
        check_suffix(output)
    result: Spikes = getattr(spikegpd, verb)(source, progress=sys.stderr.isatty(), **settings)
    saved = result.save(output, overwrite=overwrite) if output else None
    summarise(result)
    print(
        f"Saved {saved}"
        if saved
        else "The spikes were not saved: add -o spikes.h5 or -o spikes.csv."
    )
    if page:
        from spikegpd.report import write_report

        print(f"Saved {write_report(result, page, overwrite=overwrite)}")
    return int(bool(getattr(result, "failed_groups", ())))
