"""From peaks to events: one for each spike, across its lobes and neighbouring channels."""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._jit import compiled, inner
from spikegpd._types import Array
from spikegpd.calibration import CHANNEL, EARLIER_LOBE, FLOOR, HEIGHT, QUIET, SAMPLE, VALUE

#: A spike is timed on a lobe of its channel's usual sign that is at least this share of its largest.
USUAL_LOBE = 0.6
#: A lower peak has no rebound or ringing that could pass for a spike.
SMALL = 5.0
UNSEEN, KEPT, HIDDEN, TWIN = range(4)

REBOUND_SHARE, RING_SHARE = 0.85, 0.25
#: The filter gives a broad spike an early lobe of the other sign, and rings for half as long again.
LEAD_SHARE, LATE_SHARE = 0.7, 0.2
#: A higher peak rings more: it hides HUGE_SHARE of itself on its own channel. Any peak hides
#: FAR_SHARE of itself for twice the usual time.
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
def scaled(found: Array, start: int, block: int, scale: Array, gains: Array, floor: Array) -> Array:
    """A scan's peaks as rows, from `floor` up, which is blocks x channels in stored units."""
    peaks, n = np.empty((len(found), 4)), 0
    for i in range(len(found)):
        b, c, value = int((found[i, 0] + 0.5) / block), int(found[i, 1]), found[i, 2]
        peaks[n, SAMPLE], peaks[n, CHANNEL], peaks[n, VALUE] = (
            start + found[i, 0],
            c,
            value * gains[c],
        )
        peaks[n, HEIGHT] = value / math.copysign(scale[b, c], gains[c])
        n += abs(value) >= floor[b, c]
    return peaks[:n]


@inner
def _counting_sort(keys: Array, items: Array, starts: Array, out: Array) -> None:
    """Put `items` into `out`, stably by their keys. `starts` receives where each key starts."""
    for key in range(len(starts)):
        starts[key] = 0
    for key in keys:
        starts[key + 2] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for i in range(len(keys)):
        place = starts[keys[i] + 1]
        out[place], starts[keys[i] + 1] = items[i], place + 1


@inner
def _rank(bits: int) -> int:
    """From a float32's bits, 16 bits that fall as its size rises, in steps of one in 4,000."""
    return 0xFFFF - (min(max((bits & 0x7FFFFFFF) - (127 << 23), 0), (1 << 27) - 1) >> 11)


@inner
def _hides(reach: Reach, height: float, other: float, lag: float, own_channel: bool) -> int:
    """Whether a peak leaves a smaller one (0), hides it (1), or takes it as its other lobe (2)."""
    opposite, size = other * height < 0, abs(height)
    if abs(lag) <= (
        reach.same if not opposite else reach.own_channel if own_channel else reach.opposite
    ):
        return 2 if opposite else 1
    share = 0.0
    if opposite and 0 < lag <= reach.rebound:
        share = REBOUND_SHARE
    elif opposite and -reach.rebound <= lag < 0:
        share = LEAD_SHARE
    elif abs(lag) <= reach.ring:
        share = HUGE_SHARE if size > HUGE and own_channel else RING_SHARE
    elif abs(lag) <= 2 * reach.ring:
        share = LATE_SHARE if 0 < lag <= 1.5 * reach.ring else FAR_SHARE
    return int(size > SMALL and abs(other) <= share * size)


class _Filed(NamedTuple):
    """Peaks in cells of time and zone, so that each meets only those that are near."""

    times: Array
    channels: Array
    heights: Array
    state: Array
    partner: Array
    cells: Array
    n_zones: int
    n_bins: int
    width: int


@inner
def _hide_smaller(i: int, filed: _Filed, sites: Array, zones: Array, reach: Reach) -> None:
    """Let a peak hide the smaller ones around it."""
    times, channels, heights, state, partner, cells, n_zones, n_bins, width = filed
    c, time, height, role = channels[i], times[i], heights[i], state[i]
    x, y, group, size, best = sites[c, 0], sites[c, 1], sites[c, 2], abs(height), -1
    limit = reach.rebound if size > SMALL else reach.own_channel
    for share, distance in ((RING_SHARE, 1.0), (LATE_SHARE, 1.5), (FAR_SHARE, 2.0)):
        if share * size >= FLOOR:  # else nothing that it could hide there is listed
            limit = distance * reach.ring
    earliest = time if role == TWIN else max(time - limit, 0)
    state[i] = KEPT if role == UNSEEN else HIDDEN
    for time_bin in range(int(earliest / width), min(int((time + limit) / width) + 1, n_bins)):
        at = time_bin * n_zones
        for j in range(cells[at + zones[c, 1]], cells[at + zones[c, 2] + 1]):
            d = channels[j]
            near = ((x - sites[d, 0]) ** 2 + (y - sites[d, 1]) ** 2 <= 1) & (group == sites[d, 2])
            if near & (state[j] == UNSEEN) & (times[j] >= earliest):
                verdict = _hides(reach, height, heights[j], times[j] - time, c == d)
                state[j] = HIDDEN if verdict else UNSEEN
                if verdict == 2 and (best < 0 or abs(heights[j]) > abs(heights[best])):
                    best = j
    partner[i] = best
    if (
        role == UNSEEN
        and best >= 0
        and times[best] > time
        and abs(heights[best]) > TWIN_SHARE * size
    ):
        state[best] = TWIN


@compiled
def events(peaks: Array, sites: Array, zones: Array, reach: Reach) -> Array:
    """Group peaks into events, from the largest down. `sites` and `zones` are a Layout's."""
    n, n_zones, width = len(peaks), 1, int(reach.own_channel) + 1
    first, last = math.inf, 0.0
    for i in range(n):
        first, last = min(first, peaks[i, SAMPLE]), max(last, peaks[i, SAMPLE])
    for c in range(len(zones)):
        n_zones = max(n_zones, zones[c, 0] + 1)
    origin = int(first) // width * width if n else 0
    n_bins = (int(last) - origin) // width + 1
    memory, heights = np.empty((9, max(n, 258)), np.int32), np.empty(n, np.float32)
    keys, items, rows, order, partner = memory[0][:n], memory[1], memory[2], memory[3], memory[4]
    coarse, fine, bits = memory[5][:258], memory[6][:258], heights.view(np.int32)
    state, cells = np.zeros(n, np.uint8), np.empty(n_bins * n_zones + 2, np.int32)
    filed = _Filed(memory[7], memory[8], heights, state, partner, cells, n_zones, n_bins, width)
    for i in range(n):
        time_bin = int((peaks[i, SAMPLE] - origin + 0.5) * (1 / width))
        keys[i], items[i] = time_bin * n_zones + zones[int(peaks[i, CHANNEL]), 0], i
    _counting_sort(keys, items, cells, rows)
    for i in range(n):
        filed.times[i], filed.channels[i] = peaks[rows[i], SAMPLE] - origin, peaks[rows[i], CHANNEL]
        heights[i], partner[i] = peaks[rows[i], HEIGHT], -1
        keys[i] = _rank(bits[i]) >> 8
    # Most peaks are hidden before their turn comes, so only the rest of a band is put in order.
    _counting_sort(keys, items, coarse, order)
    for band in range(256):
        members, count = order[coarse[band] : coarse[band + 1]], 0
        for i in members:
            keys[count], items[count] = _rank(bits[i]) & 255, i
            count += (state[i] != HIDDEN) & (abs(heights[i]) >= QUIET)
        if count:
            _counting_sort(keys[:count], items, fine, members)
            for k in range(count):
                if state[members[k]] != HIDDEN:
                    _hide_smaller(members[k], filed, sites, zones, reach)
    count = 0
    for i in range(n):
        items[count] = i
        count += state[i] <= KEPT
    out = np.zeros((count, 2, 4))
    for event in range(count):
        i = items[event]
        for k in range(4):
            out[event, 0, k] = peaks[rows[i], k]
        for k in range(4 if partner[i] >= 0 else 0):
            out[event, 1, k] = peaks[rows[partner[i]], k]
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
