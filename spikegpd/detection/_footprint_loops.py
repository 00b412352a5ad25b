"""Learning footprints: the mean waveform, on all channels nearby, of events with a like core.

The core is an event's main lobe, and its height on the nearest channels. Another spike seldom
falls within it, so collisions do not get footprints of their own, and average out of the others.
"""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import brief, compiled, inlined, inner, variable
from spikegpd._support.types import Array
from spikegpd.calibration import HEIGHT, HOME, NOISE, TOP
from spikegpd.detection._envelope import Scales, fill_envelope, reach_of
from spikegpd.detection._stretch import Neighbourhood, Stretch, block_at, cubic_weights, stored_at
from spikegpd.preprocessing import MAX_NEAREST

#: An event from this height on has a footprint. A lower one has no lobe that could pass for a spike.
LARGE = 5.0
#: It teaches its footprint if larger events change its height by less than this share.
CLEAR = 0.1
#: Footprints that a channel can hold. A new kind of event takes the place of the rarest.
SLOTS = 12
#: A footprint counts once it has this many events, which tells it from a chance collision.
ESTABLISHED = 3.0
#: It is the mean of about this many. Then it takes in one event a stretch, and so follows drift.
MEMORY = 16.0
#: The core is sampled at these multiples of the half-width, on the event's own channel.
CORE_LAGS = (-2.25, -1.5, -0.5, 0.5, 1.5, 2.25)
CORE_SIZE = len(CORE_LAGS) + MAX_NEAREST - 1
#: One neuron's spikes differ by about these shares in core, half-width and height.
CORE_SPREAD, WIDTH_SPREAD, HEIGHT_SPREAD = 0.08, 0.12, 0.2
#: The squared distance, in such spreads and the noise, within which an event joins a footprint
ALIKE = 2.5
#: What lies beyond this many envelopes, and as much noise, is another spike. It is clipped.
ENVELOPE_LIMIT, NOISE_LIMIT = 2.0, 2.0
#: A footprint still serves for an event this far off, which a collision has often distorted.
SERVES = 12.0
#: Further columns of an event: the index of its largest peak, that lobe's middle and half-width,
#: the slot of its footprint or -1, its distance from that, and the height to which that is scaled
INDEX, CENTRE, WIDTH, SLOT, DISTANCE, SIZE = range(NOISE + 1, NOISE + 7)
COLUMNS = SIZE + 1
#: The columns of `Footprints.timing`
LAG, LOBE_CHANNEL, LOBE_SIGN, VOTE = range(4)
#: In place of the event that founded a footprint: it is full, and has had this stretch's event.
_TAUGHT = -1


class Footprints(NamedTuple):
    """Each of the first arrays is channels x SLOTS."""

    recent: Array  # events; 0 in a free slot
    height: Array  # signed
    width: Array
    core: Array  # x CORE_SIZE, as shares of the height
    averaged: Array  # events in the waveform
    size: Array  # their mean height
    place: Array  # in `waveforms`, or -1
    #: The lobe on which its spikes are timed: its lag, its channel and its sign; a lag of 0 is the main one
    timing: Array
    #: Places x the channel's tiles x rows x lanes, in heights, with the main lobe in the middle row
    waveforms: Array


@inlined
def describe(
    stretch: Stretch,
    near: Neighbourhood,
    c: int,
    centre: float,
    width: float,
    height: float,
    core: Array,
) -> None:
    """Fill `core` for an event on channel c."""
    factors = stretch.to_height[block_at(stretch, centre)]
    for k in range(len(CORE_LAGS)):
        core[k] = _value(stretch, c, centre + CORE_LAGS[k] * width) * factors[c] / height
    for k in range(1, MAX_NEAREST):
        d = near.nearest[c, k] if k < near.nearest.shape[1] else -1
        core[len(CORE_LAGS) + k - 1] = (
            _value(stretch, d, centre) * factors[d] / height if d >= 0 else 0.0
        )


@inlined
def _value(stretch: Stretch, channel: int, position: float) -> float:
    row = math.floor(position / stretch.stride)
    late = position / stretch.stride - row
    return (1 - late) * stored_at(stretch, channel, row) + late * stored_at(
        stretch, channel, row + 1
    )


@inlined
def most_alike(
    known: Footprints, c: int, width: float, height: float, core: Array, learnt: int
) -> tuple[int, float]:
    """The slot nearest to an event, or -1, and its distance. With `learnt`, among those that count."""
    best, least, noise = -1, math.inf, 1 / (height * height)
    for slot in range(SLOTS):
        usable = known.averaged[c, slot] >= ESTABLISHED if learnt else known.recent[c, slot] > 0
        if usable and known.height[c, slot] * height > 0:
            squares = 0.0
            for k in range(CORE_SIZE):
                squares += (core[k] - known.core[c, slot, k]) ** 2
            distance = squares / (len(CORE_LAGS) * (CORE_SPREAD**2 + 2 * noise))
            distance += _apart(width, known.width[c, slot]) / (3 * (WIDTH_SPREAD**2 + 2 * noise))
            distance += _apart(height, known.height[c, slot]) / (3 * (HEIGHT_SPREAD**2 + noise))
            if distance < least:
                best, least = slot, distance
    return best, least


@inlined
def _apart(a: float, b: float) -> float:
    """Nearly the squared logarithm of their ratio."""
    return (a - b) ** 2 / (a * b)


@inlined
def teaches(event: Array) -> bool:
    """Whether an event is large, and so clear of larger ones that its waveform is its own."""
    left, height = abs(event[HEIGHT]), abs(event[TOP] / event[NOISE])
    return bool(left >= LARGE and abs(left - height) <= CLEAR * height)


@inner
def _gather(
    stretch: Stretch,
    near: Neighbourhood,
    known: Footprints,
    events: Array,
    slots: Array,
    founded: Array,
    core: Array,
) -> None:
    for i in range(len(events)):
        event, slots[i] = events[i], -1
        if not teaches(event):
            continue
        c, width, height = int(event[HOME]), event[WIDTH], event[TOP] / event[NOISE]
        slot = int(event[SLOT])
        if (
            event[DISTANCE] <= ALIKE
            and known.averaged[c, slot] >= MEMORY
            and founded[c, slot] == _TAUGHT
        ):
            known.recent[c, slot] += 1
            continue
        describe(stretch, near, c, event[CENTRE] - stretch.first, width, height, core)
        slot, distance = most_alike(known, c, width, height, core, variable(0))
        if distance > ALIKE:
            slot = 0
            for other in range(SLOTS):
                if known.recent[c, other] < known.recent[c, slot]:
                    slot = other
            known.recent[c, slot] = known.averaged[c, slot] = known.timing[c, slot, LOBE_SIGN] = 0
            founded[c, slot] = i
        elif known.averaged[c, slot] >= MEMORY:
            founded[c, slot] = _TAUGHT
        known.recent[c, slot] += 1
        weight = 1 / min(known.recent[c, slot], MEMORY)
        known.height[c, slot] += weight * (height - known.height[c, slot])
        known.width[c, slot] += weight * (width - known.width[c, slot])
        for k in range(CORE_SIZE):
            known.core[c, slot, k] += weight * (core[k] - known.core[c, slot, k])
        slots[i] = slot


@brief
def gather(
    stretch: Stretch, near: Neighbourhood, known: Footprints, events: Array, kept: float
) -> tuple[Array, int]:
    """Put each event that teaches into a slot of its channel, once the past has faded to `kept`.

    Return the slots, or -1, and how many places the waveforms now need.
    """
    slots, founded = np.empty(len(events), np.int64), np.zeros(known.recent.shape, np.int64)
    placed = 0
    for c in range(len(founded)):
        for slot in range(SLOTS):
            known.recent[c, slot] *= kept
            placed += known.place[c, slot] >= 0
    _gather(stretch, near, known, events, slots, founded, np.empty(CORE_SIZE, np.float32))
    for i in range(len(events)):
        c, slot = int(events[i, HOME]), slots[i]
        if slot >= 0 and i < founded[c, slot]:  # its slot has gone to another kind since
            slots[i] = -1
        elif slot >= 0 and known.place[c, slot] < 0 and known.recent[c, slot] > 1:
            known.place[c, slot], placed = placed, placed + 1
    return slots, placed


@inlined
def rows_of(
    known: Footprints, near: Neighbourhood, scales: Scales, stride: int, c: int, slot: int
) -> int:
    """How many rows on each side of the middle a footprint needs."""
    reach = (
        reach_of(scales, known.width[c, slot], 1.5 * abs(known.height[c, slot])) + near.longest[c]
    )
    return min(int(reach / stride) + 1, known.waveforms.shape[2] // 2)


@compiled
def average(
    stretch: Stretch,
    near: Neighbourhood,
    scales: Scales,
    known: Footprints,
    events: Array,
    slots: Array,
    changed: Array,
    first_tile: int,
    stop_tile: int,
) -> None:
    """Add the events on some tiles to their footprints' waveforms, and mark those as `changed`."""
    middle = known.waveforms.shape[2] // 2
    limits = np.empty(middle + 1, np.float32)
    for i in range(len(events)):
        c, centre, slot = (
            int(events[i, HOME]),
            (events[i, CENTRE] - stretch.first) / stretch.stride,
            slots[i],
        )
        if (
            slot < 0
            or not first_tile <= c >> 3 < stop_tile
            or known.place[c, slot] < 0
            or (changed[c, slot] and known.averaged[c, slot] >= MEMORY)
        ):
            continue
        rows, row = rows_of(known, near, scales, stretch.stride, c, slot), math.floor(centre)
        if row - rows < 1 or row + rows + 3 > stretch.thinned.shape[1]:
            continue
        waveform = known.waveforms[known.place[c, slot]]
        if known.averaged[c, slot] == 0:
            for at in range(0, waveform.size, 8):
                simd.store(waveform, at, simd.splat(0))
        known.averaged[c, slot] = min(known.averaged[c, slot] + 1, MEMORY)
        weight = 1 / known.averaged[c, slot]
        known.size[c, slot] += weight * (
            abs(events[i, TOP] / events[i, NOISE]) - known.size[c, slot]
        )
        changed[c, slot] = True
        factors = stretch.to_height[block_at(stretch, centre * stretch.stride)]
        top = ENVELOPE_LIMIT * abs(events[i, TOP] / events[i, NOISE])
        fill_envelope(
            scales, known.width[c, slot], top, near.longest[c], stretch.stride, limits[: rows + 1]
        )
        for k in range(near.tiles.shape[1]):
            tile = near.tiles[c, k]
            if tile >= 0:
                target = waveform[k, middle - rows : middle + rows + 1]
                _blend(
                    stretch.thinned[tile, row - rows - 1 :],
                    centre - row,
                    factors[8 * tile :],
                    limits,
                    weight,
                    target,
                )


@inner
def _blend(
    source: Array, late: float, factors: Array, limits: Array, weight: float, target: Array
) -> None:
    """Move `target` by `weight` toward `source`, seen 1 + `late` rows on and in heights."""
    a, b, c, d = cubic_weights(late)
    factor, share = simd.load(factors, 0), simd.splat(weight)
    w0, w1, w2, w3 = (
        factor * simd.splat(a),
        factor * simd.splat(b),
        factor * simd.splat(c),
        factor * simd.splat(d),
    )
    x0, x1, x2 = (
        simd.load_bfloat16(source, 0),
        simd.load_bfloat16(source, 8),
        simd.load_bfloat16(source, 16),
    )
    for row in range(len(target)):
        x3 = simd.load_bfloat16(source, 8 * row + 24)
        value = simd.zero_for_nan(simd.fma(w0, x0, simd.fma(w1, x1, simd.fma(w2, x2, w3 * x3))))
        limit = limits[abs(row - len(target) // 2)] + np.float32(NOISE_LIMIT)
        value = simd.larger(simd.smaller(value, simd.splat(limit)), simd.splat(-limit))
        mean = simd.load(target, 8 * row)
        simd.store(target, 8 * row, simd.fma(share, value - mean, mean))
        x0, x1, x2 = x1, x2, x3
