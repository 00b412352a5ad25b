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


@compiled
def subtract_median_of_others(traces: Array, members: Array, gains: Array) -> None:
    """Take from each member the median of the others, skipping NaN.

    With its own sample in the median, a channel's noise would be far from Gaussian in a small group.
    """
    values = np.empty(len(members), np.float32)
    for row in traces:
        n = 0
        for c in members:
            values[n] = row[c] * gains[c]
            n += row[c] == row[c]
        if n >= 3:
            low, middle = select(values, n, n // 2 - 1), select(values, n, n // 2)
            high = select(values, n, n // 2 + 1) if n % 2 else middle
            for c in members:
                own = np.float32(row[c] * gains[c])
                below, above = middle if own <= low else low, middle if own >= high else high
                others = 0.5 * (below + above) if n % 2 else below
                row[c] -= others / gains[c]
