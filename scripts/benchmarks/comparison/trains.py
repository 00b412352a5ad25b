"""How well two sets of spike trains agree. Times are in seconds."""

import numpy as np
from scipy.optimize import linear_sum_assignment

import spikegpd

#: How far off a constant lag may be, and a spike from it
LOBES, TOLERANCE = 0.0025, 0.0005


def trains_of(found: spikegpd.Sorting) -> list[np.ndarray]:
    return [found.time[found.unit == u] for u in range(found.n_units)]


def shared_spikes(a: np.ndarray, b: np.ndarray) -> int:
    """Those at the commonest lag, since any lobe may time a unit."""
    if not len(a) or not len(b):
        return 0
    after = b.searchsorted(a).clip(0, len(b) - 1)
    lags = np.stack([b[after] - a, b[(after - 1).clip(0)] - a])
    lags = lags[np.abs(lags).argmin(axis=0), np.arange(len(a))]
    lags = np.sort(lags[np.abs(lags) < LOBES])
    most = (lags.searchsorted(lags + 2 * TOLERANCE) - np.arange(len(lags))).max(initial=0)
    return min(int(most), len(b))


def agreement(truth: list[np.ndarray], found: list[np.ndarray]) -> np.ndarray:
    """True x found: hits / (hits + misses + false spikes)."""
    hits = np.array([[shared_spikes(a, b) for b in found] for a in truth]).reshape(
        len(truth), len(found)
    )
    return hits / (np.add.outer([len(a) for a in truth], [len(b) for b in found]) - hits).clip(1)


def paired(table: np.ndarray) -> np.ndarray:
    """Each row's agreement with a column of its own."""
    rows, columns = linear_sum_assignment(-table)
    scores = np.zeros(len(table))
    scores[rows] = table[rows, columns]
    return scores
