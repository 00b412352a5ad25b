"""spikegpd export"""

from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from spikegpd.cli._flags import Moved, Overwrite, source, with_settings
from spikegpd.export import FILE_FORMATS
from spikegpd.settings import NwbSettings

Result = Annotated[Path, Parameter(help="The .h5 file that detect or sort wrote.")]
FormatName: Any = Literal[tuple(FILE_FORMATS)]
Format = Annotated[
    FormatName | None,
    Parameter(name=["--to", "--format"], help="The format. Default: as the output's name ends."),
]
Target = Annotated[
    Path | None,
    Parameter(
        name=["--output", "-o"],
        help="A file that ends in the format's name, or a folder for Phy. Default: beside the result.",
    ),
]


@with_settings(NwbSettings)
def export(
    result: Result,
    /,
    *,
    to: Format = None,
    output: Target = None,
    recording: Moved = None,
    overwrite: Overwrite = False,
    **metadata: Any,
) -> None:
    from spikegpd.export import export_file

    moved = source(recording) if recording else None
    if saved := export_file(result, FILE_FORMATS, to, output, overwrite, metadata, moved):
        print(f"Saved {saved}")
