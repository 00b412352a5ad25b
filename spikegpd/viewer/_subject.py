"""What one server shows, and all its tabs share."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property, lru_cache
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spikegpd import report
from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.readers import Recording
from spikegpd.results import Sorting, Spikes, input_paths, recording_of, reopened, traces_of
from spikegpd.viewer._history import History

if TYPE_CHECKING:
    from spikegpd.detection import Replay

KEPT_REPLAYS = 16
#: A search for likely merges: the spikes' units for which it was started, and its future result
Search = tuple[Array, "Future[list[Any]]"]


class Subject:
    def __init__(self, result: Spikes, path: Path, moved: Any = None) -> None:
        """`path` is the result's file, or the recording's if the result has not been saved.

        `moved` is the recording or its paths, if it is no longer where the result says.
        """
        self.path = path
        self._base = result
        self._moved = moved
        self.recording: Recording | None = None
        #: Why there is no recording
        self.missing = ""
        try:
            self.recording = self._open()
        except SpikeGPDError as error:
            if moved is not None:
                raise
            self.missing = str(error)
        self.history = (
            History(result, path, self.recording) if isinstance(result, Sorting) else None
        )
        #: One callback per tab, which is called when the units have changed or were saved
        self.listeners: list[Callable[[], None]] = []
        self._worker = ThreadPoolExecutor(1)
        self._replay = lru_cache(KEPT_REPLAYS)(self._replayed)
        #: The search for likely merges has a thread of its own, as it may take many seconds.
        self._searcher = ThreadPoolExecutor(1)
        self._search: Search | None = None
        #: The result that was last saved, and where
        self._saved: tuple[Spikes, Path] | None = None

    @property
    def result(self) -> Spikes:
        return self.history.result if self.history else self._base

    def changed(self) -> None:
        for listener in self.listeners:
            listener()

    def replay(self, window: int, channel: int) -> "Future[Replay]":
        """Start detecting one window of a channel again, and return the future.

        This is slow, so it runs in a background thread, on a separately opened recording.
        """
        return self._worker.submit(self._replay, window, channel)

    @cached_property
    def filter_loaded(self) -> "Future[Any]":
        """A future for the compiled filter, which loads while the browser builds the page."""

        def filter_a_sample() -> None:
            segment = int(self._base.segment_lengths.argmax())
            traces_of(self._base, self._second_recording).read(0, 1, segment)

        return self._worker.submit(filter_a_sample)

    def likely_merges(self, result: Sorting) -> "Future[list[Any]]":
        """A future for the rows of `suggest_merges`.

        Only pairs with a unit that has changed since the last search are examined again.
        """
        if (search := self._search_of(result)) is None:
            search = self._searcher.submit(_likely_merges, result, self._search)
            self._search = result.unit, search
        return search

    def known_merges(self, result: Sorting) -> list[Any] | None:
        """The rows of `suggest_merges` if a search for this result has finished, or else None."""
        search = self._search_of(result)
        return search.result() if search and search.done() else None

    def evidence(self, result: Sorting, unit: int, colour: str) -> "Future[str]":
        """A future for the HTML of the evidence for a unit's verdict."""
        return self._worker.submit(lambda: report.evidence_html(result, unit, colour))

    def free_name(self) -> str:
        stem = self.path.stem + ("-curated" if self.history else "-spikes")
        names = (f"{stem}{f'-{n}' * (n > 1)}.h5" for n in count(1))
        return next(name for name in names if not self.path.with_name(name).exists())

    @property
    def saved_as(self) -> Path | None:
        """The file that holds the result as it is now, if it has been saved."""
        result, path = self._saved or (None, None)
        return path if result is self.result and path and path.exists() else None

    def save(self, name: str) -> Path:
        """Save the result as a new file, and return its path. A bare name goes beside `path`."""
        target = self.path.parent / Path(name.strip()).expanduser()
        if target.suffix.lower() not in (".h5", ".hdf5"):
            raise SpikeGPDError("A result's name ends in .h5. Give such a name.")
        if target.exists() or str(target) in input_paths(self.result):
            raise SpikeGPDError(f"{target} already exists. Choose another name.")
        self.result.save(target)
        if self.history:
            self.history.mark_saved()
        self._saved = self.result, target
        return target

    def close(self) -> None:
        for threads in (self._worker, self._searcher):
            threads.shutdown(wait=False, cancel_futures=True)
        if self.history:
            self.history.close()

    def _search_of(self, result: Sorting) -> "Future[list[Any]] | None":
        """The last search, if no spike has changed its unit since."""
        return (
            self._search[1]
            if self._search and np.array_equal(self._search[0], result.unit)
            else None
        )

    def _open(self) -> Recording:
        return (
            recording_of(self._base) if self._moved is None else reopened(self._base, self._moved)
        )

    @cached_property
    def _second_recording(self) -> Recording:
        return self._open()

    def _replayed(self, window: int, channel: int) -> "Replay":
        from spikegpd.detection import replay

        return replay(self._base, self._second_recording, window, channel)


def _likely_merges(result: Sorting, last: Search | None) -> list[Any]:
    from spikegpd.sorting import likely_merges  # here, as the sorter takes a second to import

    return likely_merges(result, last and (last[0], last[1].result()))
