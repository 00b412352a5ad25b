"""spikegpd export"""

from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from spikegpd.cli._flags import Overwrite, with_settings
from spikegpd.settings import NwbSettings

Result = Annotated[Path, Parameter(help="The .h5 file that detect or sort wrote.")]
Format = Annotated[
    Literal["csv", "phy", "nwb"] | None,
    Parameter(name=["--to", "--format"], help="The format. Default: as the output's name ends."),
]
Target = Annotated[
    Path | None,
    Parameter(
        name=["--output", "-o"],
        help="A .csv or .nwb file, or a folder for Phy. Default: beside the result.",
    ),
]


@with_settings(NwbSettings)
def export(
    result: Result,
    /,
    *,
    to: Format = None,
    output: Target = None,
    overwrite: Overwrite = False,
    **metadata: Any,
) -> None:
    from spikegpd.export._save import export_file

    if saved := export_file(result, to, output, overwrite, metadata):
        print(f"Saved {saved}")
