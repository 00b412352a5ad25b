"""The compiled parts of the median reference. Traces are samples x channels, in stored units."""

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import compiled, unsigned
from spikegpd._support.medians import sort_lanes
from spikegpd._support.simd import LANES
from spikegpd._support.types import Float32s, Float64s, Int32s, Int64s
from spikegpd.preprocessing._parameters import PREPROCESSING


@compiled
def aligned(traces: Float32s, weights: Float32s) -> Float32s:
    """Interpolate each channel with its own weights. A sample beside a mask or an end is kept."""
    out, n_taps = traces.copy(), PREPROCESSING.n_alignment_taps
    for row in range(n_taps // 2, len(traces) - n_taps // 2):
        for channel in range(traces.shape[1]):
            value = np.float32(0)
            for tap in range(n_taps):
                value += weights[tap, channel] * traces[row + tap - n_taps // 2, channel]
            out[row, channel] = value if value == value else traces[row, channel]
    return out


@compiled
def subtract_median_of_others(
    traces: Float32s, members: Int64s, gains: Float64s, network: Int32s
) -> None:
    """Subtract from each member the median of the others, skipping NaN.

    With its own sample in the median, a channel's noise would be far from Gaussian in a small group.
    Here the lanes hold eight successive samples, and `network` sorts the members.
    """
    values, table = np.zeros((2, len(members), LANES), np.float32)
    around = np.empty((4, LANES), np.float32)
    zero, one, endless = simd.splat(0), simd.splat(1), simd.splat(np.inf)
    for start in range(0, len(traces), LANES):
        rows, count = traces[start : start + LANES], zero
        for k in range(len(members)):
            channel = unsigned(members[k])
            for lane in range(len(rows)):
                values[k, lane] = rows[lane, channel] * gains[channel]
        for k in range(len(members)):
            own = simd.load(values, k * LANES)
            simd.store(table, k * LANES, simd.smaller(own, endless))
            count = count + simd.if_less(own, endless, one, zero)
        sort_lanes(table, network)
        # The median of the others is always made of the three values around the middle.
        simd.store(around, 0, count)
        for lane in range(LANES):
            n = int(around[0, lane])
            for k in range(3):
                row = n // 2 + min(k - 1, n % 2)
                around[k, lane] = (
                    table[row, lane] if n >= PREPROCESSING.min_reference_channels else 0
                )
            around[3, lane] = n % 2
        low, middle = simd.load(around, 0), simd.load(around, LANES)
        high, is_odd = simd.load(around, 2 * LANES), simd.load(around, 3 * LANES)
        for k in range(len(members)):
            own = simd.load(values, k * LANES)
            below = simd.if_less(low, own, low, middle)
            above = simd.if_less(own, high, high, middle)
            others = simd.if_zero(is_odd, below, simd.splat(0.5) * (below + above))
            simd.store(table, k * LANES, others * simd.splat(1 / gains[members[k]]))
        for k in range(len(members)):
            channel = unsigned(members[k])
            for lane in range(len(rows)):
                rows[lane, channel] -= table[k, lane]
