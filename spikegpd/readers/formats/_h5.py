"""Helpers shared by the readers of HDF5-based formats."""

import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from spikegpd.errors import SpikeGPDError
from spikegpd.readers.formats._choice import names_a_rate
from spikegpd.settings import flag

MAX_DEPTH = 64
MAX_OBJECTS = 200_000
MAX_LINKS = 16
MAX_METADATA_BYTES = 64 << 20
_FILTERS = {
    307: "bzip2",
    401: "MaxWell",
    32001: "Blosc",
    32004: "LZ4",
    32008: "Bitshuffle",
    32015: "Zstandard",
    32026: "Blosc2",
}


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open a file read-only. Adapters reopen it for each read, so that no lock outlasts a read."""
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


def child(group: h5py.Group, name: str, hops: Iterator[int] | None = None) -> Any:
    """The object at a path, or None. Links are followed by hand, to keep them within the folder."""
    hops = hops or iter(range(MAX_LINKS))
    node = group.file["/"] if name.startswith("/") else group
    for part in name.split("/"):
        if part in ("", "."):
            continue
        link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
        if link is None:
            return None
        if isinstance(link, h5py.HardLink):
            node = node[part]
            continue
        where = f"{node.name.rstrip('/')}/{part} in {node.file.filename}"
        if next(hops, None) is None:
            raise SpikeGPDError(
                f"{where} is a link in a cycle, or in a chain of over {MAX_LINKS}. "
                "Export the recording again."
            )
        if isinstance(link, h5py.ExternalLink):
            node = h5py.File(_beside(node, link.filename, where), "r")
        node = child(node, link.path, hops)
    return node


def _beside(node: h5py.HLObject, filename: str, where: str) -> Path:
    """Another file that `node` refers to, which must lie in or below its own file's folder."""
    folder = Path(node.file.filename).parent
    target = Path(os.path.normpath(folder / filename))
    if not target.is_relative_to(os.path.normpath(folder)):
        raise SpikeGPDError(
            f"{where} refers to {filename}, outside the file's folder, and is not followed. "
            "Open that file itself, or export the recording as one file."
        )
    if not target.is_file():
        raise SpikeGPDError(f"{where} refers to {filename}, which is missing. Put it in {folder}.")
    return target


def walk(file: h5py.File, skip: Collection[str] = ()) -> dict[str, Any]:
    """Every object in the file, once, by its path, in natural order.

    A link that cannot be followed maps to its `SpikeGPDError`. Soft links, which are only aliases,
    and the paths in `skip` are left out.
    """
    found: dict[str, Any] = {}
    root = file["/"]
    seen, pending, count = {root}, [("", root, 1)], 0
    while pending:
        prefix, group, depth = pending.pop()
        count += len(group)
        if count > MAX_OBJECTS or depth > MAX_DEPTH:
            excess = f"{MAX_DEPTH} levels" if depth > MAX_DEPTH else f"{MAX_OBJECTS:,} objects"
            raise SpikeGPDError(
                f"{file.filename} has over {excess}, the limit for a search. "
                f"Name the array with {flag('dataset')}."
            )
        for key in group:
            if not isinstance(key, str) or prefix + key in skip:
                continue
            if isinstance(group.get(key, getlink=True), h5py.SoftLink):
                continue
            try:
                node = child(group, key)
            except SpikeGPDError as error:
                found[prefix + key] = error
                continue
            if node is not None and node not in seen:
                seen.add(node)
                found[prefix + key] = node
                if isinstance(node, h5py.Group):
                    pending.append((f"{prefix}{key}/", node, depth + 1))
    return {name: found[name] for name in sorted(found, key=natural)}


def is_array(node: Any) -> bool:
    """Whether an object is a 1-D or 2-D dataset of real numbers."""
    return isinstance(node, h5py.Dataset) and node.ndim in (1, 2) and node.dtype.kind in "iuf"


def readable(dataset: h5py.Dataset) -> h5py.Dataset:
    """Return the dataset. Raises if it needs a missing filter, or a file outside its folder."""
    where = f"{dataset.name} in {dataset.file.filename}"
    properties = dataset.id.get_create_plist()
    for code, _, _, label in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            name = _FILTERS.get(code) or text(label).split(";")[0] or "unnamed"
            raise SpikeGPDError(
                f"{where} is compressed with HDF5 filter {code} ({name}), which is not installed. "
                "Get it from its vendor or the hdf5plugin package, and set HDF5_PLUGIN_PATH to "
                "its folder."
            )
    others = [entry[0] for entry in dataset.external or ()]
    if dataset.is_virtual:
        others += [source.file_name for source in dataset.virtual_sources()]
    for filename in set(others) - {"."}:
        _beside(dataset, filename, where)
    return dataset


def small(group: h5py.Group, name: str) -> Any:
    """The values of a dataset of metadata, or None if there is none."""
    node = child(group, name)
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        return None
    if node.nbytes > MAX_METADATA_BYTES:
        raise SpikeGPDError(
            f"{node.name} in {node.file.filename} is over {MAX_METADATA_BYTES >> 20} MB, the "
            f"limit for metadata. Name the array of samples with {flag('dataset')}."
        )
    return readable(node)[()]


def text(value: Any) -> str:
    """A string, however HDF5 stored it. "" stands for none."""
    if isinstance(value, np.ndarray):
        value = value.flat[0] if value.size == 1 else None
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "" if value is None else str(value).strip()


def number(value: Any) -> float | None:
    """One finite number, however HDF5 stored it."""
    try:
        found = float(np.asarray(value).item())
    except (TypeError, ValueError):
        return None
    return found if np.isfinite(found) else None


def stated_rate(node: h5py.HLObject, *, datasets: bool = False) -> float | None:
    """The rate in an attribute of `node`, or else of the nearest group above it. With
    `datasets`, a dataset of one number may state it too."""
    while True:
        values = [node.attrs[key] for key in node.attrs if names_a_rate(str(key))]
        if datasets and isinstance(node, h5py.Group):
            members = (child(node, key) for key in node if names_a_rate(str(key)))
            values += [readable(m)[()] for m in members if getattr(m, "size", 0) == 1]
        for rate in map(number, values):
            if rate and rate > 0:
                return rate
        if node.name == "/":
            return None
        node = node.parent


def unchanged(dataset: h5py.Dataset, axis: int, stop: int) -> h5py.Dataset:
    """Return the dataset, or raise if it ends before `stop`: h5py would silently clip the slice."""
    if dataset.shape[axis] < stop:
        raise SpikeGPDError(
            f"{dataset.name} in {dataset.file.filename} is shorter than when it was opened. "
            "Let whatever is changing it finish, then run again."
        )
    return dataset


def natural(name: str) -> list[list[str | int]]:
    """A key that puts trial_2 before trial_10."""
    levels = (re.split(r"(\d+)", level.casefold()) for level in name.split("/"))
    return [[int(piece) if i % 2 else piece for i, piece in enumerate(level)] for level in levels]
