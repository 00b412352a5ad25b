"""A recording that each worker opens for itself."""

import threading
from collections.abc import Sequence
from functools import lru_cache
from json import dumps, loads
from pathlib import Path
from secrets import token_hex
from typing import Any

from spikegpd._support.types import Array
from spikegpd.cluster._connection import ClusterError
from spikegpd.errors import SpikeGPDError, collected
from spikegpd.readers import Recording, Selection, open_recording
from spikegpd.results import digest

#: The number of recordings that a worker keeps open
KEPT_OPEN = 2
_REMEDY = "Put the recording on a file system that all workers share, at the same path."


class SharedFile(Selection):
    """A recording that is pickled as its paths and options, without samples, and reopened."""

    def __init__(self, whole: Recording) -> None:
        if not whole.source.get("paths"):
            raise SpikeGPDError(
                "Workers read the recording themselves, and this one is not a file. Save it where "
                "they can see it, and give its path."
            )
        super().__init__(whole)
        self.source = whole.source
        # The random token keeps a worker from reusing the recording that it opened for an earlier
        # run, whose file may since have been replaced.
        self._order = dumps([whole.source, _identity(whole), token_hex(8)])
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_whole", "_lock")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._whole, self._lock = _opened(self._order)

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        with self._lock:
            return self._whole.read_raw(start, stop, segment)

    def _read_columns(self, start: int, stop: int, segment: int, columns: Sequence[int]) -> Array:
        with self._lock:
            return self._whole._read_columns(start, stop, segment, columns)


def _identity(recording: Recording) -> list[Any]:
    lengths = [recording.n_samples(segment) for segment in range(recording.n_segments)]
    return [lengths, recording.n_channels, digest(recording)]


@lru_cache(KEPT_OPEN)
def _opened(order: str) -> tuple[Recording, threading.Lock]:
    source, identity, _ = loads(order)
    paths = source["paths"]
    if missing := [path for path in paths if not Path(path).exists()]:
        raise ClusterError(f"A worker cannot see {missing[0]}. {_REMEDY}")
    try:
        with collected():  # discard the reader's warnings, which the client has already given
            recording = open_recording(paths if len(paths) > 1 else paths[0], **source["options"])
        is_same = _identity(recording) == identity
    except (SpikeGPDError, OSError) as error:
        raise ClusterError(f"A worker cannot read {paths[0]}: {error}") from error
    if not is_same:
        raise ClusterError(f"A worker finds other samples in {paths[0]}. {_REMEDY}")
    return recording, threading.Lock()


def close_all() -> None:
    _opened.cache_clear()
