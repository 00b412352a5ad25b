"""From peaks to events, one for each spike.

From the largest down, a peak becomes an event, and its footprint is taken from the smaller peaks
around it. What is left of such a peak is another event, with that lower height.
"""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._jit import compiled, inlined, inner
from spikegpd._types import Array
from spikegpd.calibration import CHANNEL, FLOOR, HEIGHT, HOME, NOISE, SAMPLE, TOP, VALUE
from spikegpd.detection._envelope import LOBES, NEXT_LOBE, SAME_LOBE, Scales, envelope, reach_of
from spikegpd.detection._footprint_loops import (
    CORE_SIZE,
    ENVELOPE_LIMIT,
    ESTABLISHED,
    LARGE,
    NOISE_LIMIT,
    SERVES,
    Footprints,
    describe,
    most_alike,
)
from spikegpd.detection._stretch import (
    Neighbourhood,
    Stretch,
    main_lobe,
    peaks_between,
    stored_at,
)
from spikegpd.detection._timing import LAG, LOBE_CHANNEL, LOBE_SIGN

#: Further columns of an event: the sample of its largest peak, that lobe's middle and half-width,
#: the slot of its footprint or -1, and the height to which that is scaled
PEAK, CENTRE, WIDTH, SLOT, SIZE = range(NOISE + 1, NOISE + 6)
COLUMNS = SIZE + 1
#: From this height on, peaks are taken in order and their lobes are measured.
MEASURED = 3.75
#: A peak of the usual sign ranks as if it were this many times as high.
USUAL_BONUS = 1.1
#: With a footprint, this share of the spans SAME_LOBE and NEXT_LOBE goes to an event unexamined.
KNOWN_SHARE = 0.6
#: The delays of different axons on one nerve differ by about this share.
DELAY_ERROR = 0.15
#: A spike can differ from its footprint by this share of the footprint's value,
LOBE_ERROR = 0.3
#: by this share of the envelope,
ENVELOPE_ERROR = 0.05
#: and in time by these shares of the lag and of the half-width.
LAG_ERROR, CENTRE_ERROR = 0.04, 0.2


class Tally(NamedTuple):
    """For each peak, in heights."""

    explained: Array  # by larger events, in the peak's own direction
    doubt: Array  # the square of how far that may be off
    left: Array  # what is surely its own; 0 once it belongs to an event
    taken: Array  # whether it has had its turn
    usual: Array  # not by peak, but each channel's usual sign
    bonus: float  # on the rank of a peak of that sign


@inlined
def _bonus(stretch: Stretch, usual: Array, bonus: float, peak: int) -> float:
    return bonus if usual[stretch.channel[peak]] * stretch.height[peak] > 0 else 1.0


@compiled
def _sort_keys(stretch: Stretch, usual: Array, bonus: float) -> tuple[Array, int]:
    """Each peak's index below its falling rank. The high peaks come first, and are counted."""
    n = len(stretch.height)
    keys, high, low = np.empty(n, np.int64), 0, n - 1
    for i in range(n):
        rank = abs(stretch.height[i]) * _bonus(stretch, usual, bonus, i)
        is_high = rank >= MEASURED
        keys[high if is_high else low] = (1 << 30) - int(min(rank, 1e6) * 1024) << 32 | i
        high, low = high + is_high, low - (not is_high)
    return keys, high


def in_order(stretch: Stretch, usual: Array, bonus: float) -> tuple[Array, int]:
    """The peaks with the high ones first and falling, and their number. The rest stay as filed."""
    keys, high = _sort_keys(stretch, usual, bonus)
    keys[:high].sort()
    return np.concatenate([keys[:high], keys[high:][::-1]], dtype=np.int32, casting="unsafe"), high


@inlined
def _lobe_value(waveform: Array, lane: int, row: float) -> float:
    at = min(max(row, 0.0), len(waveform) - 1.001)
    late = at - int(at)
    return float((1 - late) * waveform[int(at), lane] + late * waveform[int(at) + 1, lane])


@inner
def _explain(
    stretch: Stretch,
    near: Neighbourhood,
    scales: Scales,
    known: Footprints,
    tally: Tally,
    event: Array,
    own: int,
    rank: float,
) -> None:
    """Take an event from the peaks around it. Those of its main lobes go wholly, if lower than `rank`."""
    c, slot, size, sign = int(event[HOME]), int(event[SLOT]), event[SIZE], event[TOP]
    centre, width = event[CENTRE] - stretch.first, event[WIDTH]
    same, swing = SAME_LOBE * width, NEXT_LOBE * width
    if slot >= 0:  # its footprint explains the flanks
        width = min(width, known.width[c, slot])
        same, swing = KNOWN_SHARE * SAME_LOBE * width, KNOWN_SHARE * NEXT_LOBE * width
    same, swing = max(same, scales.resolution), max(swing, NEXT_LOBE * scales.narrowest)
    reach = max(same, swing, reach_of(scales, width, size) if size >= MEASURED else 0.0)
    learnt = slot >= 0 and known.averaged[c, slot] >= ESTABLISHED
    for k in range(near.tiles.shape[1]):
        tile, lanes, spread = near.tiles[c, k], near.lanes[c, k], near.longest[c]
        if tile < 0:
            break
        for j in peaks_between(stretch, tile, centre - reach - spread, centre + reach + spread):
            lane, height = stretch.channel[j] & 7, stretch.height[j]
            if j == own or not lanes >> lane & 1 or tally.left[j] == 0:
                continue
            lag = stretch.position[j] - centre
            delay = near.delays[c, k, lane]
            apart = min(abs(lag), max(abs(lag - delay) - DELAY_ERROR * abs(delay), 0.0))
            if apart <= (same if height * sign > 0 else swing):
                if tally.left[j] * _bonus(stretch, tally.usual, tally.bonus, j) <= rank:
                    tally.left[j] = 0
                continue
            if tally.taken[j] or apart > reach or size < MEASURED:
                continue
            bound = size * envelope(scales, width, apart)
            if (
                abs(height) > ENVELOPE_LIMIT * bound + NOISE_LIMIT
            ):  # no lobe, even in a regular burst
                continue
            # Neurons with one core differ in their other lobes, which seldom have the usual sign.
            likely_lobe = (
                height * sign < 0 and apart <= LOBES * width and height * tally.usual[c] <= 0
            )
            if learnt and not likely_lobe:
                waveform = known.waveforms[known.place[c, slot], k]
                row = len(waveform) // 2 + lag / stretch.stride
                slack = (LAG_ERROR * abs(lag) + CENTRE_ERROR * width) / stretch.stride
                factor, most = math.copysign(size / known.size[c, slot], height), -math.inf
                for shift in (-slack, 0.0, slack):
                    most = max(most, factor * _lobe_value(waveform, lane, row + shift))
                if apart > LOBES * width:  # this far out, other spikes bias the mean
                    most = max(most, 0.0)
                tally.explained[j] += most
                tally.doubt[j] += (LOBE_ERROR * most) ** 2 + (ENVELOPE_ERROR * bound) ** 2
            else:
                tally.doubt[j] += bound**2
            rest = max(abs(height) - tally.explained[j], 0.0)
            tally.left[j] = math.sqrt(max(rest * rest - tally.doubt[j], 1e-6))


@inner
def _time(
    stretch: Stretch,
    near: Neighbourhood,
    known: Footprints,
    scales: Scales,
    tally: Tally,
    gains: Array,
    event: Array,
    own: int,
    start: float,
) -> None:
    """Move an event to its footprint's timing lobe, unless another event or `start` is in the way."""
    c = int(event[HOME])
    timing = known.timing[c, int(event[SLOT])]
    target = event[CENTRE] - stretch.first + timing[LAG]
    row, d = round(target / stretch.stride), int(timing[LOBE_CHANNEL])
    position, value = row * stretch.stride, stored_at(stretch, d, row) * gains[d]
    slack, clear = SAME_LOBE * event[WIDTH], NEXT_LOBE * scales.narrowest
    best, found = 0.0, -1
    for turn in range(3):  # find the lobe's peak, see that it is free, and take what lies beside it
        middle, reach = (position, clear) if turn else (target, slack)
        for k in range(near.tiles.shape[1]):
            if near.tiles[c, k] < 0:
                break
            for j in peaks_between(stretch, near.tiles[c, k], middle - reach, middle + reach):
                is_near = near.lanes[c, k] >> (stretch.channel[j] & 7) & 1
                if j == own or not is_near or abs(stretch.position[j] - middle) > reach:
                    continue
                if turn == 0 and stretch.height[j] * timing[LOBE_SIGN] > best:
                    best, found = stretch.height[j] * timing[LOBE_SIGN], j
                    position, d, value = stretch.position[j], stretch.channel[j], stretch.value[j]
                elif turn == 1 and tally.taken[j] and tally.left[j] >= FLOOR:
                    if j == found and event[VALUE] * tally.usual[c] < 0:  # it was that spike's lobe
                        tally.left[own] = 0
                    return
                elif turn == 2:
                    same = abs(stretch.position[j] - middle) <= scales.resolution
                    if same or stretch.value[j] * value < 0:
                        tally.left[j] = 0
        if not value * timing[LOBE_SIGN] > 0 or stretch.first + position < start:
            return
    event[SAMPLE], event[CHANNEL], event[VALUE] = stretch.first + position, d, value
    if found >= 0:
        tally.taken[found], tally.left[found] = True, math.inf
    if best >= FLOOR:  # both lobes show, so it is judged with the spikes of that side
        event[HEIGHT] = math.copysign(event[HEIGHT], value)


@compiled
def find_events(
    stretch: Stretch,
    near: Neighbourhood,
    scales: Scales,
    known: Footprints,
    usual: Array,
    bonus: float,
    gains: Array,
    earlier: Array,
    order: Array,
    start: float,
    learnt: bool,
) -> Array:
    """The events among the peaks in `order`, from the sample `start` on.

    The `earlier` events stand as they are. Without `learnt`, the envelope serves for every footprint.
    """
    n = len(stretch.height)
    tally = Tally(
        np.zeros(n, np.float32),
        np.zeros(n, np.float32),
        np.zeros(n, np.float32),
        np.zeros(n, np.bool_),
        usual,
        bonus,
    )
    for i in order:
        tally.left[i] = abs(stretch.height[i])
    for event in earlier:
        _explain(stretch, near, scales, known, tally, event, -1, math.inf)
    events, peaks = np.empty((len(order), COLUMNS)), np.empty(len(order), np.int64)
    core, count = np.empty(CORE_SIZE, np.float32), 0
    for i in order:
        c, height, left = stretch.channel[i], stretch.height[i], tally.left[i]
        timed, tally.taken[i] = tally.taken[i], True
        if timed or left < min(0.5 * FLOOR, 0.5 * abs(height)):
            continue
        event, centre, width = events[count], float(stretch.position[i]), scales.narrowest
        event[SAMPLE] = event[PEAK] = stretch.first + centre
        event[CHANNEL] = event[HOME] = c
        event[VALUE], event[NOISE] = stretch.value[i], stretch.value[i] / height
        event[TOP] = stretch.value[i]
        event[HEIGHT], event[SLOT] = math.copysign(left, height), -1
        event[SIZE] = (
            min(abs(height) - tally.explained[i], 1.5 * left) if left >= MEASURED else left
        )
        if left >= MEASURED:
            centre, width = main_lobe(stretch, i, scales.widest)
        if learnt and left >= MEASURED:
            describe(stretch, near, c, centre, width, height, core)
            slot, distance = most_alike(known, c, width, height, core, True)
            event[SLOT] = slot if distance <= SERVES else -1
        event[CENTRE], event[WIDTH] = stretch.first + centre, width
        if event[SLOT] >= 0 and left >= LARGE - 1 and known.timing[c, int(event[SLOT]), LAG] != 0:
            _time(stretch, near, known, scales, tally, gains, event, i, start)
        if tally.left[i] == 0:
            continue
        _explain(
            stretch, near, scales, known, tally, event, i, left * _bonus(stretch, usual, bonus, i)
        )
        peaks[count], count = i, count + 1
    kept = 0
    for k in range(count):
        if tally.left[peaks[k]] > 0:
            for column in range(COLUMNS):
                events[kept, column] = events[k, column]
            kept += 1
    return events[:kept]
