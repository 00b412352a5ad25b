"""Rendering and writing the HTML pages. The templates escape the text that is filled in."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from spikegpd._support.files import atomic_write, check_output
from spikegpd._support.types import PathLike
from spikegpd.errors import SpikeGPDError

PAGE_SUFFIXES = (".html", ".htm")


@cache
def _templates() -> Environment:
    loader = PackageLoader("spikegpd.report")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)


def rendered(template: str, **content: Any) -> str:
    return _templates().get_template(template).render(content)


def check_page(path: PathLike, overwrite: bool, inputs: Iterable[PathLike]) -> Path:
    target = check_output(path, overwrite=overwrite, inputs=inputs)
    if target.suffix.lower() not in PAGE_SUFFIXES:
        raise SpikeGPDError(
            f"A report is an HTML page, and {target} is no name for one. End it in .html."
        )
    return target


def write_page(page: str, path: Path, overwrite: bool) -> Path:
    with atomic_write(path, overwrite=overwrite) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return path
