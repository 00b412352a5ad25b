"""From the paths that a batch file gives to files, and to names for their folders."""

import glob  # Path.glob takes no absolute pattern, and matches hidden files
import os
import re
import sys
import unicodedata
from collections import Counter
from pathlib import Path

from spikegpd._support.files import natural_order
from spikegpd.batch import _ledger

RESERVED = ("summary.csv", "index.html", "batch.log", "responses.csv", "units.csv")


def located(text: str, base: Path) -> Path:
    """The path that `text` names, relative to `base`. It may have ~ and Windows' separators."""
    literal = base / os.path.expanduser(text)  # Path.expanduser raises on "~name"
    if os.path.exists(literal) or "\\" not in text:  # Path.exists raises on a long name
        return Path(os.path.normpath(literal))
    return located(text.replace("\\", "/"), base)


def seen_from(folder: Path, path: Path) -> str:
    """`path` relative to `folder`, which survives moving both; absolute if on another drive."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        return path.as_posix()


def matches(text: str, base: Path, output: Path) -> list[Path]:
    """The paths that a path or a glob pattern names, in natural order.

    Square brackets are tried first as literal characters, and then as a pattern.
    """
    for form in dict.fromkeys([text, *(unicodedata.normalize(f, text) for f in ("NFC", "NFD"))]):
        if os.path.exists(path := located(form, base)):
            return [path]
        pattern = os.path.expanduser(form.replace("\\", "/"))
        folder, name = os.path.split(pattern)
        literal_folder = os.path.join(folder.replace("[", "[[]"), name)
        for attempt in (pattern.replace("[", "[[]"), literal_folder, pattern):
            found = {
                Path(os.path.normpath(base / name))
                for name in glob.glob(attempt, root_dir=base, recursive=True)
            }
            if found := {path for path in found if not _is_ours(path, output)}:
                return sorted(found, key=natural_order)
    return []


def _is_ours(path: Path, output: Path) -> bool:
    """Whether `path` is one of the batch's outputs, which a pattern must not match as inputs."""
    within = output in path.parents and path.relative_to(output).parts[0]
    return path == output or bool(
        within and (within in RESERVED or (output / within / _ledger.NAME).exists())
    )


def stem(path: Path) -> str:
    return path.name if path.is_dir() else Path(path.name.removesuffix(".gz")).stem


def folder_names(wishes: list[tuple[str, Path]]) -> list[str]:
    """A safe and distinct folder name for each pair of a preferred name and an input path.

    Names that clash are prefixed with their inputs' parent folders, and numbered if that fails.
    """
    names = [_safe(name) for name, _ in wishes]
    for depth in range(3):
        clashes = Counter(name.casefold() for name in names)
        for i, (wish, path) in enumerate(wishes):
            namesakes = (
                {p.parent for w, p in wishes if w.casefold() == wish.casefold()}
                if clashes[names[i].casefold()] > 1
                else set()
            )
            if len(namesakes) > 1 and depth < len(path.parents) - 1:
                names[i] = _safe(f"{path.parents[depth].name}_{names[i]}")
    taken = set(RESERVED)
    for i, name in enumerate(names):
        count = 1
        while names[i].casefold() in taken:
            count += 1
            names[i] = f"{name}-{count}"
        taken.add(names[i].casefold())
    return names


def _safe(name: str) -> str:
    safe = re.sub(r'[\x00-\x1f/\\:*?"<>|]', "_", name)[:80].strip(" .") or "recording"
    is_device = re.match(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)", safe)
    return f"_{safe}" if is_device and sys.platform == "win32" else safe
