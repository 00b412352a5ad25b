"""spikegpd detect"""

from typing import Any

from spikegpd.cli._flags import Files, Output, Overwrite, Report, Scheduler, source, with_settings
from spikegpd.settings import DetectionSettings, ReaderSettings


@with_settings(ReaderSettings, DetectionSettings)
def detect(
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

    return find(
        "detect", source(files), output, report, overwrite, settings | {"client": scheduler}
    )
