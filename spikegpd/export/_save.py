"""From a saved result to a file in another format."""

from pathlib import Path
from typing import Any

from spikegpd._files import check_output
from spikegpd.errors import SpikeGPDError
from spikegpd.export._csv import to_csv
from spikegpd.export._nwb import to_nwb
from spikegpd.export._phy import to_phy
from spikegpd.results import load

BY_SUFFIX = {".csv": "csv", ".nwb": "nwb", ".phy": "phy", "": "phy"}
ENDINGS = {"csv": ".csv", "nwb": ".nwb", "phy": "_phy"}


def export_file(
    source: Path, to: str | None, output: Path | None, overwrite: bool, metadata: dict[str, Any]
) -> Path | None:
    """Export the result in `source`. The format and the output each follow from the other."""
    implied = BY_SUFFIX.get(output.suffix.lower()) if output else None
    to = to or implied
    if to is None:
        raise SpikeGPDError(
            "Cannot tell which format to write. Give --to csv, --to phy or --to nwb."
        )
    target = output or source.parent / (source.stem + ENDINGS[to])
    check_output(target, overwrite=True, inputs=[source])
    if output and output.suffix and implied != to and (to != "phy" or implied or output.is_file()):
        raise SpikeGPDError(f"{output} is not a name for --to {to}. Change one of the two.")
    if metadata and to != "nwb":
        flags = ", ".join(f"--{key.replace('_', '-')}" for key in metadata)
        raise SpikeGPDError(f"Only NWB files take {flags}. Give --to nwb, or leave that out.")
    result = load(source)
    if to == "nwb":
        return to_nwb(result, target, overwrite=overwrite, **metadata)
    return (to_csv if to == "csv" else to_phy)(result, target, overwrite=overwrite)
