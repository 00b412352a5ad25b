"""Small array operations that several packages share."""

from collections.abc import Sequence

import numpy as np

from spikegpd._support.types import Array, Records


def nan_median(values: Array) -> Array:
    """The median along the first axis that skips NaN, and is NaN where nothing is left."""
    if not len(values):
        return np.full(values.shape[1:], np.nan)
    count = (~np.isnan(values)).sum(axis=0)
    middle = np.stack([(count - 1) // 2, count // 2])
    median: Array = np.take_along_axis(np.sort(values, axis=0), middle, 0).mean(0, np.float64)
    return median


def members(label: Array, count: int) -> list[Array]:
    """For each label from 0 up to `count`, the indices that have it, in order."""
    narrow = np.min_scalar_type(-count - 1)  # sorts in linear time
    order = np.argsort(label.clip(-1, count).astype(narrow), kind="stable")
    edges = np.searchsorted(label[order].clip(-1, count), np.arange(count + 1))
    return [order[edges[i] : edges[i + 1]] for i in range(count)]


def copied_records(records: Records) -> Records:
    """As `copy` of contiguous records, which would copy field by field."""
    return np.frombuffer(bytearray(records.tobytes()), records.dtype).reshape(records.shape)


def joined_records(parts: Sequence[Records]) -> Records:
    """As np.concatenate of contiguous records of one dtype, which would copy field by field."""
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
