"""Order statistics of short rows, inside compiled loops."""

from functools import cache

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import brief, inner
from spikegpd._support.simd import LANES
from spikegpd._support.types import Array, Float32s, Float64s, Int32s


@inner
def select(values: Array, n: int, k: int) -> float:
    """The k-th smallest of the first n values, by Hoare's quickselect, which reorders them."""
    low, high = 0, n - 1
    while low < high:
        pivot, i, j = values[k], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < k:
            low = i
        if k < i:
            high = j
    return float(values[k])


@inner
def median(values: Array, n: int) -> float:
    """The median of the first n values, which it reorders, and NaN if there are none."""
    return 0.5 * (select(values, n, n // 2) + select(values, n, (n - 1) // 2)) if n else np.nan


@inner
def median_of_numbers(values: Float32s, scratch: Float32s) -> float:
    """The median of the values that are not NaN, which it copies to `scratch`."""
    n = 0
    for value in values:
        scratch[n] = value
        n += value == value  # false for NaN
    return median(scratch, n)


def column_medians(table: Array) -> Float64s:
    """As np.nanmedian along axis 0, but quick on small tables and quiet on empty columns."""
    medians = np.empty(table.shape[1])
    _column_medians(
        np.ascontiguousarray(table, np.float32), np.empty(len(table), np.float32), medians
    )
    return medians


@brief
def _column_medians(table: Float32s, values: Float32s, medians: Float64s) -> None:
    for column in range(table.shape[1]):
        medians[column] = median_of_numbers(table[:, column], values)


@cache
def sorting_network(n: int) -> Int32s:
    """The pairs of rows whose exchange, in this order, sorts n rows: Batcher's odd-even merge sort."""
    pairs = [
        (low, low + gap)
        for run in (1 << k for k in range((n - 1).bit_length()))
        for gap in (run >> k for k in range(run.bit_length()))
        for start in range(gap % run, n - gap, 2 * gap)
        for low in range(start, min(start + gap, n - gap))
        if low // (2 * run) == (low + gap) // (2 * run)
    ]
    return np.array(pairs, np.int32).reshape(-1, 2)


@inner
def sort_lanes(table: Float32s, network: Int32s) -> None:
    """Sort each lane of a table of rows x lanes that holds no NaN, without any branch."""
    for k in range(len(network)):
        low, high = network[k, 0] * LANES, network[k, 1] * LANES
        one, other = simd.load(table, low), simd.load(table, high)
        simd.store(table, low, simd.minimum(one, other))
        simd.store(table, high, simd.maximum(one, other))
