"""Recordings simulated by MEArec."""

from pathlib import Path

import h5py
import numpy as np

from spikegpd.errors import SpikeGPDError
from spikegpd.readers._checks import array_layout, needed_rate, refuse_others
from spikegpd.readers._recording import Recording
from spikegpd.readers.formats._h5 import child, is_array, number, small, text
from spikegpd.readers.formats.hdf5._recording import DatasetRange, H5Recording
from spikegpd.readers.probes import in_plane
from spikegpd.settings import ReaderSettings

_PLANES = {"xy": [0, 1], "xz": [0, 2], "yz": [1, 2]}


def read(path: Path, file: h5py.File, settings: ReaderSettings) -> Recording | None:
    """Open a MEArec file, or return None if this is not one.

    The traces are channels x samples before MEArec 1.5, and samples x channels from then on.
    """
    if "info" not in list(file) or child(file, "info/recordings") is None:
        return None
    if (settings.dataset or "recordings").strip("/") != "recordings":
        return None
    refuse_others(settings, ("format", "dataset", "channels_first"), f"{path}, a MEArec file")
    data = child(file, "recordings")
    if not is_array(data) or not data.size:
        raise SpikeGPDError(f"{path} is a MEArec file without traces. Generate its recordings.")
    positions = small(file, "channel_positions")
    if np.ndim(positions) != 2 or len(positions) not in data.shape:
        positions = None
    elif settings.channels_first is None:
        settings = settings.model_copy(update={"channels_first": len(positions) != data.shape[-1]})
    length, n_channels, first = array_layout(data.shape, data.dtype, settings, str(path))
    if positions is not None and positions.shape[1] == 3:
        plane = text(small(file, "info/electrodes/plane"))
        positions = positions[:, _PLANES[plane]] if plane in _PLANES else in_plane(positions)
    gain = number(data.attrs.get("gain_to_uV")) or number(small(file, "gain_to_uV"))
    rate = number(small(file, "info/recordings/fs"))
    return H5Recording(
        [DatasetRange(data, 0, length, range(n_channels))],
        first,
        "MEArec simulation",
        sampling_rate=rate or needed_rate(settings, str(path)),
        channel_units="uV",
        gains=gain or 1.0,
        positions=positions if np.shape(positions) == (n_channels, 2) else None,
    )
