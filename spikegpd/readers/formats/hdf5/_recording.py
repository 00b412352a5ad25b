"""A recording whose segments are ranges of HDF5 datasets."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from spikegpd._support.types import Array
from spikegpd.readers._checks import native_dtype
from spikegpd.readers._recording import Recording
from spikegpd.readers.formats._h5 import child, opened, readable, unchanged


class DatasetRange(NamedTuple):
    """A segment: samples `start` to `stop` of a dataset. `rows` has each channel's index in it."""

    dataset: h5py.Dataset
    start: int
    stop: int
    rows: Sequence[int]


class H5Recording(Recording):
    """A recording with a segment for each piece. `described` has `Recording`'s other arguments."""

    def __init__(
        self,
        pieces: Sequence[DatasetRange],
        channels_first: bool,
        description: str,
        **described: Any,
    ) -> None:
        super().__init__(
            n_channels=len(pieces[0].rows),
            segment_lengths=[piece.stop - piece.start for piece in pieces],
            **described,
        )
        places = {
            dataset: (Path(readable(dataset).file.filename), dataset.name)
            for dataset in {piece.dataset for piece in pieces}
        }
        self._pieces = [(*places[piece.dataset], piece.start, piece.rows) for piece in pieces]
        self._channels_first = channels_first
        self._dtype = native_dtype(np.result_type(*{dataset.dtype for dataset in places}))
        self.description = f"{description}, {self._dtype}"

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        return self._read_columns(start, stop, segment, range(self.n_channels))

    def _read_columns(self, start: int, stop: int, segment: int, columns: Sequence[int]) -> Array:
        path, name, first, rows = self._pieces[segment]
        wanted = np.array([rows[column] for column in columns])
        span = slice(first + start, first + stop)
        with opened(path) as file:
            dataset = unchanged(child(file, name), int(self._channels_first), span.stop)
            if self._channels_first:
                distinct, wanted = np.unique(wanted, return_inverse=True)
                every = len(distinct) == len(dataset)
                samples = dataset[slice(None) if every else distinct, span].T
            else:  # whole rows are quicker than scattered columns
                samples = dataset[span].reshape(stop - start, -1)
        if not np.array_equal(wanted, np.arange(samples.shape[1])):
            samples = np.take(samples, wanted, axis=1)
        return np.asarray(samples, self._dtype)
