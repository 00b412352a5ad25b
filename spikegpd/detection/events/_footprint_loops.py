"""Learning footprints: the mean waveform, on all channels nearby, of events with like features."""

import math
from typing import Any

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, brief, compiled, inlined, inner
from spikegpd._support.simd import LANE_BITS, LANES
from spikegpd._support.types import BFloat16s, Bools, Float32s, Int64s, Records
from spikegpd.detection.events._envelope import FilterSpans, fill_envelope, reach_of
from spikegpd.detection.events._feature_loops import fill_features, nearest_footprint
from spikegpd.detection.events._parameters import EVENTS
from spikegpd.detection.events._records import N_FEATURES, Footprints
from spikegpd.detection.peaks import NeighbourTiles, PeakIndex, block_at

#: Stands in `founders` for a full footprint that has taken in its one event of this step
_UPDATED = -1


@inlined
def _is_large_and_alone(event: Any) -> bool:
    """Whether an event is large, and so far from larger ones that its waveform is its own."""
    residual, height = abs(event.height), abs(event.peak_amplitude / event.noise)
    is_alone = abs(residual - height) <= EVENTS.max_overlap_fraction * height
    return bool(residual >= EVENTS.min_averaged_sd and is_alone)


@inlined
def _clear_rarest_slot(footprints: Records) -> int:
    """Empty the slot of a channel's rarest footprint, and return it."""
    slot = 0
    for other in range(EVENTS.n_slots):
        if footprints[other].n_recent < footprints[slot].n_recent:
            slot = other
    footprints[slot].n_recent = footprints[slot].n_averaged = footprints[slot].lobe_sign = 0
    footprints[slot].far_rows = 0
    return slot


@inlined
def _join(known: Footprints, channel: int, slot: int, event: Any, features: Float32s) -> None:
    """Move a footprint's running means towards an event."""
    footprint = known.table[channel, slot]
    footprint.n_recent += 1
    weight = 1 / min(footprint.n_recent, EVENTS.memory_events)
    footprint.height += weight * (event.peak_amplitude / event.noise - footprint.height)
    footprint.width += weight * (event.width - footprint.width)
    for k in range(N_FEATURES):
        known.features[channel, slot, k] += weight * (
            features[k] - known.features[channel, slot, k]
        )


@brief
def assign_to_footprints(
    index: PeakIndex,
    nearest: Int64s,
    known: Footprints,
    events: Records,
    kept_fraction: float,
    scratch: tuple[Int64s, Float32s],
    slots: Int64s,
) -> int:
    """Let each large event join its footprint or found one, once the old counts have faded.

    `slots` gets the slot to whose waveform each event should be added, or -1. The first array of
    `scratch`, channels x slots, must be zero. Return how many waveforms are now in use.
    """
    index, nearest, known, scratch = borrowed((index, nearest, known, scratch))
    p, (founders, features), n_waveforms = EVENTS, scratch, 0
    for channel in range(len(known.table)):
        for slot in range(p.n_slots):
            known.table[channel, slot].n_recent *= kept_fraction
            n_waveforms += known.table[channel, slot].waveform >= 0
    for i in range(len(events)):
        event, slots[i] = events[i], -1
        if not _is_large_and_alone(event):
            continue
        channel, slot = int(event.peak_channel), int(event.slot)
        footprints = known.table[channel]
        is_known = event.distance <= p.max_joining_distance and founders[channel, slot] == _UPDATED
        if is_known and footprints[slot].n_averaged >= p.memory_events:
            footprints[slot].n_recent += 1
            continue
        centre, height = event.centre - index.first, event.peak_amplitude / event.noise
        fill_features(index, nearest[channel], centre, event.width, height, features)
        slot, distance = nearest_footprint(known, channel, event.width, height, features, False)
        if distance > p.max_joining_distance:
            slot = _clear_rarest_slot(footprints)
            founders[channel, slot] = i
        elif footprints[slot].n_averaged >= p.memory_events:
            founders[channel, slot] = _UPDATED
        _join(known, channel, slot, event, features)
        slots[i] = slot
    for i in range(len(events)):
        if slots[i] < 0:
            continue
        at = events[i].peak_channel, slots[i]
        if i < founders[at]:  # a later event has taken this slot for another footprint
            slots[i] = -1
        elif known.table[at].waveform < 0 and known.table[at].n_recent > 1:
            known.table[at].waveform = n_waveforms
            n_waveforms += 1
    return n_waveforms


@inner
def blend(
    source: BFloat16s,
    late: float,
    to_height: Float32s,
    bound: Float32s,
    weight: float,
    mean: Float32s,
) -> None:
    """Move `mean`, rows x lanes in heights, by `weight` towards the traces `source`.

    The source is interpolated at 1 + `late` rows on, by Lagrange's cubic. It is clipped to
    `bound`, which goes by the distance from the middle row, so that other spikes weigh little.
    """
    inner_pair, outer_pair, factor = (
        late * (late - 1),
        (late + 1) * (late - 2),
        simd.load(to_height, 0),
    )
    w0 = factor * simd.splat(inner_pair * (2 - late) / 6)
    w1 = factor * simd.splat(outer_pair * (late - 1) / 2)
    w2 = factor * simd.splat(-outer_pair * late / 2)
    w3 = factor * simd.splat(inner_pair * (late + 1) / 6)
    x0, x1 = simd.load_bfloat16(source, 0), simd.load_bfloat16(source, LANES)
    x2 = simd.load_bfloat16(source, 2 * LANES)
    for row in range(len(mean)):
        x3 = simd.load_bfloat16(source, (row + 3) * LANES)
        value = simd.zero_for_nan(simd.fma(w0, x0, simd.fma(w1, x1, simd.fma(w2, x2, w3 * x3))))
        limit = simd.splat(bound[abs(row - len(mean) // 2)]) + simd.splat(EVENTS.envelope_noise_sd)
        value = simd.larger(simd.smaller(value, limit), simd.splat(0) - limit)
        before = simd.load(mean, row * LANES)
        simd.store(mean, row * LANES, simd.fma(simd.splat(weight), value - before, before))
        x0, x1, x2 = x1, x2, x3


@inlined
def _has_grown(footprint: Any) -> bool:
    """Whether the latest step has added enough events to a footprint to change its timing."""
    before, full = footprint.n_before_step, EVENTS.memory_events
    enough = min(EVENTS.retiming_growth_ratio * before + 0.1, full)
    return bool(before < full and footprint.n_averaged >= enough)


@compiled
def add_to_waveforms(
    index: PeakIndex,
    near: NeighbourTiles,
    spans: FilterSpans,
    known: Footprints,
    assigned: tuple[Records, Int64s],
    tiles: tuple[int, int],
    retimes_all: bool,
    changed: Bools,
) -> None:
    """Add the events on a range of tiles to the waveforms of the slots that they are `assigned` to.

    `changed`, channels x slots, must be false. It gets the footprints that are to be timed anew: with
    `retimes_all` each that has changed, and otherwise those that have grown much.
    """
    index, near, known = borrowed((index, near, known))
    p, (events, slots), middle = EVENTS, assigned, known.waveforms.shape[2] // 2
    bound = np.empty(middle + 1, np.float32)
    for i in range(len(events)):
        channel, slot = events[i].peak_channel, slots[i]
        if slot < 0 or not tiles[0] <= channel >> LANE_BITS < tiles[1]:
            continue
        footprint, delay = known.table[channel, slot], near.longest_delay[channel]
        is_full = footprint.n_averaged >= p.memory_events
        if footprint.waveform < 0 or (is_full and changed[channel, slot]):
            continue
        reach = reach_of(spans, footprint.width, p.max_scale_ratio * abs(footprint.height)) + delay
        n_side = min(int(reach / index.stride) + 1, middle)  # rows on each side of the middle
        centre = (events[i].centre - index.first) / index.stride
        row = math.floor(centre)
        if row - n_side < 1 or row + n_side + 3 > index.decimated.shape[1]:
            continue
        if not changed[channel, slot]:
            footprint.n_before_step = footprint.n_averaged
        waveform = known.waveforms[footprint.waveform]
        if footprint.n_averaged == 0:
            for at in range(0, waveform.size, LANES):
                simd.store(waveform, at, simd.splat(0))
        footprint.n_averaged = min(footprint.n_averaged + 1, p.memory_events)
        weight, height = 1 / footprint.n_averaged, abs(events[i].peak_amplitude / events[i].noise)
        footprint.averaged_height += weight * (height - footprint.averaged_height)
        changed[channel, slot] = True
        to_height = index.to_height[block_at(index, centre * index.stride)]
        top = p.max_envelope_ratio * height
        fill_envelope(spans, footprint.width, top, delay, index.stride, bound[: n_side + 1])
        for k in range(near.tiles.shape[1]):
            tile = near.tiles[channel, k]
            if tile >= 0:
                source = index.decimated[tile, row - n_side - 1 :]
                mean = waveform[k, middle - n_side : middle + n_side + 1]
                blend(source, centre - row, to_height[LANES * tile :], bound, weight, mean)
    for channel in range(LANES * tiles[0], min(LANES * tiles[1], len(changed))):
        for slot in range(p.n_slots):
            changed[channel, slot] &= retimes_all or _has_grown(known.table[channel, slot])
