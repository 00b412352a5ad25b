"""From peaks to events, one for each spike.

From the largest down, a peak becomes an event, and its footprint is taken from the smaller peaks
around it. What is left of such a peak is another event, with that lower height.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spikegpd import _simd as simd
from spikegpd._jit import compiled, inlined, inner
from spikegpd._types import Array
from spikegpd.calibration import CHANNEL, FLOOR, HEIGHT, HOME, NOISE, SAMPLE, TOP, VALUE
from spikegpd.detection._envelope import LOBES, NEXT_LOBE, SAME_LOBE, Scales, envelope, reach_of
from spikegpd.detection._footprint_loops import (
    ALIKE,
    CENTRE,
    COLUMNS,
    CORE_SIZE,
    DISTANCE,
    ENVELOPE_LIMIT,
    ESTABLISHED,
    INDEX,
    LAG,
    LOBE_CHANNEL,
    LOBE_SIGN,
    NOISE_LIMIT,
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

#: From this height on, peaks are taken in order and their lobes are measured.
MEASURED = 3.75
#: The ringing is told from its values this share of its period to each side, whose sum times
#: SLOW_GAIN gives the value between them.
SLOW_SPAN = 0.125
SLOW_GAIN = 0.5 / math.cos(2 * math.pi * SLOW_SPAN)
#: Peaks are fetched this many turns ahead.
AHEAD = 12
#: A peak of the usual sign ranks as if it were this many times as high.
USUAL_BONUS = 1.1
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


class Signs(NamedTuple):
    """Each channel's usual sign, or 0, and the factor on the rank of a peak that has it."""

    usual: Array
    bonus: float


@inlined
def _rank(signs: Signs, peak: Any, height: float) -> float:
    return height * (signs.bonus if signs.usual[peak.channel] * peak.height > 0 else 1.0)


@compiled
def _ranked(peaks: Array, signs: Signs, lowest: float) -> Array:
    """Begin a search among the peaks from the height `lowest` on.

    Return keys that sort the high ones from the largest down, and end in each one's index.
    """
    keys, n = np.empty(len(peaks) + 1, np.int64), 0
    for i in range(len(peaks)):
        peak = peaks[i]
        peak.explained = peak.variance = peak.taken = 0
        peak.left = abs(peak.height) if abs(peak.height) >= lowest else 0.0
        rank = _rank(signs, peak, peak.left)
        keys[n] = (1 << 30) - int(min(rank, 1e6) * 1024) << 32 | i
        n += rank >= MEASURED
    return keys[:n]


@inlined
def _lobe_value(waveforms: Array, place: int, k: int, lane: int, row: float) -> float:
    at = min(max(row, 0.0), waveforms.shape[2] - 1.001)
    late, early = at - int(at), waveforms[place, k, int(at), lane]
    return float(early + late * (waveforms[place, k, int(at) + 1, lane] - early))


@inlined
def _explain(
    stretch: Stretch,
    near: Neighbourhood,
    scales: Scales,
    known: Footprints,
    signs: Signs,
    event: Array,
    own: int,
    rank: float,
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
    for k in range(near.tiles.shape[1]):
        tile, lanes = near.tiles[c, k], near.lanes[c, k]
        if tile < 0:
            break
        for j in peaks_between(stretch, tile, centre - around, centre + around):
            peak = stretch.peaks[j]
            lane, height = peak.channel & 7, peak.height
            if (j == own) | (lanes >> lane & 1 == 0) | (peak.left == 0):
                continue
            lag, delay = peak.position - centre, near.delays[c, k, lane]
            apart = min(abs(lag), max(abs(lag - delay) - DELAY_ERROR * abs(delay), 0.0))
            if apart <= (same if height * sign > 0 else swing):
                peak.left *= _rank(signs, peak, peak.left) > rank
                continue
            bound = size * envelope(scales, width, apart)
            # What stands far over the envelope is no lobe, even in a regular burst.
            if (
                (peak.taken != 0)
                | (apart > reach)
                | (abs(height) > ENVELOPE_LIMIT * bound + NOISE_LIMIT)
            ):
                continue
            # Neurons with one core differ in their other lobes, which seldom have the usual sign.
            within = apart <= LOBES * width
            unsure = not learnt or (within & (height * sign < 0) & (height * signs.usual[c] <= 0))
            peak.variance += (bound if unsure else error * bound) ** 2
            if learnt:
                row = known.waveforms.shape[2] // 2 + lag * per_row
                slack = (LAG_ERROR * abs(lag) + CENTRE_ERROR * width) * per_row
                factor = math.copysign(scale, height)
                most = -math.inf if within else 0.0  # further out, other spikes bias the mean
                for shift in (-slack, 0.0, slack):
                    most = max(
                        most, factor * _lobe_value(known.waveforms, place, k, lane, row + shift)
                    )
                if apart > 2 * LOBES * width and scales.low_cut:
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


@inner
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


@inner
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
            c, height, left = peak.channel, peak.height, peak.left
            done, peak.taken = peak.taken, 1
            if (done != 0) | (left <= min(0.5 * FLOOR, 0.5 * abs(height))):
                continue
            centre, width, size, slot = float(peak.position), scales.narrowest, left, -1
            distance = math.inf
            if left >= MEASURED:
                size = min(abs(height) - peak.explained, 1.5 * left)
                centre, width = main_lobe(stretch, own, scales.widest)
                describe(stretch, near, c, centre, width, height, core)
                slot, distance = most_alike(known, c, width, height, core, True)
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
            rank, count = _rank(signs, peak, left), count + 1
        _explain(stretch, near, scales, known, signs, event, own, rank)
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
    count = _search(
        stretch, near, scales, known, signs, gains, keys, start, events, len(earlier), core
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
