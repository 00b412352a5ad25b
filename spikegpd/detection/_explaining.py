"""Taking an event's footprint from the smaller peaks around it.

Which peaks it touches is hard to foresee, so they are listed and sifted without branches first.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spikegpd._support.jit import inlined, unsigned
from spikegpd._support.types import Array
from spikegpd.calibration import HOME, TOP
from spikegpd.detection._envelope import LOBES, NEXT_LOBE, SAME_LOBE, Scales, envelope, reach_of
from spikegpd.detection._footprint_loops import (
    ALIKE,
    CENTRE,
    DISTANCE,
    ENVELOPE_LIMIT,
    ESTABLISHED,
    NOISE_LIMIT,
    SERVES,
    SIZE,
    SLOT,
    WIDTH,
    Footprints,
)
from spikegpd.detection._stretch import (
    Neighbourhood,
    Stretch,
    peaks_between,
)

#: From this height on, peaks are taken in order and their lobes are measured.
MEASURED = 3.75
#: The ringing is told from its values this share of its period to each side, whose sum times
#: SLOW_GAIN gives the value between them.
SLOW_SPAN = 0.125
SLOW_GAIN = 0.5 / math.cos(2 * math.pi * SLOW_SPAN)
#: With a footprint, this share of the spans SAME_LOBE and NEXT_LOBE goes to an event unexamined.
KNOWN_SHARE = 0.6
#: The delays of different axons on one nerve differ by about this share.
DELAY_ERROR = 0.15
#: A spike can differ from its footprint by this share of the footprint's value,
LOBE_ERROR = 0.3
#: by this share of the envelope, or more if it is a poor match,
ENVELOPE_ERROR = 0.05
#: and in time by these shares of the lag and of the half-width.
LAG_ERROR, CENTRE_ERROR = 0.04, 0.2
#: A peak near an event: its index, and its tile among the event's. Then its distance in samples from
#: the event's main lobe, and the envelope there.
NEARBY = np.dtype([("peak", "u4"), ("tile", "u4"), ("apart", "f8"), ("bound", "f8")])


class Signs(NamedTuple):
    """Each channel's usual sign, or 0, and the factor on the rank of a peak that has it."""

    usual: Array
    bonus: float


@inlined
def rank_of(signs: Signs, peak: Any, height: float) -> float:
    return height * (signs.bonus if signs.usual[unsigned(peak.channel)] * peak.height > 0 else 1.0)


@inlined
def _lobe_value(waveforms: Array, place: int, k: int, lane: int, row: float) -> float:
    at = min(max(row, 0.0), waveforms.shape[2] - 1.001)
    early = waveforms[unsigned(place), k, unsigned(int(at)), unsigned(lane)]
    late = waveforms[unsigned(place), k, unsigned(int(at) + 1), unsigned(lane)]
    return float(early + (at - int(at)) * (late - early))


@inlined
def _list_nearby(
    stretch: Stretch,
    near: Neighbourhood,
    c: int,
    centre: float,
    around: float,
    own: int,
    out: Array,
) -> int:
    """The other peaks on the neighbours of channel c of which something is left."""
    n, furthest = 0, around + DELAY_ERROR * near.longest[c]
    first, last = math.floor(centre - furthest), math.ceil(centre + furthest)
    for k in range(near.tiles.shape[1]):
        tile, lanes = near.tiles[c, k], near.lanes[c, k]
        if tile < 0:
            break
        for j in peaks_between(stretch, tile, centre - around, centre + around):
            peak, entry = stretch.peaks[unsigned(j)], out[unsigned(n)]
            entry.peak, entry.tile = j, k
            within = (peak.position >= first) & (peak.position <= last)
            n += lanes >> (peak.channel & 7) & within & (j != own) & (peak.left != 0)
    return n


@inlined
def explain(
    stretch: Stretch,
    near: Neighbourhood,
    scales: Scales,
    known: Footprints,
    signs: Signs,
    event: Array,
    own: int,
    rank: float,
    nearby: Array,
) -> None:
    """Take an event from the peaks around it. Those of its main lobes go wholly, if under `rank`."""
    c, slot, size, sign = int(event[HOME]), int(event[SLOT]), event[SIZE], event[TOP]
    centre, width = event[CENTRE] - stretch.first, event[WIDTH]
    same, swing = SAME_LOBE * width, NEXT_LOBE * width
    learnt = slot >= 0 and known.averaged[c, slot] >= ESTABLISHED
    place, scale = 0, 0.0
    error = max(ENVELOPE_ERROR, (event[DISTANCE] - ALIKE) / (SERVES - ALIKE))
    if learnt:  # its footprint explains the flanks
        place, scale = known.place[c, slot], size / known.size[c, slot]
        width = min(width, known.width[c, slot])
        same, swing = KNOWN_SHARE * SAME_LOBE * width, KNOWN_SHARE * NEXT_LOBE * width
    same, swing = max(same, scales.resolution), max(swing, NEXT_LOBE * scales.narrowest)
    reach = reach_of(scales, width, size) if size >= MEASURED else 0.0
    around, per_row = max(same, swing, reach) + near.longest[c], 1 / stretch.stride
    delays, lobes = near.delays[c], 0
    for i in range(_list_nearby(stretch, near, c, centre, around, own, nearby)):
        j, k = nearby[i].peak, nearby[i].tile
        peak, entry = stretch.peaks[j], nearby[unsigned(lobes)]
        lag, delay = peak.position - centre, delays[k, peak.channel & 7]
        apart = min(abs(lag), max(abs(lag - delay) - DELAY_ERROR * abs(delay), 0.0))
        is_alike = peak.height * sign > 0
        is_main = (is_alike & (apart <= same)) | (~is_alike & (apart <= swing))
        peak.left *= np.float32(~is_main | (rank_of(signs, peak, peak.left) > rank))
        bound = size * envelope(scales, width, apart)
        entry.peak, entry.tile, entry.apart, entry.bound = j, k, apart, bound
        # What stands far over the envelope is no lobe, even in a regular burst.
        is_low = abs(peak.height) <= ENVELOPE_LIMIT * bound + NOISE_LIMIT
        lobes += ~is_main & is_low & (peak.taken == 0) & (apart <= reach)
    for i in range(lobes):
        peak, k = stretch.peaks[nearby[i].peak], nearby[i].tile
        apart, bound = nearby[i].apart, nearby[i].bound
        lane, height, lag = peak.channel & 7, peak.height, peak.position - centre
        # Neurons with one core differ in their other lobes, which seldom have the usual sign.
        within = apart <= LOBES * width
        unsure = not learnt or (within & (height * sign < 0) & (height * signs.usual[c] <= 0))
        peak.variance += (bound if unsure else error * bound) ** 2
        if learnt:
            row = known.waveforms.shape[2] // 2 + lag * per_row
            slack = (LAG_ERROR * abs(lag) + CENTRE_ERROR * width) * per_row
            factor = math.copysign(scale, height)
            most = -math.inf if within else 0.0  # further out, other spikes bias the mean
            for side in range(-1, 2):
                value = _lobe_value(known.waveforms, place, k, lane, row + side * slack)
                most = max(most, factor * value)
            if most > MEASURED and apart > 2 * LOBES * width and scales.low_cut:
                # Only the slow ringing lasts this long. What is sharp and high there is a
                # spike that follows at one lag, as after a stimulus.
                span = SLOW_SPAN / scales.low_cut * per_row
                beside = 0.0
                for shift in (-span, span):
                    beside += factor * _lobe_value(known.waveforms, place, k, lane, row + shift)
                slow = max(beside, 0.0) * SLOW_GAIN + ENVELOPE_ERROR * bound
                most = slow if most - slow > MEASURED else most
            peak.explained += most
            peak.variance += (LOBE_ERROR * most) ** 2
        rest = max(abs(height) - peak.explained, 0.0)
        peak.left = math.sqrt(max(rest * rest - peak.variance, 0.0))
