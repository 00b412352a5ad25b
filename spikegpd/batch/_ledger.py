"""What a batch wrote into a folder, and from what.

A file is entered before it is written and completed after, so that a kill at any moment leaves it
known as the batch's own, and unfinished.
"""

import json
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spikegpd._files import PARTIAL, atomic_write, lock, sha256
from spikegpd.errors import SpikeGPDError
from spikegpd.export import is_curated

NAME, LOCK = ".spikegpd.json", ".spikegpd.lock"


def _digest(path: Path) -> str:
    return "folder" if path.is_dir() else sha256(path)


@contextmanager
def claimed(folder: Path, *, wait: bool) -> Iterator[None]:
    """Be the only writer in a folder, and clear away what killed runs left half-written."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / LOCK).open("a") as stream:
        while not lock(stream):
            if not wait:
                raise SpikeGPDError(
                    f"Another run is using {folder}. Wait for it, or choose another output."
                )
            time.sleep(0.2)
        for scrap in folder.glob(f"{PARTIAL}*"):
            shutil.rmtree(scrap) if scrap.is_dir() else scrap.unlink()
        yield


class Ledger:
    def __init__(self, folder: Path, batch: str, *, overwrite: bool) -> None:
        self.folder, self._batch, self._overwrite = folder, batch, overwrite
        try:
            content = json.loads((folder / NAME).read_text(encoding="utf-8"))
            self._entries: dict[str, dict[str, Any]] = {str(k): dict(v) for k, v in content.items()}
        except (OSError, ValueError, TypeError, AttributeError):
            self._entries = {}

    def key(self, name: str) -> str:
        """That from which a file was written, or "" if it was not finished."""
        return str(self._entries.get(name, {}).get("key", ""))

    def is_current(self, name: str, key: str) -> bool:
        entry = self._entries.get(name, {})
        return entry.get("key") == key and (
            entry.get("digest") is None or (self.folder / name).exists()
        )

    def is_ours(self, name: str) -> bool:
        """Whether this batch wrote what is there, and no one has changed it."""
        path, entry = self.folder / name, self._entries.get(name, {})
        if entry.get("batch") != self._batch or (path.is_dir() and is_curated(path)):
            return False
        return "key" not in entry or entry.get("digest") == _digest(path)

    def check(self, name: str) -> None:
        """Refuse if writing `name` would destroy someone's work."""
        path = self.folder / name
        if path.is_dir() and is_curated(path):
            raise SpikeGPDError(
                f"{path} has been curated, or is no export, so it is kept. Move it away first."
            )
        if path.exists() and not self._overwrite and not self.is_ours(name):
            raise SpikeGPDError(
                f"{path} was not written by this batch, or was edited. Move it, or add --overwrite."
            )

    @contextmanager
    def writing(self, name: str, key: str) -> Iterator[Path]:
        self.check(name)
        path = self.folder / name
        self._enter(name, {})
        yield path
        self._enter(name, {"key": key, "digest": _digest(path) if path.exists() else None})

    def withdraw(self, name: str) -> None:
        """Remove a file that is out of date, if it is ours."""
        path = self.folder / name
        if path.exists() and self.is_ours(name):
            self._enter(name, {})
            if path.is_dir():
                shutil.rmtree(path.rename(self.folder / f"{PARTIAL}{name}"))
            else:
                path.unlink()

    def _enter(self, name: str, facts: dict[str, Any]) -> None:
        self._entries[name] = {"batch": self._batch, **facts}
        with atomic_write(self.folder / NAME, overwrite=True) as scratch:
            scratch.write_text(json.dumps(self._entries, indent=1), encoding="utf-8")
