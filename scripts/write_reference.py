"""Write what follows from the definitions of the settings: their page, their schema and the keywords."""

import json
from pathlib import Path

import keywords

from spikegpd.batch._schema import BatchFile, Entry, Outputs, Shared, json_schema
from spikegpd.settings import (
    DetectionSettings,
    NwbSettings,
    ReaderSettings,
    SortingSettings,
    describe,
)

INTRODUCTION = """\
# Settings

<!-- Written by scripts/write_reference.py from spikegpd/settings/. -->

Each setting is a keyword in Python and a key in a batch file. With hyphens it is a flag:
`sampling_rate` is `--sampling-rate`. In a flag, a list is words or is joined by commas, as in
`--band 300 3000` and `--channels 0,1,2`. A list of lists has commas within and spaces between, as in
`--groups 0,1,2,3 4,5,6,7`.
"""


def generated() -> dict[str, str]:
    sections = [
        (model.__doc__.rstrip("."), model, list(model.model_fields))
        for model in (ReaderSettings, DetectionSettings, SortingSettings, NwbSettings)
    ]
    for title, model in (
        ("In a batch file: at the top", BatchFile),
        ("In a batch file: for a recording", Entry),
    ):
        sections.append(
            (title, model, [key for key in model.model_fields if key not in Shared.model_fields])
        )
    sections.append(("In a batch file: in either place", Outputs, list(Outputs.model_fields)))
    page = INTRODUCTION
    for title, model, keys in sections:
        page += f"\n## {title}\n\n| Setting | Meaning |\n|---|---|\n"
        page += "".join(f"| `{key}` | {describe(model, key).help} |\n" for key in keys)
    return keywords.generated() | {
        "docs/settings.md": page,
        "configs/batch.schema.json": json.dumps(json_schema(), indent=1) + "\n",
    }


if __name__ == "__main__":
    for name, content in generated().items():
        (Path(__file__).parent.parent / name).write_text(content, encoding="utf-8")
