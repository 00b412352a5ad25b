"""From peaks to events, one for each spike.

From the largest down, a peak becomes an event, and its footprint is taken from the smaller peaks
around it. What is left of such a peak is another event, with that lower height.
"""

import math

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import brief, compiled, inlined, variable
from spikegpd._support.types import Array
from spikegpd.calibration import CHANNEL, FLOOR, HEIGHT, HOME, NOISE, SAMPLE, TOP, VALUE
from spikegpd.detection._envelope import NEXT_LOBE, SAME_LOBE, Scales
from spikegpd.detection._explaining import MEASURED, NEARBY, Signs, explain, rank_of
from spikegpd.detection._footprint_loops import (
    CENTRE,
    COLUMNS,
    CORE_SIZE,
    DISTANCE,
    INDEX,
    LAG,
    LOBE_CHANNEL,
    LOBE_SIGN,
    SERVES,
    SIZE,
    SLOT,
    WIDTH,
    Footprints,
    describe,
    most_alike,
)
from spikegpd.detection._stretch import (
    CELL_BITS,
    Neighbourhood,
    Stretch,
    main_lobe,
    peaks_between,
    stored_at,
)

#: Peaks are fetched this many turns ahead.
AHEAD = 12
#: A peak of the usual sign ranks as if it were this many times as high.
USUAL_BONUS = 1.1


@brief
def _ranked(peaks: Array, signs: Signs, lowest: float) -> Array:
    """Begin a search among the peaks from the height `lowest` on.

    Return keys that sort the high ones from the largest down, and end in each one's index.
    """
    keys, n = np.empty(len(peaks) + 1, np.int64), 0
    for i in range(len(peaks)):
        peak = peaks[i]
        peak.explained = peak.variance = peak.taken = 0
        peak.left = abs(peak.height) if abs(peak.height) >= lowest else 0.0
        rank = rank_of(signs, peak, peak.left)
        keys[n] = (1 << 30) - int(min(rank, 1e6) * 1024) << 32 | i
        n += rank >= MEASURED
    return keys[:n]


@inlined
def _time(
    stretch: Stretch,
    near: Neighbourhood,
    known: Footprints,
    scales: Scales,
    usual: Array,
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
                is_near = near.lanes[c, k] >> (stretch.peaks[j].channel & 7) & 1
                if j == own or not is_near or abs(stretch.peaks[j].position - middle) > reach:
                    continue
                if turn == 0 and stretch.peaks[j].height * timing[LOBE_SIGN] > best:
                    best, found = stretch.peaks[j].height * timing[LOBE_SIGN], j
                    position, d, value = (
                        stretch.peaks[j].position,
                        stretch.peaks[j].channel,
                        stretch.peaks[j].value * gains[stretch.peaks[j].channel],
                    )
                elif turn == 1 and stretch.peaks[j].taken and stretch.peaks[j].left >= FLOOR:
                    if j == found and event[VALUE] * usual[c] < 0:  # it was that spike's lobe
                        stretch.peaks[own].left = 0
                    return
                elif turn == 2:
                    same = abs(stretch.peaks[j].position - middle) <= scales.resolution
                    if same or stretch.peaks[j].height * value < 0:
                        stretch.peaks[j].left = 0
        if not value * timing[LOBE_SIGN] > 0 or stretch.first + position < start:
            return
    event[SAMPLE], event[CHANNEL], event[VALUE] = stretch.first + position, d, value
    if found >= 0:
        stretch.peaks[found].taken, stretch.peaks[found].left = True, math.inf
    if best >= FLOOR:  # both lobes show, so it is judged with the spikes of that side
        event[HEIGHT] = math.copysign(event[HEIGHT], value)


@inlined
def _prefetch(stretch: Stretch, near: Neighbourhood, later: int, sooner: int) -> None:
    """In order of height, peaks lie all over the stretch, and each would wait for memory."""
    simd.prefetch(stretch.peaks, later)
    peak = stretch.peaks[sooner]
    if peak.left >= MEASURED:
        row = peak.position // stretch.stride
        for k in range(near.tiles.shape[1]):
            tile = max(near.tiles[peak.channel, k], 0)
            first = stretch.cells[tile * stretch.n_cells + (peak.position >> CELL_BITS)]
            for step in (-2, 0, 2, 4):
                simd.prefetch(stretch.peaks, first + step)
            simd.prefetch(stretch.thinned, 8 * (tile * stretch.thinned.shape[1] + row))
        for step in (-4, 4):
            simd.prefetch(
                stretch.thinned, 8 * ((peak.channel >> 3) * stretch.thinned.shape[1] + row + step)
            )


@inlined
def _search(
    stretch: Stretch,
    near: Neighbourhood,
    scales: Scales,
    known: Footprints,
    signs: Signs,
    gains: Array,
    keys: Array,
    start: float,
    events: Array,
    earlier: int,
    core: Array,
    nearby: Array,
) -> int:
    """Go on from the `earlier` rows of `events`. Return how many new ones have taken their place."""
    count = 0
    # The earlier events come first, then the high peaks in order, and then the rest as filed.
    for turn in range(-earlier, len(keys) + len(stretch.peaks)):
        own, rank, event = -1, math.inf, events[turn + earlier if turn < 0 else count]
        if turn >= 0:
            own = keys[turn] & 0xFFFFFFFF if turn < len(keys) else turn - len(keys)
            peak = stretch.peaks[own]
            if turn + AHEAD < len(keys):
                _prefetch(
                    stretch,
                    near,
                    keys[turn + AHEAD] & 0xFFFFFFFF,
                    keys[turn + AHEAD // 2] & 0xFFFFFFFF,
                )
            c, height, left = variable(peak.channel), np.float64(peak.height), peak.left
            done, peak.taken = peak.taken, 1
            if (done != 0) | (left <= min(0.5 * FLOOR, 0.5 * abs(height))):
                continue
            centre, width, size, slot = float(peak.position), scales.narrowest, left, -1
            distance = math.inf
            if left >= MEASURED:
                size = min(abs(height) - peak.explained, 1.5 * left)
                centre, width = main_lobe(stretch, own, scales.widest)
                describe(stretch, near, c, centre, width, height, core)
                slot, distance = most_alike(known, c, width, height, core, variable(1))
                slot = slot if distance <= SERVES else -1
            event[SAMPLE] = stretch.first + peak.position
            event[CHANNEL] = event[HOME] = c
            event[VALUE] = event[TOP] = peak.value * gains[c]
            event[HEIGHT], event[NOISE] = math.copysign(left, height), event[TOP] / height
            event[INDEX], event[SLOT], event[SIZE] = own, slot, size
            event[DISTANCE] = distance
            event[CENTRE], event[WIDTH] = stretch.first + centre, width
            if slot >= 0 and known.timing[c, slot, LAG] != 0:
                _time(stretch, near, known, scales, signs.usual, gains, event, own, start)
            if peak.left == 0:
                continue
            rank, count = rank_of(signs, peak, left), count + 1
        explain(stretch, near, scales, known, signs, event, own, rank, nearby)
    return count


@compiled
def _events(
    stretch: Stretch,
    near: Neighbourhood,
    scales: Scales,
    known: Footprints,
    signs: Signs,
    gains: Array,
    keys: Array,
    earlier: Array,
    start: float,
    stop: float,
) -> tuple[Array, Array]:
    events = np.empty((len(earlier) + len(stretch.peaks) + 1, COLUMNS))
    for k in range(len(earlier)):
        _copy(earlier, k, events, k)
    core = np.empty(CORE_SIZE, np.float32)
    nearby = np.empty(len(stretch.peaks) + 1, NEARBY)
    count = _search(
        stretch, near, scales, known, signs, gains, keys, start, events, len(earlier), core, nearby
    )
    kept, recent, n_recent = 0, np.empty((len(earlier) + count, COLUMNS)), 0
    for k in range(len(earlier)):
        _copy(earlier, k, recent, n_recent)
        n_recent += earlier[k, CENTRE] >= stop - scales.reach
    for k in range(count):
        if stretch.peaks[int(events[k, INDEX])].left > 0 and events[k, SAMPLE] < stop:
            if events[k, CENTRE] >= stop - scales.reach:
                _copy(events, k, recent, n_recent)
                n_recent += 1
            _copy(events, k, events, kept)
            kept += 1
    return events[:kept].copy(), recent[:n_recent]


@inlined
def _copy(source: Array, row: int, target: Array, place: int) -> None:
    for column in range(COLUMNS):
        target[place, column] = source[row, column]


def find_events(
    stretch: Stretch,
    near: Neighbourhood,
    scales: Scales,
    known: Footprints,
    signs: Signs,
    gains: Array,
    earlier: Array,
    span: tuple[float, float],
    lowest: float = 0.0,
) -> tuple[Array, Array]:
    """The events within a `span` of samples, given the `earlier` ones, which stand as they are.

    Also return those that are near enough to its end to be the next span's earlier ones.
    """
    keys = _ranked(stretch.peaks, signs, lowest)
    keys.sort()
    return _events(stretch, near, scales, known, signs, gains, keys, earlier, *span)
