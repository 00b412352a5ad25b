"""The compiled loops of the circular shift test.

The arguments `cumulative`, `length` and `edge` are the fields of a `Circles`. A stretch is a range
of the window's bins. In a partly masked trial it covers fewer bins of the circle.
"""

import numpy as np

from spikegpd._support.jit import compiled, inner, unsigned
from spikegpd._support.types import Array


@inner
def _count_at_each_shift(cumulative: Array, length: int, width: int, counts: Array) -> None:
    for shift in range(length):
        counts[shift] = cumulative[unsigned(shift + width)] - cumulative[shift]


@inner
def _range_of(counts: Array, length: int) -> tuple[int, int]:
    least = most = counts[0]
    for shift in range(length):
        least, most = min(least, counts[shift]), max(most, counts[shift])
    return least, most


@compiled
def add_moments(
    cumulative: Array,
    length: Array,
    edge: Array,
    start: Array,
    stop: Array,
    mean: Array,
    variance: Array,
) -> None:
    """Add to `mean` and `variance` the moments of each stretch's count under random shifts.

    Counts are summed over trials, each of which is shifted uniformly and independently.
    """
    by_width = np.empty(edge.shape[1])
    for trial in range(len(length)):
        own, bins = cumulative[trial], length[trial]
        for width in range(len(by_width)):
            by_width[width] = -1.0  # not yet known
        for stretch in range(len(start)):
            width = edge[trial, stop[stretch]] - edge[trial, start[stretch]]
            expected = own[bins] * width / bins
            if by_width[width] < 0:
                squares = 0
                for shift in range(bins):
                    count = own[unsigned(shift + width)] - own[shift]
                    squares += count * count
                by_width[width] = max(squares / bins - expected * expected, 0.0)
            mean[stretch] += expected
            variance[stretch] += by_width[width]


@compiled
def add_cumulants(
    cumulative: Array,
    length: Array,
    edge: Array,
    start: Array,
    stop: Array,
    tilt: Array,
    cumulant: Array,
) -> None:
    """Add to `cumulant`, stretches x tilts, the cumulant generating function of each count.

    That is log E[exp(tilt x count)], when each trial is shifted uniformly and independently.
    """
    counts = np.empty(cumulative.shape[1], np.int32)
    by_width = np.empty((edge.shape[1], tilt.shape[1]))
    made_for = np.empty(edge.shape[1])  # for each width, the first tilt of its cached row
    for trial in range(len(length)):
        own, bins = cumulative[trial], length[trial]
        shifts_with = np.empty(own[bins] + 1, np.int32)
        for width in range(len(made_for)):
            made_for[width] = np.nan
        for stretch in range(len(start)):
            width = edge[trial, stop[stretch]] - edge[trial, start[stretch]]
            if made_for[width] != tilt[stretch, 0]:
                made_for[width] = tilt[stretch, 0]
                _count_at_each_shift(own, bins, width, counts)
                least, most = _range_of(counts, bins)
                for count in range(least, most + 1):
                    shifts_with[count] = 0
                for shift in range(bins):
                    shifts_with[unsigned(counts[shift])] += 1
                for k in range(tilt.shape[1]):
                    top = max(tilt[stretch, k] * least, tilt[stretch, k] * most)
                    total = 0.0
                    for count in range(least, most + 1):
                        total += shifts_with[count] * np.exp(tilt[stretch, k] * count - top)
                    by_width[width, k] = top + np.log(total / bins)
            for k in range(tilt.shape[1]):
                cumulant[stretch, k] += by_width[width, k]


@compiled
def draw_tilted_shifts(
    cumulative: Array,
    length: Array,
    edge: Array,
    start: Array,
    stop: Array,
    tilt: Array,
    uniform: Array,
    shifts: Array,
) -> None:
    """Fill `shifts`, draws x trials, with shifts from an exponentially tilted distribution.

    A shift's probability is proportional to exp(tilt x the count that it brings into the stretch),
    and is sampled by inverting the cdf at `uniform`. Each draw has its own stretch and tilt. The
    loop is fastest when consecutive draws have the same width and tilt.
    """
    counts, running = np.empty(cumulative.shape[1], np.int32), np.empty(cumulative.shape[1])
    for trial in range(len(length)):
        own, bins = cumulative[trial], length[trial]
        weight = np.empty(own[bins] + 1)
        last_width, last_tilt = -1, 0.0
        for draw in range(len(start)):
            width = edge[trial, stop[draw]] - edge[trial, start[draw]]
            if width != last_width or tilt[draw] != last_tilt:
                last_width, last_tilt = width, tilt[draw]
                _count_at_each_shift(own, bins, width, counts)
                least, most = _range_of(counts, bins)
                top = max(tilt[draw] * least, tilt[draw] * most)
                for count in range(least, most + 1):
                    weight[count] = np.exp(tilt[draw] * count - top)
                total = 0.0
                for shift in range(bins):
                    total += weight[unsigned(counts[shift])]
                    running[shift] = total
            target, low, high = uniform[draw, trial] * running[bins - 1], 0, bins - 1
            while low < high:
                middle = (low + high) // 2
                low, high = (low, middle) if running[middle] > target else (middle + 1, high)
            shifts[draw, trial] = (low - edge[trial, start[draw]]) % bins


@compiled
def add_shifted_trials(
    cumulative: Array, length: Array, edge: Array, shifts: Array, pooled: Array
) -> None:
    """Add the shifted trials' cumulative counts to `pooled`, draws x the window's bin edges."""
    n_edges = edge.shape[1]
    for trial in range(len(length)):
        is_whole = edge[trial, n_edges - 1] == n_edges - 1
        for draw in range(len(shifts)):
            shifted, total = cumulative[trial, shifts[draw, trial] :], pooled[draw]
            if is_whole:  # unmasked: the same sum, in a form that the compiler vectorises
                for k in range(n_edges):
                    total[k] += shifted[k]
            else:
                for k in range(n_edges):
                    total[k] += shifted[unsigned(edge[trial, k])]
