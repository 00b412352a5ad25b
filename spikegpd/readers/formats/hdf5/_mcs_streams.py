"""The tables that describe an analog stream of a Multi Channel Systems file."""

from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from spikegpd.errors import SpikeGPDError
from spikegpd.readers.formats._h5 import small
from spikegpd.settings import flag

FIELDS = {"Label", "Unit", "Exponent", "ADZero", "Tick", "ConversionFactor"}


def channel_table(stream: h5py.Group) -> Any:
    info = small(stream, "InfoChannel")
    whole = np.ndim(info) == 1 and len(info) and set(info.dtype.names or ()) >= FIELDS
    if not whole or info["Tick"].min() <= 0 or np.ptp(info["Tick"]):
        raise SpikeGPDError(
            f"{stream.name} in {stream.file.filename} has no usable InfoChannel table with one "
            f"rate. Export it again, or name its ChannelData with {flag('dataset')}."
        )
    return info


def rows_of(info: Any) -> Sequence[int]:
    """Each channel's row in ChannelData."""
    return list(map(int, info["RowIndex"])) if "RowIndex" in info.dtype.names else range(len(info))


def spans_of(
    stream: h5py.Group, length: int, tick: float
) -> tuple[list[tuple[int, int, int]], bool]:
    """Each unbroken run as (time in µs, start sample, stop sample), and whether data are missing.

    Data are missing if ChannelDataTimeStamps lists samples beyond `length`.
    """
    table = small(stream, "ChannelDataTimeStamps")
    if np.ndim(table) != 2 or table.shape[1] != 3 or not len(table):
        table = np.array([[0, 0, length - 1]])
    spans: list[tuple[int, int, int]] = []
    for time, first, last in table.astype(np.int64).tolist():
        stop = min(last + 1, length)
        if not 0 <= first < stop:
            continue
        if spans:
            began, start, end = spans[-1]
            if first == end and abs(began + (end - start) * tick - time) < tick / 2:
                spans[-1] = (began, start, stop)
                continue
        spans.append((time, first, stop))
    return spans, bool(table[:, 2].max() > length)
