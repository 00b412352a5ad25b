"""The result file. docs/result-file.md describes it; a change to it needs a new format version."""

import json
from collections.abc import Mapping
from dataclasses import fields
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from spikegpd._support.interrupts import interrupts_deferred
from spikegpd._support.types import Array, PathLike
from spikegpd.errors import SpikeGPDError
from spikegpd.results._checksums import CheckedReader, fixed_texts, seal
from spikegpd.results._masks import MASK_REASONS
from spikegpd.results._thresholds import THRESHOLD_RULES

FORMAT, FORMAT_VERSION = "spikegpd result", 3
#: What h5py and the checks raise on a damaged file
DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError)
SUFFIXES = (".h5", ".hdf5", ".csv")
#: Where each field of a result lies in the file
ARRAYS = {
    "sample_index": "spikes/sample_index",
    "channel": "spikes/channel",
    "segment": "spikes/segment",
    "amplitude": "spikes/amplitude",
    "waveforms": "spikes/waveforms",
    "waveform_channels": "channels/waveform_channels",
    "unit": "spikes/unit",
    "probability": "spikes/probability",
    "rival": "spikes/rival",
    "features": "spikes/features",
    "_evidence": "spikes/evidence",
    "feature_channels": "channels/feature_channels",
    "feature_basis": "units/feature_basis",
    "local_templates": "units/template",
    "template_channels": "units/template_channels",
    "channel_groups": "channels/group",
    "channel_links": "channels/links",
    "positions": "channels/position",
    "segment_starts": "segments/start",
    "segment_lengths": "segments/length",
}
TEXTS = {
    "channel_names": "channels/name",
    "channel_units": "channels/unit",
    "segment_names": "segments/name",
    "segment_stimuli": "segments/stimulus",
    "warnings": "warnings",
    "failed_groups": "units/failed_groups",
}
DOCUMENTS = {
    "settings": "settings",
    "source": "source",
    "onsets": "segments/onsets",
    "_onset_labels": "segments/onset_labels",
    "_onset_details": "segments/onset_details",
    "curation": "curation",
}
TABLES = (
    "thresholds",
    "masks",
    "mains",
    "shared_noise",
    "stimulus_artifacts",
    "artifact_shapes",
    "quality",
    "drift",
    "motion",
)


def check_suffix(path: PathLike) -> None:
    if Path(path).suffix.lower() not in SUFFIXES:
        raise SpikeGPDError(
            f"Cannot tell what to write to {path}. End the name in .h5 for the whole result, or "
            "in .csv for a table of spikes."
        )


class _Forgiving:
    """A stream that records a write error in `failure` and does not raise it.

    HDF5 does not recover from a failed write, so the caller raises the error afterwards.
    """

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, data: memoryview) -> None:
        left = memoryview(data).cast("B")
        while len(left):
            position = self._stream.tell()
            try:
                left = left[self._stream.write(left) :]
            except OSError as error:
                self._go_on_in_memory(error, position)

    def truncate(self, size: int) -> None:
        try:
            self._stream.truncate(size)
        except OSError as error:
            self._go_on_in_memory(error, self._stream.tell())

    def _go_on_in_memory(self, error: OSError, position: int) -> None:
        """Continue on a copy in memory, as HDF5 crashes if it cannot read back what it wrote."""
        self.failure = error
        self._stream.seek(0)
        self._stream = BytesIO(self._stream.read())
        self._stream.seek(position)


def write_fields(values: Mapping[str, Any], stream: IO[bytes]) -> None:
    """Write the file, from a result's fields."""
    forgiving = _Forgiving(stream)
    try:
        with interrupts_deferred():  # HDF5 may carry on after an interrupted write
            _write_file(values, forgiving)
    finally:
        if forgiving.failure:
            raise forgiving.failure


def _write_file(values: Mapping[str, Any], stream: _Forgiving) -> None:
    # From version 1.8 on, HDF5 keeps checksums of the file's structure.
    with h5py.File(stream, "w", libver=("v108", "v108")) as file:
        # The attributes `format` and `spikegpd_version` are for other programs and earlier
        # releases. `load` does not read their values from a file of this format.
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
        file.attrs.update(spikegpd_version=values["version"], sampling_rate=values["sampling_rate"])
        _write_fields(file, values)
        if automatic := values.get("_automatic"):
            _write_fields(file.create_group("automatic"), vars(automatic))
        _write(file, "version", values["version"])
        _write(file, "spikes/time", values["time"])
        file["thresholds/rule"].attrs["names"] = fixed_texts(THRESHOLD_RULES)
        file["masks/reason"].attrs["names"] = fixed_texts(MASK_REASONS)


def _write_fields(group: h5py.Group, values: Mapping[str, Any]) -> None:
    for name, place in ARRAYS.items():
        if values.get(name) is not None:
            _write(group, place, values[name])
    for name, place in TEXTS.items():
        if name in values:
            _write(group, place, tuple(values[name]))
    for name, place in DOCUMENTS.items():
        if name in values:
            _write(group, place, json.dumps(values[name]))
    for name in TABLES:
        if (table := values.get(name)) is not None:
            for column in fields(table):
                _write(group, f"{name}/{column.name}", getattr(table, column.name))
    for name, array in values.get("model", {}).items():
        _write(group, f"model/{name}", array)


def _write(group: h5py.Group, place: str, values: Array | tuple[str, ...] | str) -> None:
    if isinstance(values, tuple):
        values = tuple(map(storable, values))
    array = fixed_texts(values) if isinstance(values, str | tuple) else np.asarray(values)
    seal(group.create_dataset(place, data=array), array)


def storable(text: str) -> str:
    return text.replace("\0", "").encode(errors="replace").decode()


def _has_marks(file: h5py.File) -> bool:
    return "format_version" in file.attrs and "spikegpd_version" in file.attrs


def is_result(path: Path) -> bool:
    try:
        with h5py.File(path, "r") as file:
            return _has_marks(file)
    except DAMAGE:
        return False


def is_curated_result(path: Path) -> bool:
    try:
        with h5py.File(path, "r") as file:
            return "automatic" in file
    except DAMAGE:
        return False


def _read_fields(reader: CheckedReader, prefix: str = "") -> dict[str, Any]:
    places = {name: prefix + place for name, place in (ARRAYS | TEXTS | DOCUMENTS).items()}
    values = {name: reader.read(place) for name, place in places.items() if place in reader.names}
    values |= {name: json.loads(values[name]) for name in DOCUMENTS.keys() & values.keys()}
    for table in (*TABLES, "model"):
        if (group := prefix + table) in reader.names:
            members = (name for name in reader.names if name.startswith(f"{group}/"))
            columns = {name.removeprefix(f"{group}/"): reader.read(name) for name in members}
            values[table] = {name: own for name, own in columns.items() if own is not None}
    return values


def read_fields(file: h5py.File, name: str, mapped: bool) -> dict[str, Any]:
    """A result's fields, with each table as a dict of columns."""
    if not _has_marks(file):
        raise SpikeGPDError(
            f"{name} is not a spikegpd result. If it is a recording, run detect on it."
        )
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise SpikeGPDError(
            f"{name} has format {version}, and this spikegpd reads up to {FORMAT_VERSION}. "
            "Upgrade spikegpd."
        )
    with CheckedReader(file, mapped) as reader:
        reader.check_unread("spikes/time")
        values = _read_fields(reader)
        if "automatic" in reader.names:
            values["_automatic"] = _read_fields(reader, "automatic/")
        has_own = "version" in reader.names
        values["version"] = (
            reader.read("version") if has_own else str(file.attrs["spikegpd_version"])
        )
    if "curation" in values:
        values["curation"] = tuple(values["curation"])
    values["onsets"] = tuple(map(tuple, values["onsets"]))
    values["_onset_labels"] = tuple(
        tuple(map(tuple, own)) for own in values.get("_onset_labels", ())
    )
    values["sampling_rate"] = float(file.attrs["sampling_rate"])
    return values
