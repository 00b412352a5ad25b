"""What the layouts within HDF5 share."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from spikegpd.errors import SpikeGPDError
from spikegpd.settings import flag

#: Attribute names that mean a rate in Hz, in lower case and without separators.
_RATE = re.compile(r"(sampl(e|ing)(rate|freq|frequency)|rate|fs|sr)(hz)?")


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """A file, read-only. Adapters hold it for one read at a time, so no lock outlasts a read."""
    try:
        try:
            file = h5py.File(path, "r")
        except OSError as error:
            if "locking" not in str(error):
                raise
            file = h5py.File(path, "r", locking=False)  # as this process has it open already
        with file:
            yield file
    except BlockingIOError:
        raise SpikeGPDError(
            f"{path} is locked by a program that is writing to it. Close it there first."
        ) from None
    except (OSError, KeyError, RuntimeError) as error:
        cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
        remedy = f"Copy it again if it is damaged, or name its real format with {flag('format')}."
        if re.search("plugin|filter.* not registered|can't open directory", str(error)):
            remedy = "It needs a compression filter: install that, and set HDF5_PLUGIN_PATH."
        raise SpikeGPDError(f"Cannot read {path} as HDF5: {cause}. {remedy}") from error


def numeric_datasets(file: h5py.File) -> dict[str, tuple[int, ...]]:
    """The shape of each 1-D or 2-D array of real numbers, by its path, in natural order."""
    shapes = {}

    def visit(name: str | bytes, node: h5py.HLObject) -> None:
        is_array = isinstance(node, h5py.Dataset) and node.ndim in (1, 2)
        if is_array and isinstance(name, str) and node.dtype.kind in "iuf":
            shapes[name] = node.shape

    file.visititems(visit)
    return {name: shapes[name] for name in sorted(shapes, key=_natural)}


def stated_rate(node: h5py.HLObject) -> float | None:
    """The rate in an attribute of `node`, or else of the nearest group above it."""
    while True:
        for key in node.attrs:
            if _RATE.fullmatch(re.sub(r"[\W_]", "", str(key).lower())):
                try:
                    rate = float(np.asarray(node.attrs[key]).item())
                except (TypeError, ValueError):
                    continue
                if 0 < rate < np.inf:
                    return rate
        if node.name == "/":
            return None
        node = node.parent


def unchanged(dataset: h5py.Dataset, axis: int, stop: int) -> h5py.Dataset:
    """A dataset that still reaches `stop`: h5py would clip the slice in silence."""
    if dataset.shape[axis] < stop:
        raise SpikeGPDError(
            f"{dataset.name} in {dataset.file.filename} is shorter than when it was opened. "
            "Let whatever is changing it finish, then run again."
        )
    return dataset


def _natural(name: str) -> list[list[str | int]]:
    """A key that puts trial_2 before trial_10."""
    levels = (re.split(r"(\d+)", level.casefold()) for level in name.split("/"))
    return [[int(piece) if i % 2 else piece for i, piece in enumerate(level)] for level in levels]
