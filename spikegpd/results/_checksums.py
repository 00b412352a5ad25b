"""A checksum on each dataset of a result file. HDF5 itself checks the file's structure.

HDF5's own checksum filter, Fletcher-32, is not used: it accepts a zeroed chunk as valid, is slower,
and would prevent memory mapping.
"""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from xxhash import xxh3_64

from spikegpd._support.types import Array
from spikegpd.results._mapped import MAPPED_BYTES, array_of, mapped_array

ATTRIBUTE = b"xxh3"
BLOCK_BYTES, THREADS = 1 << 18, 2


def checksum(array: Array) -> int:
    return xxh3_64(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data).intdigest()


def seal(dataset: h5py.Dataset, array: Array) -> None:
    dataset.attrs[ATTRIBUTE] = np.uint64(checksum(array))


def fixed_texts(texts: str | tuple[str, ...]) -> Array:
    """The texts as an array of fixed-length UTF-8 strings.

    HDF5 keeps variable-length strings in a heap without a checksum, and hangs if the heap is
    damaged.
    """
    encoded = np.char.encode(np.array(texts, str), "utf-8")
    return np.asarray(encoded, h5py.string_dtype("utf-8", max(encoded.itemsize, 1)))


class CheckedReader:
    """Reads datasets and verifies their checksums. Large datasets are read in background threads.

    Leaving the `with` block waits for the threads, and raises ValueError if a checksum does not
    match. Formats 1 and 2 have no checksums.
    """

    def __init__(self, file: h5py.File, mapped: bool) -> None:
        self._file, self._mapped = file, mapped
        links: list[bytes] = []
        # List the links in stored order: h5py's `in` and `items` hide a damaged entry, and HDF5
        # 1.14 crashes when it sorts damaged entries.
        file.id.links.visit(links.append, order=h5py.h5.ITER_NATIVE)
        self.names = dict.fromkeys(link.decode() for link in sorted(links))
        self._threads = ThreadPoolExecutor(THREADS)
        self._pending: list[tuple[str, int, Future[int]]] = []

    def __enter__(self) -> "CheckedReader":
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self._threads.shutdown(cancel_futures=error is not None)
        for name, stored, computed in self._pending if error is None else ():
            _compare(name, stored, computed.result())

    def read(self, name: str) -> Any:
        """A dataset's content as an array, a string or a tuple of strings; None for a group."""
        item = h5py.h5o.open(self._file.id, name.encode())
        if not isinstance(item, h5py.h5d.DatasetID):
            return None
        array = self._array(name, item, self._mapped)
        if array.dtype.kind not in "SO":
            return array[()] if array.ndim == 0 else array
        return array.item().decode() if array.ndim == 0 else tuple(text.decode() for text in array)

    def check_unread(self, name: str) -> None:
        """Verify the checksum of a dataset that is stored only for other programs to read."""
        if name in self.names and h5py.h5a.exists(item := self._file[name].id, ATTRIBUTE):
            self._array(name, item, mapped=True)

    def _array(self, name: str, item: h5py.h5d.DatasetID, mapped: bool) -> Array:
        is_large = item.get_storage_size() > MAPPED_BYTES and self._file.driver != "fileobj"
        offset = item.get_offset() if is_large and item.dtype.kind not in "SO" else None
        if not h5py.h5a.exists(item, ATTRIBUTE):
            return mapped_array(item, offset) if mapped and offset else array_of(item)
        stored = np.zeros((), np.uint64)
        h5py.h5a.open(item, ATTRIBUTE).read(stored)
        if not offset:
            _compare(name, int(stored), checksum(array := array_of(item)))
            return array
        array = mapped_array(item, offset) if mapped else np.empty(item.shape, item.dtype)
        into = None if mapped else array.reshape(-1).view(np.uint8).data
        job = self._threads.submit(_hashed, self._file.filename, offset, array.nbytes, into)
        self._pending.append((name, int(stored), job))
        return array


def _hashed(file: str, offset: int, size: int, into: memoryview | None) -> int:
    """The xxh3 hash of `size` bytes of a file from `offset`. The bytes fill `into`, if given.

    Each block is hashed as it is read, while it is still in the processor's cache.
    """
    digest, spare = xxh3_64(), memoryview(bytearray(BLOCK_BYTES))
    with Path(file).open("rb", buffering=0) as stream:
        stream.seek(offset)
        done = 0
        while done < size:
            block = spare[: size - done] if into is None else into[done : done + BLOCK_BYTES]
            if not (count := stream.readinto(block)):
                raise ValueError("it is cut short")
            digest.update(block[:count])
            done += count
    return digest.intdigest()


def _compare(name: str, stored: int, computed: int) -> None:
    if stored != computed:
        raise ValueError(f"{name} does not match its checksum")
