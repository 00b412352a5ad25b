"""spikegpd sort"""

from typing import Any

from spikegpd.cli._flags import Files, Output, Overwrite, Report, Scheduler, source, with_settings
from spikegpd.settings import DetectionSettings, ReaderSettings, SortingSettings


@with_settings(ReaderSettings, DetectionSettings, SortingSettings)
def sort(
    files: Files,
    /,
    *,
    output: Output = None,
    report: Report = False,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    **settings: Any,
) -> int:
    from spikegpd.cli._find import find

    return find("sort", source(files), output, report, overwrite, settings | {"client": scheduler})
