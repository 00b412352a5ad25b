"""A matrix of samples at a known place among a file's bytes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spikegpd._types import Array
from spikegpd.readers._checks import native
from spikegpd.readers._recording import Recording


@dataclass(frozen=True)
class Packed:
    """Frame after frame if `interleaved`, or else one whole channel after another."""

    read_bytes: Callable[[int, int], memoryview]
    offset: int
    dtype: np.dtype[Any]
    length: int
    n_channels: int
    interleaved: bool

    def read(self, start: int, stop: int, columns: Sequence[int]) -> Array:
        """Samples x the chosen channels."""
        n = self.n_channels
        if not self.interleaved:
            runs = [self._run(c * self.length + start, c * self.length + stop) for c in columns]
            return np.stack(runs, axis=1)
        frames = self._run(start * n, stop * n).reshape(-1, n)
        return frames if list(columns) == list(range(n)) else np.take(frames, columns, axis=1)

    def _run(self, start: int, stop: int) -> Array:
        size = self.dtype.itemsize
        data = self.read_bytes(self.offset + start * size, self.offset + stop * size)
        return native(np.frombuffer(data, self.dtype))


class MatrixRecording(Recording):
    """One segment, whose samples x channels come from ``read(start, stop, columns)``."""

    def __init__(
        self, read: Callable[[int, int, Sequence[int]], Array], description: str, **described: Any
    ) -> None:
        super().__init__(**described)
        self._read_matrix = read
        self.description = description

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        return self._read_matrix(start, stop, range(self.n_channels))

    def _read_columns(self, start: int, stop: int, segment: int, columns: Sequence[int]) -> Array:
        return self._read_matrix(start, stop, columns)
