"""The samples that a stream keeps."""

from collections.abc import Iterator

import numpy as np

from spikegpd._support.spool import Spool
from spikegpd._support.types import Array


class Ring:
    """A ring buffer that holds each sample twice, so that any recent range is one piece of memory."""

    def __init__(self, capacity: int, n_channels: int) -> None:
        self.capacity = capacity
        self._rows: Array = np.zeros((0, n_channels))

    def write(self, start: int, chunk: Array) -> None:
        """Store at most `capacity` samples."""
        if not len(self._rows):
            self._rows = np.zeros((2 * self.capacity, chunk.shape[1]), chunk.dtype)
        elif chunk.dtype != self._rows.dtype:
            self._rows = self._rows.astype(np.result_type(self._rows, chunk), copy=False)
        at = start % self.capacity
        head = min(len(chunk), self.capacity - at)
        self._rows[at : at + len(chunk)] = chunk
        self._rows[at + self.capacity : at + self.capacity + head] = chunk[:head]
        self._rows[: len(chunk) - head] = chunk[head:]

    def write_zeros(self, start: int, count: int) -> None:
        self.write(start, np.zeros((count, self._rows.shape[1]), self._rows.dtype))

    def read(self, start: int, stop: int) -> Array:
        at = start % self.capacity
        return self._rows[at : at + stop - start]


class Backlog:
    """All the samples of a stream so far, on disk if they are many."""

    def __init__(self) -> None:
        self._chunks = Spool()
        self._starts: list[int] = []

    def append(self, chunk: Array, start: int) -> None:
        self._chunks.append(chunk.copy())
        self._starts.append(start)

    def __iter__(self) -> Iterator[tuple[Array, int]]:
        return zip(self._chunks, self._starts, strict=True)
