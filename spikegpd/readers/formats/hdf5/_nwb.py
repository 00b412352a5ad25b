"""Neurodata Without Borders: one ElectricalSeries of an HDF5 file."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, some, warn
from spikegpd.readers._checks import needed_rate, refuse_others
from spikegpd.readers._recording import Recording
from spikegpd.readers.formats._choice import choose_stream
from spikegpd.readers.formats._h5 import child, is_array, number, readable, small, text, walk
from spikegpd.readers.formats.hdf5._recording import DatasetRange, H5Recording
from spikegpd.settings import ReaderSettings, flag

MAX_GAPS = 10_000
_BLOCK = 1 << 20
_MICROVOLTS = {"": 1e6, "v": 1e6, "volt": 1e6, "mv": 1e3, "millivolt": 1e3, "uv": 1, "microvolt": 1}
_FACTS = (
    *("session_start_time", "session_description", "identifier"),
    *(f"general/subject/{key}" for key in ("subject_id", "species", "sex", "age")),
)


def read(path: Path, file: h5py.File, settings: ReaderSettings) -> Recording | None:
    """Open a series, or return None if this is not an NWB file.

    The default is the ElectricalSeries with the highest rate. Ties go to acquired over processed
    data, and then to the largest.
    """
    if "nwb_version" not in file.attrs and "nwb_version" not in list(file):
        return None
    if settings.dataset and not settings.stream:
        name = settings.dataset.strip("/").removesuffix("/data")
        if _is_series(node := child(file, name)):
            return _series(path, file, name, node, settings)
        if node is not None:
            return None
    nodes = walk(file, skip=("specifications",))
    found = {name: node for name, node in nodes.items() if _is_series(node)}
    wanted = settings.stream or settings.dataset
    electrical = {name: node for name, node in found.items() if _is_electrical(node)}
    if not (found if wanted else electrical):
        for node in nodes.values():
            if isinstance(node, SpikeGPDError):
                raise node
        remedy = "Look for the session's file of raw data."
        if found:
            remedy = f"{flag('stream')} reads one of its other series: {some(list(found))}."
        raise SpikeGPDError(f"{path} holds no continuous ElectricalSeries. {remedy}")
    offered = found if wanted else electrical
    rates = {name: _nominal_rate(node) for name, node in offered.items()}

    def merit(name: str) -> tuple[bool, float, bool, int]:
        size = getattr(nodes.get(f"{name}/data"), "size", 0)
        return name in electrical, float(f"{rates[name]:.2g}"), name.startswith("acq"), size

    ranked = sorted(offered, key=merit, reverse=True)
    name = choose_stream({key: f"{rates[key]:g} Hz" for key in ranked}, wanted, str(path))
    return _series(path, file, name, found[name], settings)


def _is_series(node: Any) -> bool:
    if not isinstance(node, h5py.Group):
        return False
    keys = set(node)
    cutouts = text(node.attrs.get("neurodata_type")) == "SpikeEventSeries"
    return "data" in keys and bool(keys & {"starting_time", "timestamps"}) and not cutouts


def _is_electrical(series: h5py.Group) -> bool:
    """An ElectricalSeries, a type that extends it, or its counterpart in NWB 1."""
    kind = text(series.attrs.get("neurodata_type"))
    return kind == "ElectricalSeries" or bool({"electrodes", "electrode_idx"} & set(series))


def _nominal_rate(series: h5py.Group) -> float:
    """The stated rate, or that of the first timestamps, or 0."""
    if (start := child(series, "starting_time")) is not None:
        return number(start.attrs.get("rate")) or 0.0
    stamps = child(series, "timestamps")
    if not is_array(stamps) or len(stamps) < 2:
        return 0.0
    times = readable(stamps)[:100_000].astype(np.float64).ravel()
    lag = min(16, len(times) // 50 + 1)  # a step over several samples evens out rounding
    step = float(np.median(times[lag:] - times[:-lag])) / lag
    return 1 / step if step > 0 else 0.0


def _series(
    path: Path, file: h5py.File, name: str, series: h5py.Group, settings: ReaderSettings
) -> Recording:
    what = f"{name} in {path}"
    refuse_others(settings, ("format", "stream", "dataset"), f"{path}, which is an NWB file")
    data = child(series, "data")
    if not is_array(data) or not data.size:
        raise SpikeGPDError(
            f"{what} holds no samples x channels of numbers. Choose another {flag('stream')}."
        )
    notes: list[str] = []
    rows = small(series, "electrodes")
    length, n_channels = (*data.shape, 1)[:2]
    transposed = rows is not None and data.ndim == 2 and np.size(rows) == length < n_channels
    if transposed:
        length, n_channels = n_channels, length
        notes.append(f"{what} is stored as channels x samples, against the standard.")
    rate, bounds, starts = _clock(series, length, settings, what, notes)
    unit = text(data.attrs.get("unit"))
    scale = _MICROVOLTS.get(unit.lower().removesuffix("s"))
    gains = (number(data.attrs.get("conversion")) or 1.0) * (scale or 1)
    if (factors := small(series, "channel_conversion")) is not None:
        if np.size(factors) not in (1, n_channels):
            raise SpikeGPDError(
                f"{what} has {n_channels} channels but {np.size(factors)} values of "
                "channel_conversion. Export it again."
            )
        if "sync" in series and isinstance(child(series, "sync"), h5py.Dataset):
            # A `sync` dataset marks the Open Ephys plugin, which writes the same gain to both
            # `conversion` and `channel_conversion`.
            gains = scale or 1
        gains = gains * np.squeeze(factors).astype(np.float64)
    recording = H5Recording(
        [DatasetRange(data, start, stop, range(n_channels)) for start, stop in pairwise(bounds)],
        transposed,
        f"NWB series {name}",
        sampling_rate=rate,
        channel_units="uV" if scale else unit,
        gains=gains,
        offsets=(number(data.attrs.get("offset")) or 0.0) * (scale or 1),
        segment_starts=starts,
        **(_electrodes(series, np.ravel(rows)) if _fits(rows, n_channels) else {}),
    )
    facts = {key.rpartition("/")[2]: text(small(file, key)) for key in _FACTS}
    recording.metadata |= {key: value for key, value in facts.items() if value}
    for note in notes:
        warn(note, recording.warnings)
    return recording


def _fits(rows: Any, n_channels: int) -> bool:
    return rows is not None and np.size(rows) == n_channels and rows.dtype.kind in "iu"


def _clock(
    series: h5py.Group, length: int, settings: ReaderSettings, what: str, notes: list[str]
) -> tuple[float, list[int], list[float]]:
    """The rate in Hz, the segments' boundaries in samples, and their start times in seconds."""
    rate = _nominal_rate(series)
    if not rate or "starting_time" in series:
        start = number(small(series, "starting_time")) or 0.0
        return rate or needed_rate(settings, what), [0, length], [start]
    stamps = child(series, "timestamps")
    if len(stamps) != length:
        notes.append(f"{what} has {length} samples but {len(stamps)} timestamps; both are cut.")
        length = min(length, len(stamps))
    cuts = _gaps(stamps, length, 1 / rate)
    if cuts is None:
        if settings.sampling_rate is None:
            raise SpikeGPDError(
                f"The timestamps of {what} are uneven, at about {rate:g} Hz. To take the samples "
                f"as evenly spaced, give {flag('sampling_rate')}."
            )
        notes.append(f"The timestamps of {what} are uneven; samples are taken as evenly spaced.")
        return settings.sampling_rate, [0, length], [number(stamps[0]) or 0.0]
    bounds = [0, *cuts, length]
    starts = [number(stamps[i]) or 0.0 for i in bounds[:-1]]
    ends = [number(stamps[i - 1]) or 0.0 for i in bounds[1:]]
    if (span := sum(end - start for start, end in zip(starts, ends, strict=True))) > 0:
        rate = float(f"{(length - len(starts)) / span:.10g}")
    if settings.sampling_rate and math.isclose(settings.sampling_rate, rate, rel_tol=1e-3):
        rate = settings.sampling_rate
    if cuts:
        notes.append(f"The timestamps of {what} have gaps, which give {len(starts)} segments.")
    return rate, bounds, starts


def _gaps(stamps: h5py.Dataset, length: int, step: float) -> list[int] | None:
    """The index of each sample after a jump in the timestamps. None if there are too many."""
    cuts: list[int] = []
    for first in range(0, length - 1, _BLOCK):
        times = stamps[first : min(first + _BLOCK + 1, length)].ravel()
        slack = np.maximum(0.75 * step, 2 * np.spacing(np.abs(times[1:])))
        even = np.abs(np.diff(times.astype(np.float64)) - step) <= slack
        cuts += (first + 1 + np.flatnonzero(~even)).tolist()
        if len(cuts) > min(MAX_GAPS, length // 50 + 1):
            return None
    return cuts


def _electrodes(series: h5py.Group, rows: Array) -> dict[str, Any]:
    """Channel names, groups and positions from `rows` of the electrodes table, as keywords."""
    table = child(series.file, "general/extracellular_ephys/electrodes")
    if not isinstance(table, h5py.Group):
        return {}

    def column(key: str) -> Any:
        values = small(table, key)
        usable = np.ndim(values) == 1 and 0 <= rows.min() <= rows.max() < len(values)
        return values[rows] if usable else None

    described: dict[str, Any] = {}
    for key in ("channel_name", "label", "id"):
        if (names := column(key)) is not None and len(set(names)) == len(rows):
            described["channel_names"] = [text(name) for name in names]
            break
    # Converters put every channel in one group when they know of none.
    if (groups := column("group_name")) is not None and len(set(groups)) > 1:
        described["channel_groups"] = [text(group) for group in groups]
    x, y = column("rel_x"), column("rel_y")
    if x is not None and y is not None and x.dtype.kind in "iuf" and y.dtype.kind in "iuf":
        positions = np.column_stack([x, y])
        if np.isfinite(positions).all() and len(np.unique(positions, axis=0)) == len(rows):
            described["positions"] = positions
    return described
