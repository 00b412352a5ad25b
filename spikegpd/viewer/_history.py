"""The steps of a curation, with undo and redo. Until they are saved, a log on disk holds them."""

import hashlib
import json
import os
from pathlib import Path
from typing import BinaryIO

import numpy as np

from spikegpd._support.files import Claim
from spikegpd.errors import SpikeGPDError
from spikegpd.readers import Recording
from spikegpd.results import Sorting, gathered
from spikegpd.viewer._steps import STEPS, Step, curated

#: Results fewer than this many steps away are cached for undo and redo. Others are recomputed from
#: the nearest earlier one in the cache, or from the start.
KEPT = 4
#: At most this many spikes are hashed into the log's name, to distinguish results with one file
#: name.
COMPARED = 10_000


class History:
    def __init__(self, base: Sorting, path: Path, recording: Recording | None) -> None:
        self._base = self.result = base
        self._recording = recording
        self._steps: list[Step] = []
        #: The number of steps that are applied. Any later ones have been undone.
        self.position = 0
        self._saved: list[Step] = []
        self._results: dict[int, Sorting] = {}
        self.log_path = _log_path(base, path)
        self._log: BinaryIO | None = None
        self._claim = Claim.on(self.log_path)
        if self.log_path.exists():
            self._restore()

    @property
    def can_redo(self) -> bool:
        return self.position < len(self._steps)

    @property
    def is_saved(self) -> bool:
        return self._steps[: self.position] in (self._saved, [])

    def do(self, step: Step) -> None:
        result = curated(self.result, step, self._recording)
        self._write(self.position, step)
        self._steps[self.position :] = [step]
        self._results = {n: own for n, own in self._results.items() if n <= self.position}
        self._arrive(self.position + 1, result)

    def move(self, by: int) -> Step:
        """Undo (`by` is -1) or redo (`by` is 1) a step, and return that step."""
        if not 0 <= (position := self.position + by) <= len(self._steps):
            raise SpikeGPDError(f"There is nothing to {'undo' if by < 0 else 'redo'}.")
        result, step = self._after(position), self._steps[min(position, self.position)]
        self._write(position)
        self._arrive(position, result)
        return step

    def mark_saved(self) -> None:
        self._saved = self._steps[: self.position]
        self.close()

    def close(self) -> None:
        if self._log:
            self._log.close()
            self._log = None
            if self.is_saved:
                self.log_path.unlink(missing_ok=True)
            self._claim.release()

    def _arrive(self, position: int, result: Sorting) -> None:
        self.position, self.result = position, result
        kept = {n: own for n, own in self._results.items() if abs(n - position) < KEPT}
        self._results = kept | {position: result}

    def _after(self, position: int) -> Sorting:
        start = max((n for n in self._results if n <= position), default=0)
        result = self._results.get(start, self._base)
        for step in self._steps[start:position]:
            result = curated(result, step, self._recording)
        return result

    def _write(self, position: int, step: Step | None = None) -> None:
        """Append a JSON line to the log: a position, and the step taken from there, if any."""
        lines = [(position, step)]
        try:
            if self._log is None:
                self.log_path.parent.mkdir(parents=True, exist_ok=True)
                self._log = self.log_path.open("xb", buffering=0)
                self._claim.acquire()
                lines = [*enumerate(self._steps), *lines]
            end = self._log.tell()
            content = "".join(json.dumps(line) + "\n" for line in lines).encode()
            if self._log.write(content) < len(content):
                self._log.truncate(self._log.seek(end))
                raise OSError(0, "the disk is full")
            os.fsync(self._log.fileno())
        except FileExistsError:
            raise self._in_use() from None
        except OSError as error:
            raise SpikeGPDError(
                f"The step was not taken, as {self.log_path} cannot keep it: {error.strerror}."
            ) from error

    def _restore(self) -> None:
        if not self._claim.acquire():
            raise self._in_use()
        self._log = self.log_path.open("rb+", buffering=0)
        whole = self._log.read().rpartition(b"\n")  # a killed process may leave half a last line
        try:
            for position, step in map(json.loads, whole[0].splitlines()):
                if not 0 <= position <= len(self._steps) or not set(step or ()) <= STEPS:
                    raise ValueError("it holds what is no step")
                if step:
                    self._steps[position:] = [step]
                self.position = position + bool(step)
            self._arrive(self.position, self._after(self.position))
        except (ValueError, TypeError, LookupError, RecursionError, SpikeGPDError) as error:
            self._log.close()
            self._claim.release()
            raise SpikeGPDError(
                f"The unsaved steps in {self.log_path} are damaged ({error}). Move that file away."
            ) from error
        self._log.truncate(self._log.seek(len(whole[0] + whole[1])))

    def _in_use(self) -> SpikeGPDError:
        return SpikeGPDError(
            f"Another viewer keeps unsaved steps of this result in {self.log_path}. Use that one, "
            "or stop both and start again."
        )


def _log_path(result: Sorting, path: Path) -> Path:
    """The log's path: beside the result, or in the user's cache if that folder is read-only."""
    rows = np.arange(0, len(result), len(result) // COMPARED + 1)
    content = b"".join(gathered(own, rows).tobytes() for own in (result.sample_index, result.unit))
    digest = hashlib.sha256(content + json.dumps(result.curation).encode()).hexdigest()[:8]
    folder = path.absolute().parent
    if not os.access(folder, os.W_OK):
        import pooch

        folder = pooch.os_cache("spikegpd")
    return folder / f"{path.stem}.unsaved-{digest}.jsonl"
