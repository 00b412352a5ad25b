"""Reading a segment for the detector."""

import numpy as np

from spikegpd._support.types import Array
from spikegpd.detection._parameters import STREAM
from spikegpd.errors import SpikeGPDError
from spikegpd.readers import Recording


class Reads:
    """A `Fetch` of a segment's first `length` samples, which reads several steps at a time."""

    def __init__(self, recording: Recording, segment: int, length: int, step: int) -> None:
        self._recording = recording
        self._segment = segment
        self._length = length
        self._beyond = step * max(STREAM.values_per_read // (step * recording.n_channels) - 1, 0)
        self._first = 0
        self._held: Array = np.zeros((0, recording.n_channels))

    def __call__(self, start: int, stop: int) -> Array:
        if start < self._first or stop > self._first + len(self._held):
            last = min(stop + self._beyond, self._length)
            self._first, self._held = (
                start,
                read_checked(self._recording, self._segment, start, last),
            )
        return self._held[start - self._first : stop - self._first]


def read_checked(recording: Recording, segment: int, start: int, stop: int) -> Array:
    samples = np.asarray(recording.read_raw(start, stop, segment))
    shape = stop - start, recording.n_channels
    if samples.shape != shape or samples.dtype.kind not in "iuf":
        raise SpikeGPDError(
            f"read_raw gave {samples.dtype} in the shape {samples.shape}, and must give "
            f"numbers in the shape {shape}."
        )
    return samples
