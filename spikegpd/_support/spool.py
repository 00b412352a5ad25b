"""Arrays that grow without a limit, and move to a temporary file once they are large."""

import mmap
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import logger

#: Arrays stay in memory until they add up to more than this many bytes.
MEMORY_BYTES = 8_000_000


class Spool:
    """An append-only list of arrays that spills to a temporary file, unless the disk is full."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        #: The shape and the type of each array in the file
        self._written: list[tuple[tuple[int, ...], np.dtype[np.generic]]] = []
        self._held: list[Array] = []
        self._room = float(MEMORY_BYTES)

    def append(self, array: Array) -> None:
        """Add an array. It is not copied, so the caller must not change it afterwards."""
        self._held.append(array)
        self._room -= array.nbytes
        if self._room < 0:
            try:
                self._write()
            except OSError as error:
                logger.info(f"A temporary file failed ({error}), so more memory is used.")
                self._room = np.inf

    def _write(self) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        for array in self._held:
            if self._file.write(array.tobytes()) != array.nbytes:
                raise OSError("no space left")
        self._written += [(array.shape, array.dtype) for array in self._held]
        self._held, self._room = [], MEMORY_BYTES

    def __iter__(self) -> Iterator[Array]:
        """Yield the arrays in order, reading one at a time. Nothing may be appended afterwards."""
        if self._file is not None:
            self._file.seek(0)
            for shape, dtype in self._written:
                size = int(np.prod(shape)) * dtype.itemsize
                yield np.frombuffer(self._file.read(size), dtype).reshape(shape)
        yield from self._held

    def joined(self) -> Array:
        """The arrays, of one dtype, concatenated. The result is memory-mapped if they spilled."""
        if self._file is not None and self._room < np.inf:
            self._room = -1
            self.append(np.zeros((0, *self._written[0][0][1:]), self._written[0][1]))
        if self._file is None or self._held:
            return np.concatenate(list(self))
        (_, *rest), dtype = self._written[0]
        content = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_COPY)
        return np.ndarray((sum(shape[0] for shape, _ in self._written), *rest), dtype, content)
