"""Spell the settings out as keywords, in the signatures and docstrings of the functions that take them."""

import re
import textwrap
from collections.abc import Collection
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from spikegpd.settings import (
    Accepts,
    DetectionSettings,
    NwbSettings,
    ReaderSettings,
    Settings,
    SortingSettings,
    VerdictSettings,
    describe,
)

ROOT = Path(__file__).resolve().parents[2]
MARK = "# scripts/docs/write_reference.py writes the keywords below from settings/.\n"
LINE = 100
#: Each file has one marked signature, and one docstring with examples.
FILES = {
    "spikegpd/readers/_open.py": (ReaderSettings,),
    "spikegpd/detection/_detect.py": (ReaderSettings, DetectionSettings),
    "spikegpd/detection/_preprocess.py": (ReaderSettings, DetectionSettings),
    "spikegpd/detection/_streaming_detector.py": (DetectionSettings,),
    "spikegpd/sorting/_sort.py": (ReaderSettings, DetectionSettings, SortingSettings),
    "spikegpd/sorting/live/_streaming.py": (DetectionSettings, VerdictSettings),
    "spikegpd/export/_nwb.py": (NwbSettings,),
}
#: `preprocess` takes only those settings of the detector that shape the traces.
SHAPING = {"band", "blank", "reference", "mains", "groups", "positions", "radius", "threads"}
SHAPING |= {"shared_noise", "stimulus_artifacts", "onsets", "events"}
LEFT_OUT = {"spikegpd/detection/_preprocess.py": DetectionSettings.model_fields.keys() - SHAPING}


def python_type(annotation: Any) -> str:
    """What a caller may give for a setting, as source code."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        wider = [note.source for note in arguments[1:] if isinstance(note, Accepts)]
        return wider[-1] if wider else python_type(arguments[0])
    if origin in (Union, UnionType):
        return " | ".join(map(python_type, arguments))
    if origin is Literal:
        return f"Literal[{', '.join(map(literal, arguments))}]"
    if origin in (list, tuple):
        return f"Sequence[{python_type(arguments[0])}]"
    if origin is dict:  # keys are invariant, so no one type takes both names and positions
        return f"Mapping[Any, {python_type(arguments[1])}]"
    return "None" if annotation is NoneType else annotation.__name__


def literal(value: object) -> str:
    return repr(value).replace("'", '"')


def with_keywords(
    source: str, models: tuple[type[Settings], ...], left_out: Collection[str]
) -> str:
    indent = re.search(rf"(?m)^( +){re.escape(MARK)}", source)[1]
    signature, section = "", "    Other Parameters\n    ----------------\n"
    for model in models:
        for name, field in model.model_fields.items():
            if name in left_out:
                continue
            kind = python_type(field.rebuild_annotation())
            signature += f"{indent}{name}: {kind} = {literal(field.default)},\n"
            section += f"    {name} : {kind}\n"
            margin = " " * 8
            meaning = describe(model, name).help
            section += (
                textwrap.fill(meaning, LINE, initial_indent=margin, subsequent_indent=margin) + "\n"
            )
    source = re.sub(rf"({re.escape(MARK)})(?:{indent}.*\n)*", lambda m: m[1] + signature, source)
    return re.sub(
        r"(?s)(?:    Other Parameters\n.*?)?(    Examples\n)",
        lambda m: f"{section}\n{m[1]}",
        source,
    )


def generated() -> dict[str, str]:
    return {
        name: with_keywords(
            (ROOT / name).read_text(encoding="utf-8"), models, LEFT_OUT.get(name, ())
        )
        for name, models in FILES.items()
    }
