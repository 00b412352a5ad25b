"""A record of the files that a batch wrote into a folder, and of the inputs to each.

A file's entry is made before the file is written, and completed afterwards. So if the run is killed
at any moment, the file is still known to be the batch's own, and unfinished.
"""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spikegpd._support.files import PARTIAL, Claim, atomic_write, remove, sha256, sweep
from spikegpd.errors import SpikeGPDError
from spikegpd.export import is_curated

NAME, LOCK = ".spikegpd.json", ".spikegpd.lock"
#: The folders in which new files are written, and to which the files they replace are moved
STAGING = (f"{PARTIAL}new", f"{PARTIAL}old")


def _digest(path: Path) -> str:
    return "folder" if path.is_dir() else sha256(path)


def _facts(path: Path, key: str) -> dict[str, Any]:
    return {"key": key, "digest": _digest(path) if path.exists() else None}


@contextmanager
def claimed(folder: Path, *, wait: bool) -> Iterator[None]:
    """Lock a folder against other runs, and remove what killed runs left half-written in it."""
    folder.mkdir(parents=True, exist_ok=True)
    claim = Claim(folder / LOCK)
    while not claim.acquire():
        if not wait:
            raise SpikeGPDError(
                f"Another run is using {folder}. Wait for it, or choose another output."
            )
        time.sleep(0.2)
    try:
        sweep(folder)
        for name in STAGING:
            remove(folder / name)
        yield
    finally:
        claim.release()


class Ledger:
    def __init__(self, folder: Path, batch: str, *, overwrite: bool) -> None:
        self.folder = folder
        self.overwrite = overwrite
        self._batch = batch
        try:
            content = json.loads((folder / NAME).read_text(encoding="utf-8"))
            self._entries: dict[str, dict[str, Any]] = {str(k): dict(v) for k, v in content.items()}
        except (OSError, ValueError, TypeError, AttributeError):
            self._entries = {}

    def key(self, name: str) -> str:
        """The key (see `Job.digests`) with which a file was written, or "" if it is unfinished."""
        return str(self._entries.get(name, {}).get("key", ""))

    def is_current(self, name: str, key: str) -> bool:
        entry = self._entries.get(name, {})
        return entry.get("key") == key and (
            entry.get("digest") is None or (self.folder / name).exists()
        )

    def is_ours(self, name: str) -> bool:
        """Whether this batch wrote the file `name`, and no one has changed it since."""
        path, entry = self.folder / name, self._entries.get(name, {})
        if entry.get("batch") != self._batch or (path.is_dir() and is_curated(path)):
            return False
        return "key" not in entry or entry.get("digest") == _digest(path)

    def check(self, name: str) -> None:
        """Refuse if writing `name` would destroy someone's work."""
        path = self.folder / name
        if path.is_dir() and is_curated(path):
            raise SpikeGPDError(
                f"{path} has been curated, or is no export, so it is kept with its result. Name it "
                "as the recording's curation, or move it away."
            )
        if path.exists() and not self.overwrite and not self.is_ours(name):
            raise SpikeGPDError(
                f"{path} was not written by this batch, or was edited. Move it, or add --overwrite."
            )

    @contextmanager
    def writing(self, name: str, key: str) -> Iterator[Path]:
        self.check(name)
        path = self.folder / name
        self._enter({name: {}})
        yield path
        self._enter({name: _facts(path, key)})

    @contextmanager
    def replacing(self, keys: dict[str, str], unwanted: list[str]) -> Iterator[Path]:
        """Yield a staging folder, whose files then replace the old ones, either all or none.

        `keys` has the key of each new file. The `unwanted` files are removed too, if this batch
        wrote them and they are unchanged.
        """
        new, old = (self.folder / name for name in STAGING)
        try:
            new.mkdir()
            old.mkdir()
            yield new
            finished = {name: _facts(new / name, key) for name, key in keys.items()}
            for name in keys:  # someone may have saved meanwhile
                self.check(name)
            gone = [
                name for name in unwanted if (self.folder / name).exists() and self.is_ours(name)
            ]
            self._swap([*keys, *gone], new, old)
            self._enter(finished)
        finally:
            remove(new)
            remove(old)

    def _swap(self, names: list[str], new: Path, old: Path) -> None:
        """Move all old files out before any new one in, so that even a kill leaves no mixture."""
        moves = [(self.folder / name, old / name) for name in reversed(names)]
        moves += [(new / name, self.folder / name) for name in names]
        before, made = dict(self._entries), []
        self._enter({name: {} for name in names})
        try:
            for source, target in [move for move in moves if move[0].exists()]:
                source.rename(target)
                made.append((source, target))
        except BaseException:
            for source, target in reversed(made):
                target.rename(source)
            self._entries = before
            self._enter({})
            raise

    def withdraw(self, name: str) -> None:
        """Remove an outdated file, if this batch wrote it and it is unchanged."""
        path = self.folder / name
        if path.exists() and self.is_ours(name):
            self._enter({name: {}})
            path.unlink()

    def _enter(self, facts: dict[str, dict[str, Any]]) -> None:
        self._entries |= {name: {"batch": self._batch, **own} for name, own in facts.items()}
        with atomic_write(self.folder / NAME, overwrite=True) as scratch:
            scratch.write_text(json.dumps(self._entries, indent=1), encoding="utf-8")
