"""The variables of a MATLAB 7.3 file, which is HDF5 with every array transposed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from spikegpd._support.types import Array
from spikegpd.readers._checks import native
from spikegpd.readers.formats._h5 import child, is_array, opened, readable, text, unchanged
from spikegpd.readers.formats.matlab._mat5 import (
    MAX_DEPTH,
    MAX_ELEMENTS,
    MAX_LETTERS,
    MAX_VARIABLES,
    Matrix,
    Read,
    Variables,
    as_rows,
    too_intricate,
)

_NUMERIC = ("", "double", "single", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)))


def variables(path: Path) -> Variables:
    """The matrices, numbers and short texts of a file."""
    found: Variables = {}
    with opened(path) as file:
        keys = [key for key in file if not str(key).startswith("#")]
        pending = [(str(key), child(file, key), 1) for key in reversed(keys)]
        count = 0
        while pending:
            name, node, depth = pending.pop()
            count += 1
            if depth > MAX_DEPTH or count + len(pending) > MAX_VARIABLES:
                raise too_intricate(path)
            if node is None or {"MATLAB_empty", "MATLAB_sparse"} & set(node.attrs):
                continue
            kind = text(node.attrs.get("MATLAB_class"))
            if is_array(node) and node.size and kind in _NUMERIC:
                found[name] = float(readable(node)[()].item()) if node.size == 1 else _matrix(node)
            elif is_array(node) and kind == "char" and node.size <= MAX_LETTERS:
                codes = readable(node)[()].astype("<u2").tobytes()
                found[name] = as_rows(
                    codes.decode("utf-16-le", "replace"), node.shape[-1] if node.ndim == 2 else 1
                )
            else:
                members = reversed(_members(name, node, kind))
                pending += [(key, member, depth + 1) for key, member in members]
    return found


def _members(name: str, node: Any, kind: str) -> list[tuple[str, Any]]:
    if isinstance(node, h5py.Group):
        return [(f"{name}.{key}", child(node, key)) for key in node]
    refers = isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is h5py.Reference
    if not refers or not node.shape or node.size > MAX_ELEMENTS:
        return []
    stem, _, key = name.rpartition(".")  # a field of a struct array is a list of references
    return [
        (f"{name}{{{i}}}" if kind == "cell" else f"{stem}({i}).{key}", node.file[reference])
        for i, reference in enumerate(readable(node)[()].ravel(), 1)
        if reference
    ]


def _matrix(node: h5py.Dataset) -> Matrix:
    path, rank = Path(node.file.filename), node.ndim
    place = node.ref  # finding the name of an object reached by reference is slow, so defer it

    def reader(first: bool) -> Read:
        with opened(path) as file:
            name = readable(file[place]).name

        def read(start: int, stop: int, columns: Sequence[int]) -> Array:
            with opened(path) as file:
                if first or rank == 1:
                    rows = unchanged(child(file, name), 0, stop)[start:stop]
                    return native(np.take(rows.reshape(stop - start, -1), columns, axis=1))
                distinct, order = np.unique(columns, return_inverse=True)
                runs = unchanged(child(file, name), 1, stop)[distinct, start:stop]
            return native(np.take(runs.T, order, axis=1))

        return read

    shape = (node.shape[-1], node.shape[0]) if rank == 2 else (node.shape[0], 1)
    return Matrix(shape, node.dtype, node.dtype.kind == "f", reader)
