"""The templates' cross-correlations: what a spike of one adds to the scores of another."""

import numpy as np
from scipy.sparse import csr_array

from spikegpd._support.jit import borrowed, compiled, unsigned
from spikegpd._support.simd import LANES
from spikegpd._support.types import Bools, Floats, Ints
from spikegpd.sorting.matching._factors import Factors
from spikegpd.sorting.matching._parameters import MATCHING
from spikegpd.sorting.matching._state import PHASES, Overlaps
from spikegpd.sorting.model import HALF, read_shifted, weighted_sums

#: Zeros on each side of a row of products, into which interpolation reaches
PAD = 2 * HALF


def overlaps(factors: Factors, energy: Floats) -> Overlaps:
    """Tabulate the cross-correlations of the templates, for the pairs and lags that matter."""
    reach, norms = factors.time.shape[2] + HALF, np.sqrt(energy)
    pairs = _possible_pairs(factors, norms)
    products = np.empty((len(pairs), 2 * reach + 1), np.float32)
    _products(factors, pairs, int(factors.channels.max()) + 1, products)
    one, other = pairs.T
    largest = np.maximum(products.max(axis=1), -products.min(axis=1)) / np.minimum(
        norms[one], norms[other]
    )
    kept = (largest > MATCHING.min_overlap_sd) | (one == other)

    # The cross-correlation of (v, u) is that of (u, v) reversed in lag.
    forward, backward = np.flatnonzero(kept), np.flatnonzero(kept & (one != other))
    ours, theirs = np.r_[one[forward], other[backward]], np.r_[other[forward], one[backward]]
    order = np.lexsort((theirs, ours))
    least = MATCHING.negligible_overlap_sd * norms[theirs[order]]
    rows, reverse = np.r_[forward, backward][order], order >= len(forward)
    firsts, counts = _spans(products, rows, reverse, least)
    sizes = (PHASES + 1) * counts
    table = Overlaps(
        starts=ours[order].searchsorted(np.arange(len(energy) + 1)),
        others=theirs[order],
        first_lags=firsts - reach,
        n_lags=counts,
        offsets=sizes.cumsum() - sizes,
        # Allocated here, because NumPy asks for huge memory pages and numba does not
        values=np.empty(sizes.sum(), np.float32),
        reach=reach,
    )
    _fill_phases(products, rows, reverse, table)
    return table


def _possible_pairs(factors: Factors, norms: Floats) -> Ints:
    """The pairs of templates that may interact, each listed once.

    At any lag, the product of two templates is at most that of their norms on each channel, summed
    over the channels.
    """
    on_channels = np.linalg.norm(factors.space, axis=1) + 1e-6
    starts = np.arange(len(norms) + 1) * on_channels.shape[1]
    sizes = csr_array((on_channels.ravel(), factors.channels.ravel(), starts))
    bounds = (sizes @ sizes.T).tocoo()
    one, other = bounds.row, bounds.col
    large = bounds.data > MATCHING.min_overlap_sd * np.minimum(norms[one], norms[other])
    return np.asarray(np.column_stack([one, other])[large & (one < other) | (one == other)], int)


@compiled
def _products(factors: Factors, pairs: Ints, n_channels: int, out: Floats) -> None:
    """Fill `out` with the cross-correlations, as pairs x lags with lag 0 in the middle."""
    (_, most, length), space, time = factors.time.shape, factors.space, factors.time
    reach = length + HALF
    room = length + 2 * reach
    patterns, held = np.zeros((n_channels, most), np.float32), -1
    mixed, mixing = np.zeros(most * room, np.float32), np.empty(most, np.float32)
    lags, taps = np.empty(most * length, np.int64), np.empty(most * length, np.float32)
    rows = np.empty(most, np.int64)
    for r in range(most):
        rows[r] = r * length
    for p in range(len(pairs)):
        u, v, n_taps = pairs[p, 0], pairs[p, 1], 0
        if u != held:
            for c in range(space.shape[2] if held >= 0 else 0):
                patterns[factors.channels[held, c]] = 0
            for c in range(space.shape[2]):
                for r in range(most):
                    patterns[factors.channels[u, c], r] += space[u, r, c]
            held = u
        for s in range(factors.rank[v]):
            mixing[:] = 0
            for c in range(space.shape[2]):
                for r in range(factors.rank[u] if space[v, s, c] else 0):
                    mixing[r] += patterns[factors.channels[v, c], r] * space[v, s, c]
            target = mixed[s * room + reach :][:length]
            weighted_sums(
                time.reshape(-1), u * most * length, rows[: factors.rank[u]], mixing, target
            )
            for lag in range(length):
                lags[n_taps], taps[n_taps] = s * room + lag, time[v, s, lag]
                n_taps += taps[n_taps] != 0
        weighted_sums(mixed, 0, lags[:n_taps], taps, out[p])


@compiled
def _spans(products: Floats, rows: Ints, reverse: Bools, least: Floats) -> tuple[Ints, Ints]:
    """For some rows of `products`, the start and length of the range of lags that reach `least`.

    The length is a whole number of SIMD vectors.
    """
    n = products.shape[1] - 1
    firsts, counts = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    for k in range(len(rows)):
        row, low, high = products[rows[k]], 0, n
        while low < high and abs(row[low]) < least[k]:
            low += 1
        while low < high and abs(row[high]) < least[k]:
            high -= 1
        if reverse[k]:
            low, high = n - high, n - low
        counts[k] = min(high - low + 1 + LANES, n) // LANES * LANES
        firsts[k] = min(low, n - counts[k])
    return firsts, counts


@compiled
def _fill_phases(products: Floats, rows: Ints, reverse: Bools, table: Overlaps) -> None:
    products, table = borrowed((products, table))
    n = products.shape[1] - 1
    padded = np.zeros(n + 1 + 2 * PAD, np.float32)
    for k in range(len(rows)):
        row, first, count = products[rows[k]], table.first_lags[k] + table.reach, table.n_lags[k]
        for i in range(max(first - PAD, 0), min(first + count + PAD, n + 1)):
            padded[unsigned(PAD + i)] = row[unsigned(n - i if reverse[k] else i)]
        for phase in range(PHASES + 1):
            target = table.values[table.offsets[k] + phase * count :][:count]
            read_shifted(padded, PAD + first - phase / PHASES, target)
