"""The keys of a batch file: every setting, and the few that only a batch has."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from spikegpd.export import FILE_FORMATS
from spikegpd.settings import (
    CurationSettings,
    DetectionSettings,
    Labels,
    Name,
    NwbSettings,
    ReaderSettings,
    ResponseSettings,
    Settings,
    SortingSettings,
    listed,
    one_or_many,
)

FormatName: Any = Literal[tuple(FILE_FORMATS)]


class Outputs(Settings):
    """What to make of a recording."""

    sort: bool = False
    """Sort the spikes into units."""
    export: Annotated[list[FormatName], BeforeValidator(listed)] = Field(
        [], description=f"Formats to write beside the result: any of {', '.join(FILE_FORMATS)}."
    )
    report: bool = True
    """Write an HTML report of each recording."""
    responses: bool | ResponseSettings = False
    """Write the table of responses to the stimuli: true, or its window, baseline and by."""
    metadata: dict[Annotated[Name, Field(min_length=1)], Name | None] = Field({})
    """Facts such as the animal or the treatment, which become columns of the joined tables. A
    recording's own add to those at the top."""
    nwb: NwbSettings | None = None
    """What the NWB file says of the session."""


class Shared(ReaderSettings, DetectionSettings, SortingSettings, Outputs):
    """What a batch can set for all recordings, and each recording for itself."""


class Entry(Shared):
    """One file, or several."""

    path: Labels
    """A file, a folder, a pattern with * or ?, or a list of them. Each is a job, unless stacked."""
    name: str | None = None
    """The name of its output folder. Default: the file's."""
    curation: Annotated[str, Field(min_length=1)] | CurationSettings | None = None
    """Corrections to its units: a Phy folder, a SpikeInterface curation file, a curated result, or
    the keys merge, split, discard and labels."""


class BatchFile(Shared):
    """A spikegpd batch."""

    output: Annotated[str, Field(min_length=1)]
    """The folder for the results."""
    recordings: Annotated[list[Entry | str], BeforeValidator(one_or_many), Field(min_length=1)]
    """The recordings: each a path, or a path with settings of its own."""
    workers: Annotated[int, Field(ge=1, le=1024)] | None = None
    """Recordings to work on at once on this machine. Default: one for each core."""


def json_schema() -> dict[str, Any]:
    """The batch file's JSON Schema, for editors.

    It is loosened to allow a number for a string, and a single value for a list.
    """

    def lenient(node: Any) -> Any:
        if not isinstance(node, dict):
            return [lenient(item) for item in node] if isinstance(node, list) else node
        node = {key: lenient(value) for key, value in node.items() if key != "title"}
        if node.get("type") == "array":
            node["type"] = ["array", "string", "number"]
        elif node.get("type") == "string" and not {"enum", "const"} & node.keys():
            node["type"] = ["string", "number"]
        return node

    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **lenient(BatchFile.model_json_schema()),
    }
