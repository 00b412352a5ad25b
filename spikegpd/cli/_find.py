"""What detect and sort share: check the output, work, save, and summarise."""

from pathlib import Path
from typing import Any, Literal

import spikegpd
from spikegpd._files import check_output
from spikegpd.cli._display import progress_bar
from spikegpd.cli._summary import summarise
from spikegpd.results import Spikes
from spikegpd.results._file import check_suffix


def find(
    verb: Literal["detect", "sort"],
    source: Path | list[Path],
    output: Path | None,
    overwrite: bool,
    settings: dict[str, Any],
) -> int:
    if output:
        check_output(
            output, overwrite=overwrite, inputs=source if isinstance(source, list) else [source]
        )
        check_suffix(output)
    with progress_bar(f"{verb.capitalize()}ing") as progress:
        result: Spikes = getattr(spikegpd, verb)(source, progress=progress, **settings)
    saved = result.save(output, overwrite=overwrite) if output else None
    summarise(result)
    print(f"Saved {saved}" if saved else "Nothing was saved: add -o spikes.h5 or -o spikes.csv.")
    return int(bool(getattr(result, "failed_groups", ())))
