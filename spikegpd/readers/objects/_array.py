"""Arrays in memory, and objects that slice as arrays do."""

from typing import Any

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.readers._checks import FEW_COLUMNS, array_layout, native, needed_rate
from spikegpd.readers._recording import Recording
from spikegpd.settings import ReaderSettings


class ArrayRecording(Recording):
    """A view of the caller's array."""

    def __init__(self, array: Any, settings: ReaderSettings) -> None:
        length, n_channels, self._channels_first = array_layout(
            tuple(array.shape), array.dtype, settings, "The array"
        )
        super().__init__(
            sampling_rate=needed_rate(settings, "An array"),
            n_channels=n_channels,
            segment_lengths=[length],
        )
        self._array = array
        self.description = f"array of {array.dtype.name}"

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        part = self._array[:, start:stop].T if self._channels_first else self._array[start:stop]
        if isinstance(part, np.ma.MaskedArray):
            part = np.ma.filled(part.astype(np.result_type(part.dtype, np.float32)), np.nan)
        samples = native(np.asarray(part))
        return samples if samples.ndim == 2 else samples[:, None]


def open_array(source: Any, settings: ReaderSettings) -> Recording:
    """Wrap samples x channels. A lazy array, such as an h5py dataset, stays lazy."""
    array = source
    lazy = isinstance(getattr(source, "dtype", None), np.dtype) and hasattr(source, "__getitem__")
    if not lazy:
        try:
            array = np.asarray(source)
        except (TypeError, ValueError):
            array = None
        if array is None or array.ndim == 0:
            raise SpikeGPDError(
                f"Cannot read this {type(source).__name__} as a recording. Give a path, a list "
                "of paths, or a rectangular array of samples x channels."
            )
    if len(array.shape) == 2 and settings.channels_first is None:
        rows, columns = array.shape
        if 0 < rows < columns and columns > FEW_COLUMNS and settings.n_channels != columns:
            raise SpikeGPDError(
                f"The array is {rows} x {columns}, which looks transposed: it must be samples x "
                "channels. Pass array.T or channels_first=True, or channels_first=False if it "
                f"does hold {columns} channels."
            )
        settings = settings.model_copy(update={"channels_first": False})
    return ArrayRecording(array, settings)
