"""From a saved result to a file in another format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spikegpd._support.files import check_output
from spikegpd.errors import SpikeGPDError
from spikegpd.export._file_format import FileFormat
from spikegpd.results import load


def export_file(
    source: Path,
    formats: Mapping[str, FileFormat],
    to: str | None,
    output: Path | None,
    overwrite: bool,
    metadata: dict[str, Any],
    recording: Path | list[Path] | None,
) -> Path | None:
    """Export the result in `source`, and return the path written, if any.

    If only one of the format `to` and the `output` is given, the other is inferred from it.
    """
    implied = _implied(output, formats) if output else None
    form = formats[to] if to else implied
    if form is None:
        *others, last = (f"--to {name}" for name in formats)
        raise SpikeGPDError(
            f"Cannot tell which format to write. Give {', '.join(others)} or {last}."
        )
    target = output or source.parent / (source.stem + form.ending)
    check_output(target, overwrite=True, inputs=[source])
    if (
        output
        and output.suffix
        and implied != form
        and (not form.is_folder or implied or output.is_file())
    ):
        raise SpikeGPDError(f"{output} is not a name for --to {to}. Change one of the two.")
    if metadata and not form.takes_metadata:
        flags = ", ".join(f"--{key.replace('_', '-')}" for key in metadata)
        raise SpikeGPDError(f"Only NWB files take {flags}. Give --to nwb, or leave that out.")
    if recording and not form.takes_recording:
        raise SpikeGPDError(
            "Only a Phy folder has traces. Give --to phy, or leave --recording out."
        )
    return form.write(load(source), target, overwrite, metadata, recording)


def _implied(output: Path, formats: Mapping[str, FileFormat]) -> FileFormat | None:
    if output.suffix:
        return formats.get(output.suffix[1:].lower())
    return next(form for form in formats.values() if form.is_folder)
