"""MountainSort's MDA arrays, with the params.json and geom.csv that may lie beside them."""

import json
import struct
from pathlib import Path

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, logger, warn
from spikegpd.readers._checks import array_layout, needed_rate
from spikegpd.readers._recording import Recording
from spikegpd.readers.formats._bytes import PlainBytes
from spikegpd.readers.formats._packed import MatrixRecording, Packed
from spikegpd.readers.probes import in_plane
from spikegpd.settings import ReaderSettings, flag

MAX_SIDECAR_BYTES = 16 << 20
_TYPES = {-1: "<c8", -2: "u1", -3: "<f4", -4: "<i2", -5: "<i4", -6: "<u2", -7: "<f8", -8: "<u4"}


def open(path: Path, settings: ReaderSettings) -> Recording:
    """Open an MDA file. It is column-major, so the usual channels x samples is interleaved."""
    dtype, shape, offset = _header(path)
    if len(shape) == 2 and shape[0] < shape[1] and settings.channels_first is None:
        settings = settings.model_copy(update={"channels_first": True})
    length, n_channels, first = array_layout(shape, dtype, settings, str(path))
    source = PlainBytes(path)
    interleaved = first or n_channels == 1
    whole = min(length, (source.size - offset) // (dtype.itemsize * n_channels))
    if whole < length and not (interleaved and whole):
        raise SpikeGPDError(f"{path} is truncated, and some channels are missing. Copy it again.")
    notes = []
    if whole < length:
        notes.append(f"{path} is truncated: {whole} of its {length} frames are whole, and read.")
    recording = MatrixRecording(
        Packed(source.read, offset, dtype, whole, n_channels, interleaved).read,
        f"MDA, {dtype.name}",
        sampling_rate=_rate(path, settings),
        n_channels=n_channels,
        segment_lengths=[whole],
        positions=_positions(path.with_name("geom.csv"), n_channels, notes),
    )
    for note in notes:
        warn(note, recording.warnings)
    return recording


def _header(path: Path) -> tuple[np.dtype[np.generic], tuple[int, ...], int]:
    with path.open("rb") as stream:
        head = stream.read(512)
    try:
        code, size, rank = struct.unpack_from("<3i", head)
        dtype = np.dtype(_TYPES[code])
        form = f"<3i{abs(rank)}{'q' if rank < 0 else 'i'}"  # a negative rank marks 64-bit sizes
        shape = struct.unpack_from(form, head)[3:]
        valid = size == dtype.itemsize and min(shape, default=-1) >= 0
    except (struct.error, KeyError):
        valid = False
    if not valid:
        raise SpikeGPDError(
            f"{path} has no whole MDA header. Copy it again, or name its real {flag('format')}."
        )
    if 0 in shape:
        raise SpikeGPDError(f"{path} holds no samples. Check that it was written whole.")
    return dtype, shape, struct.calcsize(form)


def _sidecar(path: Path) -> str:
    if path.stat().st_size > MAX_SIDECAR_BYTES:
        raise ValueError("too large")
    return path.read_text(encoding="utf-8-sig")


def _rate(path: Path, settings: ReaderSettings) -> float:
    """The user's rate in Hz, or else that in params.json, which may describe another file."""
    params = path.with_name("params.json")
    if settings.sampling_rate is not None or not params.is_file():
        return needed_rate(settings, str(path))
    try:
        rate = float(json.loads(_sidecar(params))["samplerate"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise SpikeGPDError(
            f"{params} gives no samplerate for {path.name}. Give it with {flag('sampling_rate')}."
        ) from None
    logger.info(f"The sampling rate, {rate:g} Hz, is from {params}.")
    return rate


def _positions(path: Path, n_channels: int, notes: list[str]) -> Array | None:
    if not path.is_file():
        return None
    try:
        lines = [line.replace(",", " ").split() for line in _sidecar(path).splitlines()]
        table = np.array([line for line in lines if line], np.float64)
    except (OSError, ValueError):
        table = np.zeros(0)
    if table.ndim != 2 or len(table) != n_channels or not np.isfinite(table).all():
        notes.append(f"{path} does not give {n_channels} positions, and is ignored.")
        return None
    return in_plane(np.column_stack([table, np.zeros(n_channels)])[:, :3])
