"""The common median reference."""

from typing import NamedTuple

import numpy as np

from spikegpd._jit import compiled
from spikegpd._medians import select
from spikegpd._types import Array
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

    def removed_from(self, traces: Array, gains: Array) -> Array:
        if self.alignment is not None:
            traces = _aligned(traces, self.alignment)
        for members in self.groups:
            subtract_median_of_others(traces, members, gains)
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
