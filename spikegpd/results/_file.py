"""The result file. docs/result-file.md describes it; a change to it needs a new format version."""

import json
from dataclasses import fields
from io import BytesIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from spikegpd._files import whole
from spikegpd._types import PathLike
from spikegpd.errors import SpikeGPDError
from spikegpd.results._masks import MASK_REASONS, Masks
from spikegpd.results._sorting import Quality, Sorting
from spikegpd.results._spikes import Spikes, input_paths
from spikegpd.results._table import write_table
from spikegpd.results._thresholds import THRESHOLD_RULES, Thresholds

FORMAT, FORMAT_VERSION = "spikegpd result", 1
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
    "local_templates": "units/template",
    "template_channels": "units/template_channels",
    "channel_groups": "channels/group",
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
DOCUMENTS = {"settings": "settings", "source": "source", "onsets": "segments/onsets"}
TABLES: dict[str, Any] = {"thresholds": Thresholds, "masks": Masks, "quality": Quality}


def check_suffix(path: PathLike) -> None:
    if Path(path).suffix.lower() not in SUFFIXES:
        raise SpikeGPDError(
            f"Cannot tell what to write to {path}. End the name in .h5 for the whole result, or "
            "in .csv for a table of spikes."
        )


def save(result: Spikes, path: PathLike, *, overwrite: bool) -> Path:
    check_suffix(path)
    with whole(path, overwrite=overwrite, inputs=input_paths(result)) as scratch:
        if scratch.suffix.lower() == ".csv":
            write_table(result, scratch)
        else:
            scratch.write_bytes(to_bytes(result))
    return Path(path).expanduser()


def to_bytes(result: Spikes) -> memoryview:
    """The file's content. HDF5 does not recover from a full disk, so it writes to memory."""
    memory = BytesIO()
    with h5py.File(memory, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
        file.attrs.update(spikegpd_version=result.version, sampling_rate=result.sampling_rate)
        for name, place in ARRAYS.items():
            if (values := getattr(result, name, None)) is not None:
                file[place] = values
        file["spikes/time"] = result.time
        for name, place in TEXTS.items():
            if hasattr(result, name):
                texts = [_storable(text) for text in getattr(result, name)]
                file.create_dataset(place, data=np.array(texts, object), dtype=h5py.string_dtype())
        for name, place in DOCUMENTS.items():
            file[place] = json.dumps(getattr(result, name))
        for name in TABLES:
            if (table := getattr(result, name, None)) is not None:
                for column in fields(table):
                    file[f"{name}/{column.name}"] = getattr(table, column.name)
        file["thresholds/rule"].attrs["names"] = THRESHOLD_RULES
        file["masks/reason"].attrs["names"] = MASK_REASONS
    return memory.getbuffer()


def _storable(text: str) -> str:
    return text.replace("\0", "").encode(errors="replace").decode()


def is_result(path: Path) -> bool:
    try:
        with h5py.File(path, "r") as file:
            return str(file.attrs.get("format")) == FORMAT
    except OSError:
        return False


def load(path: PathLike) -> Spikes:
    """Open a result that `save` or the command wrote."""
    source = Path(path).expanduser()
    if not source.is_file():
        raise SpikeGPDError(f"There is no file {source}. Give the .h5 file of a result.")
    return read(source, str(source))


def read(source: Path | BytesIO, name: str) -> Spikes:
    try:
        with h5py.File(source, "r") as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise SpikeGPDError(
                    f"{name} is not a spikegpd result. If it is a recording, run detect on it."
                )
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise SpikeGPDError(
                    f"{name} has format {version}, and this spikegpd reads up to "
                    f"{FORMAT_VERSION}. Upgrade spikegpd."
                )
            return _result(file)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise SpikeGPDError(
            f"{name} is damaged, or is not a result in HDF5 ({error}). Give the .h5 file that "
            "detect or sort wrote, or run that again."
        ) from error


def _result(file: h5py.File) -> Spikes:
    values: dict[str, Any] = {n: file[place][()] for n, place in ARRAYS.items() if place in file}
    values |= {
        name: tuple(file[place].asstr()[()]) for name, place in TEXTS.items() if place in file
    }
    values |= {name: json.loads(file[place][()]) for name, place in DOCUMENTS.items()}
    values["onsets"] = tuple(map(tuple, values["onsets"]))
    for name, table in TABLES.items():
        if name in file:
            values[name] = table(*(file[name][column.name][()] for column in fields(table)))
    kind = Sorting if "unit" in values else Spikes
    return kind(
        **values,
        sampling_rate=float(file.attrs["sampling_rate"]),
        version=str(file.attrs["spikegpd_version"]),
    )
