"""What the command and a batch need to know of an exporter that writes a file."""

from collections.abc import Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple


class FileFormat(NamedTuple):
    """The format that `to_NAME` writes, to a file that ends in .NAME or to a folder."""

    name: str
    is_folder: bool = False
    #: Whether the exporter takes the fields of NwbSettings as keywords
    takes_metadata: bool = False
    #: Whether the exporter reads the recording, and so takes the keyword `recording`
    takes_recording: bool = False

    @property
    def ending(self) -> str:
        """The ending added to a result's file stem for the default output, such as ".csv"."""
        return f"{'_' if self.is_folder else '.'}{self.name}"

    @property
    def name_in_batch(self) -> str:
        return self.name if self.is_folder else f"spikes.{self.name}"

    def write(
        self,
        result: object,
        path: Path,
        overwrite: bool,
        metadata: Mapping[str, Any],
        recording: Any = None,
    ) -> Path | None:
        exporter = resolve_name(f"{__package__}:to_{self.name}")
        options = dict(metadata) if self.takes_metadata else {}
        if self.takes_recording:
            options["recording"] = recording
        written: Path | None = exporter(result, path, overwrite=overwrite, **options)
        return written
