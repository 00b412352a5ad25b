"""Traces for Phy, which reads only flat binary files: the recording's own, or else a copy."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np

from spikegpd._support.files import natural_order
from spikegpd._support.types import Array
from spikegpd.errors import logger, warn
from spikegpd.readers import Recording

#: The only names that phylib reads as flat binary
RAW_SUFFIXES = (".dat", ".bin", ".raw")
COPY = "recording.dat"
#: A file is taken to hold a segment if this many samples match at its start, middle and end.
COMPARED = 256
VALUES_AT_ONCE = 4_000_000
#: The copy is made only if it leaves at least this share of the disk's free space.
SPARE = 0.1


def traces(
    recording: Recording | None, n_channels: int, folder: Path
) -> tuple[dict[str, Any], Array]:
    """The entries of params.py that describe the raw file, and each channel's column in it."""
    params = {"dat_path": [], "n_channels_dat": n_channels, "dtype": "int16", "offset": 0}
    if recording is not None:
        if found := _in_place(recording):
            return found
        params |= _copied(recording, folder)
    return params, np.arange(n_channels, dtype=np.int32)


def _segments(recording: Recording) -> list[int]:
    return [s for s in range(recording.n_segments) if recording.n_samples(s)]


def _in_place(recording: Recording) -> tuple[dict[str, Any], Array] | None:
    """As `traces`, for flat binary files that Phy can read where they are; None if there are none.

    Each segment must match one file of interleaved samples, and all files must have one layout.
    """
    source: dict[str, Any] = recording.source
    offset, files = source.get("options", {}).get("header_bytes", 0), []
    for path in map(Path, source.get("paths", [])):
        files += sorted(path.rglob("*"), key=natural_order) if path.is_dir() else [path]
        files += map(path.with_suffix, RAW_SUFFIXES) if path.is_file() else []
    # phylib resolves symbolic links before it checks the suffix, so both suffixes must be valid.
    files = [
        f for f in files if {f.suffix, f.resolve().suffix} <= set(RAW_SUFFIXES) and f.is_file()
    ]
    chosen, layouts = [], set()
    for segment in _segments(recording):
        tried = ((file, _layout(recording, segment, file, offset)) for file in files)
        file, layout = next((pair for pair in tried if pair[1]), (None, None))
        if layout is None:
            return None
        chosen.append(str(file))
        layouts.add(layout)
    if len(layouts) != 1:
        return None
    dtype, width, columns = layouts.pop()
    params = {"dat_path": chosen, "n_channels_dat": width, "dtype": dtype, "offset": offset}
    return params, np.array(columns, np.int32)


def _layout(
    recording: Recording, segment: int, file: Path, offset: int
) -> tuple[str, int, tuple[int, ...]] | None:
    """A file's dtype, column count and column of each channel, or None if it lacks the segment."""
    length = recording.n_samples(segment)
    dtype = recording.read_raw(0, 1, segment).dtype
    width, rest = divmod(file.stat().st_size - offset, length * dtype.itemsize)
    if rest or width < recording.n_channels:
        return None
    count = min(COMPARED, length)
    starts = (0, (length - count) // 2, length - count)
    wanted = np.concatenate([recording.read_raw(at, at + count, segment) for at in starts])
    stored = np.concatenate(
        [
            np.fromfile(file, dtype, count * width, offset=offset + at * width * dtype.itemsize)
            for at in starts
        ]
    )
    holders: dict[bytes, list[int]] = {}
    for column, values in enumerate(stored.reshape(-1, width).T):
        holders.setdefault(values.tobytes(), []).append(column)
    try:
        columns = tuple(holders[values.tobytes()].pop(0) for values in wanted.T)
    except (KeyError, IndexError):
        return None
    return dtype.name, width, columns


def _copied(recording: Recording, folder: Path) -> dict[str, Any]:
    segments, n = _segments(recording), recording.n_channels
    stored = np.result_type(np.int16, *(recording.read_raw(0, 1, s).dtype for s in segments))
    dtype = np.dtype(np.int16 if stored == np.int16 else np.float32)
    size = sum(map(recording.n_samples, segments)) * n * dtype.itemsize
    if size > (1 - SPARE) * shutil.disk_usage(folder).free:
        warn(f"Phy will show no traces, as there is no room for their copy of {size / 1e9:.1f} GB.")
        return {}
    logger.info(f"Phy cannot read the recording as it is, and gets a copy of {size / 1e6:,.0f} MB.")
    step = max(VALUES_AT_ONCE // n, 1)
    with (folder / COPY).open("wb") as stream:
        for segment in segments:
            length = recording.n_samples(segment)
            for start in range(0, length, step):
                raw = recording.read_raw(start, min(start + step, length), segment)
                stream.write(np.nan_to_num(raw.astype(dtype), posinf=0, neginf=0).tobytes())
    return {"dat_path": [COPY], "dtype": dtype.name}
