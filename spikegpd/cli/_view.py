"""spikegpd view"""

import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter, validators

from spikegpd._support.imports import optional
from spikegpd.cli._flags import Moved, source, with_settings
from spikegpd.errors import SpikeGPDError
from spikegpd.settings import DetectionSettings, ReaderSettings, flag


@with_settings(ReaderSettings, DetectionSettings)
def view(
    files: Annotated[
        list[Path], Parameter(negative="", help="A result, or a recording to detect first.")
    ],
    /,
    *,
    recording: Moved = None,
    port: Annotated[
        int,
        Parameter(
            help="Default: any that is free.",
            show_default=False,
            validator=validators.Number(gte=0, lte=65535),
        ),
    ] = 0,
    no_browser: Annotated[bool, Parameter(negative="", help="Only print the address.")] = False,
    **settings: Any,
) -> None:
    optional("bokeh", "view")
    import spikegpd
    from spikegpd.results import is_result, read
    from spikegpd.viewer import Subject, listen, serve

    path = files[0].expanduser().absolute()
    with closing(listen(port)) as listening:
        if len(files) > 1 or not is_result(path):
            result = spikegpd.detect(source(files), progress=sys.stderr.isatty(), **settings)
        elif settings:
            raise SpikeGPDError(
                f"{files[0]} is a result, so {flag(next(iter(settings)))} cannot change it. Give "
                "the recording, or leave that out."
            )
        else:
            result = read(path, str(files[0]), mapped=True)
        with closing(Subject(result, path, source(recording) if recording else None)) as subject:
            serve(subject, listening, browser=not no_browser)
            if subject.history and not subject.history.is_saved:
                print("Your unsaved steps are kept. View this result again to go on with them.")
