"""Flags, made from the definitions of the settings."""

import glob
import inspect
import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from spikegpd._support.files import natural_order
from spikegpd.settings import Settings, describe

Command = Callable[..., int | None]
Files = Annotated[
    list[Path],
    Parameter(negative="", help="The recording: a file, a folder, or several with --stack."),
]
Output = Annotated[
    Path | None,
    Parameter(name=["--output", "-o"], help="Where to save the result: a .h5 or a .csv file."),
]
Report = Annotated[
    bool, Parameter(negative="", help="Also write an HTML report, beside the output.")
]
Moved = Annotated[
    list[Path] | None,
    Parameter(
        negative="", consume_multiple=True, help="Where the recording is now, if it has moved."
    ),
]
Scheduler = Annotated[
    str | None,
    Parameter(
        help="The address of a Dask scheduler, whose workers share the work on this recording."
    ),
]
Overwrite = Annotated[bool, Parameter(negative="", help="Replace an output that exists.")]


def with_settings(
    *models: type[Settings], without: tuple[str, ...] = ()
) -> Callable[[Command], Command]:
    """Give a command a flag for each setting. Only the flags that are given reach it, as keywords.

    Values are passed on as text, so that flags, keywords and YAML keys are checked in one place.
    """

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
        names = {p.name for p in own}
        added = [
            _parameter(name, model)
            for model in models
            for name in model.model_fields
            if name not in names and name not in without
        ]

        @wraps(command)
        def run(*arguments: Any, **keywords: Any) -> int | None:
            given = {k: v for k, v in keywords.items() if k in names or v is not None}
            return command(*arguments, **given)

        del run.__wrapped__
        run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in (*own, *added)}
        return run

    return decorate


def _parameter(name: str, model: type[Settings]) -> inspect.Parameter:
    about = describe(model, name)
    kind: Any = bool if about.switch else list[str] if about.several else str
    group = (model.__doc__ or "").rstrip(".")
    options: dict[str, Any] = {"help": about.help, "group": group, "show_default": False}
    if about.several:
        options |= {"consume_multiple": True, "negative": ""}
    elif about.switch and about.default is False:
        options["negative"] = ""
    annotation = Annotated[kind | None, Parameter(**options)]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def source(files: list[Path]) -> Path | list[Path]:
    """The path or the list of paths, with wildcards expanded, which Windows' shells do not do."""
    paths = [path for file in files for path in _matches(file)]
    return paths[0] if len(paths) == 1 else paths


def _matches(file: Path) -> list[Path]:
    if not {"*", "?"} & set(str(file)) or os.path.exists(file):  # noqa: PTH110
        return [file]
    found = glob.glob(str(file).replace("[", "[[]"))  # noqa: PTH207
    return sorted(map(Path, found), key=natural_order) or [file]
