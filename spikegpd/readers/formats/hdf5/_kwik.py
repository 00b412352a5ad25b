"""Kwik .kwd files, from the Klusta suite and early Open Ephys."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from spikegpd.errors import SpikeGPDError, logger, some, warn
from spikegpd.readers._checks import needed_rate, refuse_others
from spikegpd.readers._recording import Recording
from spikegpd.readers.formats._h5 import (
    child,
    is_array,
    natural,
    number,
    opened,
    small,
    stated_rate,
)
from spikegpd.readers.formats.hdf5._recording import DatasetRange, H5Recording
from spikegpd.settings import ReaderSettings

#: Open Ephys states channel_bit_volts in µV for electrodes. For other inputs it is in volts, and so
#: far below this limit.
_LEAST_STEP = 1e-3


def read(path: Path, file: h5py.File, settings: ReaderSettings) -> Recording | None:
    """Open a Kwik file, or return None if this is not one.

    Each /recordings/N/data, samples x channels, is a segment.
    """
    root = child(file, "recordings") if "recordings" in list(file) else None
    if settings.dataset:
        return None
    keys = [key for key in root if str(key).isdecimal()] if isinstance(root, h5py.Group) else []
    found = {key: child(root, f"{key}/data") for key in sorted(keys, key=natural)}
    arrays = {key: data for key, data in found.items() if is_array(data) and data.size}
    if not arrays:
        if "kwik_version" not in file.attrs:
            return None
        raise SpikeGPDError(
            f"{path} is a Kwik file with no continuous signal. Give the .raw.kwd or .dat file."
        )
    refuse_others(settings, ("format",), f"{path}, a Kwik file")
    groups = {key: child(root, key) for key in arrays}
    kinds = {
        key: ((*data.shape, 1)[1], stated_rate(groups[key]), _steps(groups[key]))
        for key, data in arrays.items()
    }
    first = next(iter(arrays))
    width, rate, steps = kinds[first]
    kept = [key for key in arrays if kinds[key] == kinds[first]]
    rate = rate or _rate_beside(path, first) or needed_rate(settings, str(path))
    rows: Any = range(width)
    scale: dict[str, Any] = {}
    if len(steps) == width and (neural := [c for c in rows if steps[c] >= _LEAST_STEP]):
        if others := [str(c) for c in rows if steps[c] < _LEAST_STEP]:
            logger.info(f"Left out the auxiliary channels of {path}: {some(others)}.")
        rows, scale = neural, {"gains": [steps[c] for c in neural], "channel_units": "uV"}
    # Files with channel_bit_volts are from Open Ephys, whose start_time is a count of samples.
    start = "start_time" if steps else "start_sample"
    recording = H5Recording(
        [DatasetRange(arrays[key], 0, len(arrays[key]), rows) for key in kept],
        False,
        "Kwik raw data",
        sampling_rate=rate,
        channel_names=rows,
        segment_names=kept,
        segment_starts=[(number(groups[key].attrs.get(start)) or 0) / rate for key in kept],
        **scale,
    )
    if unlike := [key for key in arrays if key not in kept]:
        warn(
            f"Left out recordings {some(unlike)} of {path}, whose channels, rate or gains differ.",
            recording.warnings,
        )
    return recording


def _steps(group: h5py.Group) -> list[float]:
    extra = child(group, "application_data")
    if not isinstance(extra, h5py.Group):
        return []
    steps = extra.attrs.get("channel_bit_volts", small(extra, "channel_bit_volts"))
    return [] if steps is None else [number(step) or 0.0 for step in np.ravel(steps)]


def _rate_beside(path: Path, key: str) -> float | None:
    """The rate in Hz from NAME.kwik, which Klusta keeps beside NAME.raw.kwd, or None.

    That rate does not apply to NAME.low.kwd.
    """
    name, _, band = path.stem.rpartition(".")
    other = path.with_name(f"{name}.kwik")
    if band not in ("raw", "high") or not other.is_file():
        return None
    with opened(other) as file:
        nodes = [child(file, at) for at in (f"recordings/{key}", "application_data/spikedetekt")]
        return next(filter(None, (stated_rate(node) for node in nodes if node is not None)), None)
