"""The common median reference."""

from typing import NamedTuple

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import compiled, unsigned
from spikegpd._support.medians import sort_lanes, sorting_network
from spikegpd._support.simd import LANES
from spikegpd._support.types import Array
from spikegpd.errors import warn
from spikegpd.preprocessing._neighbours import numbered
from spikegpd.readers import Recording

#: A median needs the first number of channels, and spares shared spikes from the second on.
MIN_FOR_MEDIAN, ENOUGH_FOR_MEDIAN = 3, 8
#: Interpolation on so many samples errs by under 1% up to a fifth of the rate.
TAPS = 8


def _sharing(recording: Recording, groups: Array) -> list[Array]:
    """Channels in no group share a median with all others of their unit."""
    alone = np.bincount(groups)[groups] == 1
    labels = np.where(alone, -1 - numbered(recording.channel_units), groups)
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


class Reference(NamedTuple):
    #: The channels that share each median
    groups: list[Array]
    #: Taps x channels that bring the channels to the same instants, if they are sampled in turn
    alignment: Array | None

    @classmethod
    def of(cls, recording: Recording, groups: Array) -> "Reference":
        """`groups` has the number of each channel's group."""
        sharing = [own for own in _sharing(recording, groups) if len(own) >= MIN_FOR_MEDIAN]
        shifts = recording._sample_shifts
        return cls(sharing, _delaying(shifts) if shifts.any() else None)

    def needed_for(self, channels: Array) -> tuple[Array, "Reference"]:
        """These channels and those in their medians, and the reference among those alone."""
        groups = [members for members in self.groups if np.isin(members, channels).any()]
        needed = np.unique(np.concatenate([channels, *groups]))
        alignment = None if self.alignment is None else self.alignment[:, needed].copy()
        return needed, Reference([needed.searchsorted(members) for members in groups], alignment)

    def removed_from(self, traces: Array, gains: Array) -> Array:
        if self.alignment is not None:
            traces = _aligned(traces, self.alignment)
        for members in self.groups:
            _subtract_median_of_others(traces, members, gains, sorting_network(len(members)))
        return traces


def _delaying(shifts: Array) -> Array:
    """Lagrange's weights for the value so many samples earlier."""
    lags = np.arange(TAPS) - TAPS // 2
    weights = [
        np.prod([(-shifts - other) / (lag - other) for other in lags if other != lag], axis=0)
        for lag in lags
    ]
    return np.array(weights, np.float32)


@compiled
def _aligned(traces: Array, weights: Array) -> Array:
    """A sample beside a mask or an end stays as it is."""
    out = traces.copy()
    for row in range(TAPS // 2, len(traces) - TAPS // 2):
        for c in range(traces.shape[1]):
            value = np.float32(0)
            for tap in range(TAPS):
                value += weights[tap, c] * traces[row + tap - TAPS // 2, c]
            out[row, c] = value if value == value else traces[row, c]
    return out


def warn_of_small_groups(recording: Recording, groups: Array, record: list[str]) -> None:
    if (fewest := min(map(len, _sharing(recording, groups)))) < ENOUGH_FOR_MEDIAN:
        warn(
            f"A median reference on a group of only {fewest} shrinks the spikes that several of its "
            f"channels see; groups under {MIN_FOR_MEDIAN} are left as they are. It suits "
            f"{ENOUGH_FOR_MEDIAN} channels or more.",
            record,
        )


@compiled
def _subtract_median_of_others(traces: Array, members: Array, gains: Array, network: Array) -> None:
    """Take from each member the median of the others, skipping NaN. Lanes hold successive samples.

    With its own sample in the median, a channel's noise would be far from Gaussian in a small group.
    """
    values, table = np.zeros((2, len(members), LANES), np.float32)
    around = np.empty((4, LANES), np.float32)
    zero, one, endless = simd.splat(0), simd.splat(1), simd.splat(np.inf)
    for start in range(0, len(traces), LANES):
        rows, count = traces[start : start + LANES], zero
        for k in range(len(members)):
            c = unsigned(members[k])
            for lane in range(len(rows)):
                values[k, lane] = rows[lane, c] * gains[c]
        for k in range(len(members)):
            own = simd.load(values, k * LANES)
            simd.store(table, k * LANES, simd.smaller(own, endless))
            count = count + simd.if_less(own, endless, one, zero)
        sort_lanes(table, network)
        simd.store(around, 0, count)
        for lane in range(
            LANES
        ):  # the values around the middle, of which the others' median is made
            n = int(around[0, lane])
            for k in range(3):
                row = n // 2 + min(k - 1, n % 2)
                around[k, lane] = table[row, lane] if n >= MIN_FOR_MEDIAN else 0
            around[3, lane] = n % 2
        low, middle = simd.load(around, 0), simd.load(around, LANES)
        high, is_odd = simd.load(around, 2 * LANES), simd.load(around, 3 * LANES)
        for k in range(len(members)):
            own = simd.load(values, k * LANES)
            below, above = (
                simd.if_less(low, own, low, middle),
                simd.if_less(own, high, high, middle),
            )
            others = simd.if_zero(is_odd, below, simd.splat(0.5) * (below + above))
            simd.store(table, k * LANES, others * simd.splat(1 / gains[members[k]]))
        for k in range(len(members)):
            c = unsigned(members[k])
            for lane in range(len(rows)):
                rows[lane, c] -= table[k, lane]
