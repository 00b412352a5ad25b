"""Write what follows from the definitions of the settings: their page, their schema and the keywords."""

import importlib
import json
from pathlib import Path

import docstrings
import keywords
from cyclopts import App

from spikegpd.batch._schema import BatchFile, Entry, Outputs, Shared, json_schema
from spikegpd.cli._main import COMMANDS
from spikegpd.settings import (
    DetectionSettings,
    NwbSettings,
    ReaderSettings,
    SortingSettings,
    describe,
)

INTRODUCTION = """\
# Settings

<!-- Written by scripts/docs/write_reference.py from spikegpd/settings/. -->

Each setting is a keyword in Python and a key in a batch file. With hyphens it is a flag:
`sampling_rate` is `--sampling-rate`. In a flag, a list is words or is joined by commas, as in
`--band 300 3000` and `--channels 0,1,2`. A list of lists has commas within and spaces between, as in
`--groups 0,1,2,3 4,5,6,7`.
"""


def help_page(command: str) -> dict:
    function = getattr(importlib.import_module(f"spikegpd.cli._{command}"), command)
    usage, groups = [], {}
    for flag in App(default_command=function).assemble_argument_collection(parse_docstring=True):
        if not flag.show:
            continue
        names, meaning = ", ".join(flag.names), flag.parameter.help or ""
        if not flag.name.startswith("-"):
            usage.append(flag.name if flag.required else f"[{flag.name}]")
        elif not flag.is_flag():
            names += " VALUE" + "..." * bool(flag.parameter.consume_multiple)
        if choices := flag.get_choices():
            meaning += f" One of: {', '.join(choices)}."
        default = flag.field_info.default
        if type(default) in (int, float, str) and "Default" not in meaning:
            meaning += f" Default: {default}."
        groups.setdefault(flag.parameter.group[0].name, {})[names] = meaning
    return {"usage": " ".join([*usage, "[OPTIONS]"]), "groups": groups}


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
        "docs/reference.md": docstrings.reference(),
        "spikegpd/cli/help.json": json.dumps({c: help_page(c) for c in COMMANDS}, indent=1) + "\n",
        "configs/batch.schema.json": json.dumps(json_schema(), indent=1) + "\n",
    }


if __name__ == "__main__":
    for name, content in generated().items():
        (Path(__file__).resolve().parents[2] / name).write_text(
            content, encoding="utf-8", newline="\n"
        )
