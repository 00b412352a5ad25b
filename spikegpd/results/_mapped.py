"""Memory-mapped arrays of a result file, of which only the parts in use take memory."""

import mmap

import h5py
import numpy as np
from h5py.h5d import DatasetID

from spikegpd._support.types import Array

MAPPED_BYTES = 1_000_000
#: Scattered rows are read from one span of this many bytes of the file at a time.
SPAN_BYTES = 8_000_000


def array_of(dataset: DatasetID) -> Array:
    """Read a whole dataset by h5py's low-level interface, which is twice as fast for small ones."""
    array = np.empty(dataset.shape, dataset.dtype)
    dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, array)
    return array


def mapped_array(dataset: DatasetID, offset: int) -> Array:
    with open(h5py.h5f.get_name(dataset), "rb") as stream:  # noqa: PTH123
        content = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    return np.ndarray(dataset.shape, dataset.dtype, content, offset)


def gathered(array: Array, rows: Array) -> Array:
    """`array[rows]` for ascending `rows`. A mapped array's pages are released after each span."""
    if not isinstance(array.base, mmap.mmap) or not hasattr(mmap, "MADV_DONTNEED"):
        return np.asarray(array[rows])
    parts = []
    for own in np.split(rows, np.flatnonzero(np.diff(rows * array.strides[0] // SPAN_BYTES)) + 1):
        parts.append(array[own])
        array.base.madvise(mmap.MADV_DONTNEED)
    return np.concatenate(parts)
