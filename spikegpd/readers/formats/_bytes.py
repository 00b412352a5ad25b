"""Ranges of bytes from a plain or a gzipped file, in memory that does not grow with the file."""

import gzip
import mmap
import os
import weakref
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from spikegpd.errors import SpikeGPDError
from spikegpd.readers._checks import reading

GZIP_MAGIC = b"\x1f\x8b\x08"
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
NPY_MAGIC = b"\x93NUMPY"
_MAP_FROM = 1 << 16  # a smaller range is quicker to copy than to map
_PIECE = 1 << 20
_REWIND = 1 << 20


class PlainBytes:
    """An uncompressed file. Each large range is memory-mapped until its last view is released."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = path.stat().st_size

    def read(self, start: int, stop: int) -> memoryview:
        with reading(self.path), self.path.open("rb") as stream:
            if os.fstat(stream.fileno()).st_size < stop:
                raise _shrank(self.path)
            if stop - start < _MAP_FROM:
                stream.seek(start)
                return memoryview(stream.read(stop - start))
            base = start - start % mmap.ALLOCATIONGRANULARITY
            mapped = mmap.mmap(stream.fileno(), stop - base, offset=base, access=mmap.ACCESS_READ)
        return memoryview(mapped)[start - base :]


class GzipBytes:
    """A gzipped file, decompressed sequentially.

    The last range read, and a little before it, is cached so that reads may overlap. A longer step
    back decompresses again from the start of the file. The constructor counts the decompressed
    bytes into `size`, and stops early once past `count_to`.
    """

    def __init__(self, path: Path, count_to: float = float("inf")) -> None:
        self.path = path
        # The size in a gzip trailer wraps at 4 GiB and covers one member, so count the bytes.
        # That also checks the CRC before any work is done.
        self.size = 0
        with self._decompressing(), gzip.open(path) as stream:
            while self.size <= count_to and (piece := stream.read(_PIECE)):
                self.size += len(piece)
        self._stream: gzip.GzipFile | None = None
        self._kept = b""
        self._kept_from = 0

    def read(self, start: int, stop: int) -> memoryview:
        end = self._kept_from + len(self._kept)
        if start < self._kept_from or stop > end:
            first = max(start - _REWIND, 0)
            if self._kept_from <= start <= end:
                first = max(first, self._kept_from)
            kept = self._kept[first - self._kept_from :] if first >= self._kept_from else b""
            kept += self._fetch(first + len(kept), stop)
            self._kept, self._kept_from = kept, first
        return memoryview(self._kept)[start - self._kept_from : stop - self._kept_from]

    def _fetch(self, start: int, stop: int) -> bytes:
        with self._decompressing():
            if self._stream is None:
                self._stream = gzip.GzipFile(self.path)
                weakref.finalize(self, self._stream.close)
            self._stream.seek(start)
            fresh = self._stream.read(stop - start)
        if len(fresh) < stop - start:
            raise _shrank(self.path)
        return fresh

    @contextmanager
    def _decompressing(self) -> Iterator[None]:
        with reading(self.path):
            try:
                yield
            except EOFError:
                raise SpikeGPDError(
                    f"{self.path} is a truncated gzip file. Copy or download it again."
                ) from None
            except (gzip.BadGzipFile, zlib.error) as error:
                raise SpikeGPDError(
                    f"{self.path} is not a sound gzip file: {error}. Copy or download it again, "
                    "or drop the .gz from its name if it is not compressed."
                ) from None


def _shrank(path: Path) -> SpikeGPDError:
    return SpikeGPDError(
        f"{path} is shorter than when it was opened. Let whatever is changing it finish, "
        "then run again."
    )
