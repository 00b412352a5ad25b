"""Order statistics of short rows, inside compiled loops."""

from functools import cache

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import brief, inner
from spikegpd._support.simd import LANES
from spikegpd._support.types import Array


@inner
def select(values: Array, n: int, k: int) -> float:
    """The k-th smallest of the first n values, which it reorders."""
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


@brief
def column_medians(table: Array) -> Array:
    """As np.nanmedian along the rows, but quick on small tables and quiet on empty columns."""
    medians, values = np.empty(table.shape[1]), np.empty(len(table), np.float32)
    for c in range(table.shape[1]):
        n = 0
        for row in range(len(table)):
            values[n] = table[row, c]
            n += table[row, c] == table[row, c]
        medians[c] = median(values, n)
    return medians


@cache
def sorting_network(n: int) -> Array:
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
def sort_lanes(table: Array, network: Array) -> None:
    """Sort each lane of rows x lanes, which hold no NaN. It takes no branch, unlike `select`."""
    for k in range(len(network)):
        low, high = network[k, 0] * LANES, network[k, 1] * LANES
        one, other = simd.load(table, low), simd.load(table, high)
        simd.store(table, low, simd.minimum(one, other))
        simd.store(table, high, simd.maximum(one, other))
