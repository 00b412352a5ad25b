"""A matrix of samples at a known place among a file's bytes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spikegpd._support.types import Array
from spikegpd.readers._checks import native, native_dtype
from spikegpd.readers._lines import Line, with_others
from spikegpd.readers._recording import Recording


@dataclass(frozen=True)
class Packed:
    """A matrix of `length` samples x `n_channels`, stored from byte `offset`.

    If `interleaved`, it is stored frame after frame, where a frame is one sample of every channel.
    Otherwise one whole channel follows another.
    """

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
            samples = np.empty((stop - start, len(columns)), native_dtype(self.dtype))
            for i, c in enumerate(columns):  # one map at a time, as each holds a file open
                samples[:, i] = self._run(c * self.length + start, c * self.length + stop)
            return samples
        frames = self._run(start * n, stop * n).reshape(-1, n)
        return frames if list(columns) == list(range(n)) else np.take(frames, columns, axis=1)

    def _run(self, start: int, stop: int) -> Array:
        first, last = (self.offset + int(i) * self.dtype.itemsize for i in (start, stop))
        return native(np.frombuffer(self.read_bytes(first, last), self.dtype))


class MatrixRecording(Recording):
    """One segment, whose samples x channels come from ``read(start, stop, columns)``."""

    def __init__(
        self, read: Callable[[int, int, Sequence[int]], Array], description: str, **described: Any
    ) -> None:
        super().__init__(**described)
        self._read_matrix = read
        self.description = description
        #: Possible triggers other than the channels, as rows of (stream, name, line)
        self.other_lines: list[tuple[str, str, Line]] = []

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        return self._read_matrix(start, stop, range(self.n_channels))

    def _read_columns(self, start: int, stop: int, segment: int, columns: Sequence[int]) -> Array:
        return self._read_matrix(start, stop, columns)

    def _lines(self, segment: int) -> dict[str, Line]:
        return with_others(super()._lines(segment), self.other_lines)
