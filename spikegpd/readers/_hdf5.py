"""HDF5 files: one named dataset, or else a locust archive."""

from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from spikegpd._types import Array
from spikegpd.errors import SpikeGPDError, logger, some
from spikegpd.readers._checks import array_layout, native, needed_rate, refuse_others
from spikegpd.readers._h5 import numeric_datasets, opened, stated_rate, unchanged
from spikegpd.readers._locust import LocustArchive, find_trials
from spikegpd.readers._recording import Recording
from spikegpd.settings import ReaderSettings, flag


class DatasetRecording(Recording):
    """A 1-D dataset, or a 2-D one in either orientation."""

    def __init__(self, path: Path, dataset: h5py.Dataset, settings: ReaderSettings) -> None:
        what = f"{dataset.name} in {path}"
        length, n_channels, self._channels_first = array_layout(
            dataset.shape or (), dataset.dtype, settings, what
        )
        super().__init__(
            sampling_rate=stated_rate(dataset) or needed_rate(settings, what),
            n_channels=n_channels,
            segment_lengths=[length],
        )
        self._path, self._name = path, dataset.name
        self.description = f"HDF5 dataset {dataset.name}, {dataset.dtype}"

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        return self._read_columns(start, stop, segment, range(self.n_channels))

    def _read_columns(self, start: int, stop: int, segment: int, columns: Sequence[int]) -> Array:
        if not self._channels_first and len(columns) < self.n_channels:
            return super()._read_columns(start, stop, segment, columns)  # whole rows are quicker
        rows, order = np.unique(columns, return_inverse=True)
        with opened(self._path) as file:
            dataset = unchanged(file[self._name], int(self._channels_first), stop)
            if self._channels_first:
                samples = dataset[
                    slice(None) if len(rows) == self.n_channels else rows, start:stop
                ].T
            else:
                samples = dataset[start:stop].reshape(stop - start, -1)
        in_order = np.array_equal(rows, columns)
        return native(samples if in_order else np.take(samples, order, axis=1))


def open(path: Path, settings: ReaderSettings) -> Recording:
    """Open the dataset that is named. With none named, open the archive or the only array."""
    with opened(path) as file:
        name = settings.dataset
        if name and isinstance(file.get(name), h5py.Dataset):
            return DatasetRecording(path, file[name], settings)
        shapes = numeric_datasets(file)
        if name is None and (trials := find_trials(shapes)):
            refuse_others(settings, ("format",), f"{path}, which is a locust archive")
            return LocustArchive(path, file, trials, settings)
        if not shapes:
            raise SpikeGPDError(
                f"{path} holds no 1-D or 2-D array of numbers. Check that it is the recording."
            )
        if name is None and len(shapes) == 1:
            (name,) = shapes
            logger.info(f"Reading /{name}, the only array in {path}.")
            return DatasetRecording(path, file[name], settings)
    largest = sorted(shapes, key=lambda key: -max(shapes[key]))
    listed = [f"/{key} ({' x '.join(map(str, shapes[key]))})" for key in largest]
    fault = "holds several arrays" if name is None else f"has no dataset {name!r}"
    raise SpikeGPDError(f"{path} {fault}. Give {flag('dataset')} one of: {some(listed)}.")
