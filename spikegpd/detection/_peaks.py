"""From peaks to events: one for each spike, across its lobes and neighbouring channels.

A peak is a row of sample, channel, value and height, the value over the local noise.
An event is two such rows: its largest lobe, and its largest lobe of the other sign or zeros.
"""

from typing import NamedTuple

import numpy as np

from spikegpd._jit import compiled
from spikegpd._types import Array

SAMPLE, CHANNEL, VALUE, HEIGHT = range(4)
#: A spike is timed on a lobe of its channel's usual sign that is at least this share of its largest.
USUAL_LOBE = 0.6
#: Where no sign is usual yet, the earlier of two lobes wins down to this share.
EARLIER_LOBE = 0.8
#: A lower peak has no rebound or ringing that could pass for a spike.
SMALL = 5.0

REBOUND_SHARE, RING_SHARE = 0.85, 0.25
#: A higher peak rings longer: it hides HUGE_SHARE of itself on its own channel, and FAR_SHARE for
#: twice the usual time.
HUGE, HUGE_SHARE, FAR_SHARE = 25.0, 0.4, 0.05
#: A hidden later lobe of this share hides its own rebound, in case it is the true main lobe.
TWIN_SHARE = 0.6


class Reach(NamedTuple):
    """Within how many samples a peak hides smaller ones on neighbouring channels."""

    same: float  # any of its own sign
    opposite: float  # any of the other sign
    own_channel: float  # likewise, on its own channel
    rebound: float  # later ones of the other sign, up to REBOUND_SHARE of its height
    ring: float  # any up to RING_SHARE of its height

    @classmethod
    def at(cls, rate: float) -> "Reach":
        return cls(*(max(ms * rate / 1000, 1.0) for ms in (0.4, 0.9, 1.2, 2.0, 3.0)))


@compiled
def in_time_order(
    found: Array, start: int, length: int, block: int, scale: Array, gains: Array, floor: Array
) -> Array:
    """A scan's peaks as rows in time order. `floor` is blocks x channels, in stored units."""
    place = np.zeros(length + 1, np.int64)
    for i in range(len(found)):
        if abs(found[i, 2]) >= floor[int(found[i, 0]) // block, int(found[i, 1])]:
            place[int(found[i, 0]) + 1] += 1
    for sample in range(length):
        place[sample + 1] += place[sample]
    peaks = np.empty((place[length], 4))
    for i in range(len(found)):
        sample, c = int(found[i, 0]), int(found[i, 1])
        if abs(found[i, 2]) >= floor[sample // block, c]:
            row, value = place[sample], found[i, 2] * gains[c]
            place[sample] += 1
            peaks[row, SAMPLE], peaks[row, CHANNEL], peaks[row, VALUE] = start + sample, c, value
            peaks[row, HEIGHT] = value / (scale[sample // block, c] * abs(gains[c]))
    return peaks


def events(peaks: Array, sites: Array, reach: Reach) -> Array:
    """Group peaks into events. Channels are neighbours where their `sites` lie within 1."""
    size = np.abs(peaks[:, HEIGHT]).astype(np.float32).view(np.int32).astype(np.int64)
    order = np.arange(len(peaks)) - (size << 32)  # largest first, and earlier among equals
    order.sort()
    return _events(peaks, order, sites, reach)


@compiled
def _events(peaks: Array, order: Array, sites: Array, reach: Reach) -> Array:
    n, count = len(peaks), 0
    unseen, kept, hidden, twin = 0, 1, 2, 3
    state, partner = np.zeros(n, np.uint8), np.full(n, -1, np.int64)
    for key in order:
        i = key & 0xFFFFFFFF
        role = state[i]
        if role == hidden:
            continue
        if role == unseen:
            state[i], count = kept, count + 1
        time, height, c = peaks[i, SAMPLE], peaks[i, HEIGHT], int(peaks[i, CHANNEL])
        size = abs(height)
        limit = 2 * reach.ring if size > HUGE else reach.ring if size > SMALL else reach.own_channel
        for direction in range(1 if role == twin else -1, 2, 2):
            j = i + direction
            while 0 <= j < n and abs(peaks[j, SAMPLE] - time) <= limit:
                d = int(peaks[j, CHANNEL])
                dx, dy = sites[c, 0] - sites[d, 0], sites[c, 1] - sites[d, 1]
                if dx * dx + dy * dy <= 1 and sites[c, 2] == sites[d, 2] and state[j] == unseen:
                    lag, other = peaks[j, SAMPLE] - time, abs(peaks[j, HEIGHT])
                    opposite = peaks[j, HEIGHT] * height < 0
                    lobes = reach.own_channel if c == d else reach.opposite
                    if abs(lag) <= (lobes if opposite else reach.same):
                        state[j] = hidden
                        best = abs(peaks[partner[i], HEIGHT]) if partner[i] >= 0 else 0.0
                        if opposite and other > best:
                            partner[i] = j
                    elif size > SMALL:
                        rebounds = opposite and 0 < lag <= reach.rebound
                        share = HUGE_SHARE if size > HUGE and c == d else RING_SHARE
                        share = share if abs(lag) <= reach.ring else FAR_SHARE
                        if other <= (REBOUND_SHARE if rebounds else share) * size:
                            state[j] = hidden
                j += direction
        if role == unseen and partner[i] > i and abs(peaks[partner[i], HEIGHT]) > TWIN_SHARE * size:
            state[partner[i]] = twin
    out, count = np.zeros((count, 2, 4)), 0
    for i in range(n):
        if state[i] == kept:
            for k in range(4):
                out[count, 0, k] = peaks[i, k]
                if partner[i] >= 0:
                    out[count, 1, k] = peaks[partner[i], k]
            count += 1
    return out


@compiled
def spikes(
    found: Array, thresholds: Array, column: int, usual_sign: Array, start: float, stop: float
) -> Array:
    """The lobe that stands for each event beyond `thresholds`, if it lies from start to stop.

    `thresholds` is channels x sides, as magnitudes of the peaks' `column`.
    """
    out, count = np.empty((len(found), 4)), 0
    for i in range(len(found)):
        main, other = found[i, 0], found[i, 1]
        main_passes = abs(main[column]) >= thresholds[int(main[CHANNEL]), int(main[VALUE] > 0)]
        other_passes = abs(other[column]) >= thresholds[int(other[CHANNEL]), int(other[VALUE] > 0)]
        share, usual = abs(other[HEIGHT] / main[HEIGHT]), usual_sign[int(main[CHANNEL])]
        if usual == 0:
            preferred = other[SAMPLE] < main[SAMPLE] and share >= EARLIER_LOBE
        else:
            preferred = usual * other[VALUE] > 0 and share >= USUAL_LOBE
        take_other = share > 0 and other_passes and (preferred or not main_passes)
        lobe = other if take_other else main
        if (main_passes or take_other) and start <= lobe[SAMPLE] < stop:
            for k in range(4):
                out[count, k] = lobe[k]
            count += 1
    return out[:count]
