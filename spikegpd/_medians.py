"""Order statistics of short rows, inside compiled loops."""

import numpy as np

from spikegpd._jit import compiled, inner
from spikegpd._types import Array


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


@compiled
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
