"""The variables of a MATLAB 5 file (saved with -v6 or -v7), found without loading them.

scipy.io is not used, as it loads a variable whole: going through 400 MB of samples peaked at 441 MB
with it, and at 65 MB with this.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.readers._checks import reading
from spikegpd.readers.formats._bytes import PlainBytes
from spikegpd.readers.formats._packed import Packed

MAX_DEPTH = 32
MAX_VARIABLES = 200_000
#: Cell and struct arrays with more elements than this hold events or trials, and are not searched.
MAX_ELEMENTS = 1024
MAX_LETTERS = 1 << 20
MAX_LOADED_BYTES = 2 << 30
_PIECE = 1 << 20
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR = 1, 2, 4
_NUMERIC, _FLOATS = range(6, 16), (6, 7)
_COMPLEX_OR_LOGICAL = 0x0A00
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}

Read = Callable[[int, int, Sequence[int]], Array]


@dataclass(frozen=True)
class Matrix:
    """A matrix of real numbers, with its shape as MATLAB shows it.

    `dtype` is the stored type, and `is_float` is whether the MATLAB class is double or single.
    """

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    is_float: bool
    """By its class: MATLAB stores doubles as integers where it can."""
    reader: Callable[[bool], Read]
    """Gives a function of start, stop and channels, once told whether channels come first."""


#: A file's variables, keyed by MATLAB expressions such as a.b, a(2).b and c{1}.
Variables = dict[str, Matrix | float | str]


class _Element:
    """Reads one top-level data element forwards. Advancing `at` is free until the next read."""

    def __init__(self, stream: BinaryIO, start: int, size: int, compressed: bool) -> None:
        self.start, self.size, self.compressed = start, size, compressed
        self.at = 0
        self._stream = stream
        self._inflater, self._taken, self._given = zlib.decompressobj(), 0, 0

    def read(self, count: int) -> bytes:
        if self.compressed:
            data = b"".join(self.inflate(count))
        else:
            self._stream.seek(self.start + self.at)
            data = self._stream.read(max(min(count, self.size - self.at), 0))
        if len(data) < count:
            raise ValueError("a variable ends early")
        self.at += count
        return data

    def inflate(self, count: int) -> Iterator[bytes]:
        """The `count` bytes from `at`, in pieces."""
        while (left := self.at + count - self._given) > 0:
            if not (data := self._inflater.unconsumed_tail):
                self._stream.seek(self.start + self._taken)
                data = self._stream.read(min(1 << 14, self.size - self._taken))
                self._taken += len(data)
            piece = self._inflater.decompress(data, min(left, _PIECE))
            if not piece and (not data or self._inflater.eof):
                raise ValueError("a variable ends early")
            skipped = max(self.at - self._given, 0)
            self._given += len(piece)
            yield piece[skipped:]

    def finish(self) -> None:
        """Inflate what is left, which verifies the checksum."""
        self._stream.seek(self.start + self._taken)
        data, left = self._inflater.unconsumed_tail, self.size - self._taken
        while not self._inflater.eof:
            if not data:
                data = self._stream.read(min(_PIECE, left))
                left -= len(data)
            if not self._inflater.decompress(data, _PIECE) and not data:
                break
            data = self._inflater.unconsumed_tail


class _Parser:
    def __init__(self, path: Path, order: str) -> None:
        self.path, self.order = path, order
        self.found: Variables = {}
        self._count = 0

    def tag(self, element: _Element) -> tuple[int, int, int]:
        """Read a tag, and return its data type, size in bytes and the end of its padded data."""
        (kind,) = struct.unpack(f"{self.order}I", element.read(4))
        if kind >> 16:  # the small data element format: up to four bytes of data within the tag
            return kind & 0xFFFF, kind >> 16, element.at + 4
        (size,) = struct.unpack(f"{self.order}I", element.read(4))
        return kind, size, element.at + size + -size % 8

    def field(self, element: _Element) -> bytes:
        _, size, end = self.tag(element)
        if size > 16 * _PIECE:
            raise ValueError("a variable's header is too long")
        data = element.read(size)
        element.at = end
        return data

    def matrix(self, element: _Element, name: str | None, depth: int) -> None:
        self._count += 1
        if depth > MAX_DEPTH or self._count > MAX_VARIABLES:
            raise too_intricate(self.path)
        kind, size, end = self.tag(element)
        if kind == _MATRIX and size:
            (flags,) = struct.unpack_from(f"{self.order}I", self.field(element))
            if flags & 0xFF in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
                shape = np.frombuffer(self.field(element), f"{self.order}u4").tolist()
                own = self.field(element).decode("latin-1")
                if name := name or own:  # the element without a name is MATLAB's own
                    self._content(element, name, flags, shape, depth)
        element.at = end

    def _content(
        self, element: _Element, name: str, flags: int, shape: list[int], depth: int
    ) -> None:
        kind, count = flags & 0xFF, math.prod(shape)
        if kind in _NUMERIC:
            if count and len(shape) == 2 and not flags & _COMPLEX_OR_LOGICAL:
                self._numbers(element, name, (shape[0], shape[1]), kind in _FLOATS)
        elif not 0 < count <= (MAX_LETTERS if kind == _CHAR else MAX_ELEMENTS):
            return
        elif kind == _CHAR:
            data = self.field(element)
            wide = "utf-16-le" if self.order == "<" else "utf-16-be"
            code = wide if len(data) == 2 * count else "utf-8"
            self.found[name] = as_rows(data.decode(code, "replace"), shape[0])
        elif kind == _CELL:
            for i in range(count):
                self.matrix(element, f"{name}{{{i + 1}}}", depth + 1)
        else:
            (width,) = struct.unpack(f"{self.order}I", self.field(element))
            data = self.field(element)
            keys = [data[i : i + width].split(b"\0")[0] for i in range(0, len(data), width or 1)]
            for i in range(count):
                stem = name if count == 1 else f"{name}({i + 1})"
                for key in keys:
                    self.matrix(element, f"{stem}.{key.decode('latin-1')}", depth + 1)

    def _numbers(
        self, element: _Element, name: str, shape: tuple[int, int], is_float: bool
    ) -> None:
        kind, size, _ = self.tag(element)
        dtype = np.dtype(self.order + _TYPES[kind])
        path, offset = self.path, element.at
        beyond = not element.compressed and offset + size > element.size
        if beyond or size != math.prod(shape) * dtype.itemsize:
            raise ValueError(f"the size of {name} contradicts its shape")
        if shape == (1, 1):
            self.found[name] = float(np.frombuffer(element.read(size), dtype)[0])
            return

        @cache
        def load() -> memoryview:
            whole, filled = memoryview(bytearray(size)), 0
            with reading(path), path.open("rb") as stream:
                again = _Element(stream, element.start, element.size, True)
                again.at = offset
                try:
                    for piece in again.inflate(size):
                        whole[filled : filled + len(piece)] = piece
                        filled += len(piece)
                    again.finish()
                except (ValueError, zlib.error) as error:
                    raise _damaged(path, error) from None
            return whole.toreadonly()

        def reader(first: bool) -> Read:
            layout = (dtype, shape[first], shape[not first], first)
            if not element.compressed:
                return Packed(PlainBytes(path).read, element.start + offset, *layout).read
            if size > MAX_LOADED_BYTES:
                raise SpikeGPDError(
                    f"{name} in {path} is compressed and must be loaded whole, but is over the "
                    f"limit of {MAX_LOADED_BYTES >> 30} GB. Save it with -v7.3."
                )
            return Packed(lambda start, stop: load()[start:stop], 0, *layout).read

        self.found[name] = Matrix(shape, dtype, is_float, reader)


def variables(path: Path, order: str) -> Variables:
    """The matrices, numbers and short texts of a file with the byte order "<" or ">"."""
    parser, at, total = _Parser(path, order), 128, path.stat().st_size
    with path.open("rb") as stream:
        while at + 8 <= total:
            stream.seek(at)
            kind, size = struct.unpack(f"{order}II", stream.read(8))
            if kind in (_MATRIX, _COMPRESSED) and at + 8 + size > total:
                raise SpikeGPDError(
                    f"{path} is truncated: it has {total} bytes, and needs {at + 8 + size} or "
                    "more. Copy or save it again."
                )
            if kind == size == 0:  # padding
                break
            try:
                if kind not in (_MATRIX, _COMPRESSED):
                    raise ValueError(f"no variable begins at byte {at}")
                span = (at + 8, size) if kind == _COMPRESSED else (at, size + 8)
                parser.matrix(_Element(stream, *span, kind == _COMPRESSED), None, 1)
            except (ValueError, KeyError, struct.error, zlib.error) as error:
                raise _damaged(path, error) from None
            at += 8 + size
    return parser.found


def as_rows(letters: str, rows: int) -> str:
    """A character matrix, which MATLAB stores column by column, as one line of text per row."""
    return "\n".join(letters[row::rows].strip() for row in range(rows))


def too_intricate(path: Path) -> SpikeGPDError:
    return SpikeGPDError(
        f"{path} is past the limit of {MAX_VARIABLES:,} variables and fields, or of {MAX_DEPTH} "
        "levels. Save the signal and its rate to a file of their own."
    )


def _damaged(path: Path, error: Exception) -> SpikeGPDError:
    return SpikeGPDError(f"{path} is a damaged MATLAB file ({error}). Copy or save it again.")
