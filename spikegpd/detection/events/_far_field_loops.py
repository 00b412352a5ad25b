"""Learning the waveforms beyond the radius, and subtracting them from the events there."""

import math
from typing import Any

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, brief, compiled, inlined
from spikegpd._support.simd import LANE_BITS, LANES
from spikegpd._support.types import Float32s, Int64s, Records
from spikegpd.detection.events._envelope import FilterSpans, fill_envelope, reach_of
from spikegpd.detection.events._far_field import FarFields
from spikegpd.detection.events._footprint_loops import blend
from spikegpd.detection.events._parameters import EVENTS
from spikegpd.detection.events._records import Footprints
from spikegpd.detection.peaks import TIME_BIN_BITS, PeakIndex, block_at

#: An event that may be a copy of a larger one. `event` is its place among all.
_COPY = np.dtype(
    [("event", "i4"), ("channel", "i4"), ("position", "f4"), ("height", "f4"), ("explained", "f4")]
)


@inlined
def _largest_on(waveform: Float32s, lanes: int, n_side: int) -> float:
    """The largest magnitude on some lanes of rows x lanes, within `n_side` rows of the middle."""
    top = zero = simd.splat(0)
    for row in range(len(waveform) // 2 - n_side, len(waveform) // 2 + n_side + 1):
        top = simd.larger(simd.absolute(simd.load(waveform, row * LANES)), top)
    return np.float64(simd.largest(simd.where(lanes, top, zero)))


@brief
def choose_wide_footprints(
    known: Footprints,
    far: FarFields,
    spans: FilterSpans,
    stride: int,
    assigned: tuple[Records, Int64s],
) -> int:
    """Give a far waveform to each footprint of these events that is high on its rim.

    Return how many far waveforms are now in use.
    """
    known, far = borrowed((known, far))
    (events, slots), n_waveforms = assigned, 0
    for channel in range(len(known.table)):
        for slot in range(EVENTS.n_slots):
            n_waveforms += known.table[channel, slot].far_waveform >= 0
    for i in range(len(events)):
        channel = events[i].peak_channel
        footprint = known.table[channel, max(slots[i], 0)]
        is_usable = slots[i] >= 0 and footprint.n_averaged >= EVENTS.min_events
        if not is_usable or footprint.far_rows or not far.around.n_tiles[channel]:
            continue
        main_lobes, rim = int(EVENTS.next_lobe_widths * footprint.width / stride) + 1, 0.0
        for k in range(far.around.rim.shape[1]):
            waveform = known.waveforms[footprint.waveform, k]
            rim = max(rim, _largest_on(waveform, far.around.rim[channel, k], main_lobes))
        if rim >= EVENTS.min_rim_sd:
            n_side = int(reach_of(spans, footprint.width, rim / EVENTS.min_far_sd) / stride) + 2
            footprint.far_rows = min(n_side, far.waveforms.shape[2] // 2)
            footprint.n_far_averaged, footprint.rim_height = 0, rim
            footprint.n_far_tiles = far.around.n_tiles[channel]
            if footprint.far_waveform < 0:
                footprint.far_waveform = n_waveforms
                n_waveforms += 1
    return n_waveforms


@compiled
def add_to_far_waveforms(
    index: PeakIndex,
    spans: FilterSpans,
    known: Footprints,
    far: FarFields,
    assigned: tuple[Records, Int64s],
    tiles: tuple[int, int],
    updates_all: bool,
) -> None:
    """As `add_to_waveforms`, beyond the radius. Outer tiles that show nothing are given up.

    A full waveform takes in an event only with `updates_all`.
    """
    index, known, far = borrowed((index, known, far))
    p, (events, slots), middle = EVENTS, assigned, far.waveforms.shape[2] // 2
    bound, is_updated = np.empty(middle + 1, np.float32), np.zeros(known.table.shape, np.bool_)
    for i in range(len(events)):
        channel, slot = events[i].peak_channel, slots[i]
        if slot < 0 or not tiles[0] <= channel >> LANE_BITS < tiles[1]:
            continue
        footprint = known.table[channel, slot]
        n_side, centre = footprint.far_rows, (events[i].centre - index.first) / index.stride
        row, is_full = math.floor(centre), footprint.n_far_averaged >= p.far_memory_events
        is_within = row - n_side >= 1 and row + n_side + 3 <= index.decimated.shape[1]
        if (
            not n_side
            or not is_within
            or (is_full and (is_updated[channel, slot] or not updates_all))
        ):
            continue
        is_updated[channel, slot] = True
        footprint.n_far_averaged = min(footprint.n_far_averaged + 1, p.far_memory_events)
        weight = 1 / footprint.n_far_averaged
        height = abs(events[i].peak_amplitude / events[i].noise)
        footprint.far_height += weight * (height - footprint.far_height)
        to_height = index.to_height[block_at(index, centre * index.stride)]
        rim, n_reached = p.max_envelope_ratio * footprint.rim_height, 0
        main_lobes = min(int(p.next_lobe_widths * footprint.width / index.stride) + 1, n_side)
        fill_envelope(spans, footprint.width, rim, 0.0, index.stride, bound[: n_side + 1])
        for k in range(footprint.n_far_tiles):
            tile = far.around.tiles[channel, k]
            mean = far.waveforms[footprint.far_waveform, k, middle - n_side : middle + n_side + 1]
            for at in range(0, mean.size if footprint.n_far_averaged == 1 else 0, LANES):
                simd.store(mean, at, simd.splat(0))
            source = index.decimated[tile, row - n_side - 1 :]
            blend(source, centre - row, to_height[LANES * tile :], bound, weight, mean)
            if _largest_on(mean, far.around.lanes[channel, k], main_lobes) >= p.min_far_sd:
                n_reached = k + 1
        footprint.n_far_tiles = n_reached


@inlined
def _file_by_time(listed: Records, starts: Int64s, filed: Records) -> None:
    """A counting sort by time bin. `starts` must be zero, and gets each bin's first place."""
    for i in range(len(listed)):
        starts[(int(listed[i].position) >> TIME_BIN_BITS) + 2] += 1
    for k in range(len(starts) - 1):
        starts[k + 1] += starts[k]
    for i in range(len(listed)):
        place = (int(listed[i].position) >> TIME_BIN_BITS) + 1
        filed[starts[place]] = listed[i]
        starts[place] += 1


@inlined
def _explain(
    index: PeakIndex, known: Footprints, far: FarFields, event: Any, starts: Int64s, filed: Records
) -> None:
    """Note how much an event explains of the smaller ones beyond its radius."""
    channel, centre = event.peak_channel, event.centre - index.first
    footprint = known.table[channel, max(event.slot, 0)]
    is_known = footprint.far_rows and footprint.n_far_averaged >= EVENTS.min_events
    if event.slot < 0 or not is_known or not footprint.n_far_tiles:
        return
    scale, reach = (
        event.scaled_height / footprint.far_height,
        (footprint.far_rows - 1) * index.stride,
    )
    first = max(int(centre - reach), 0) >> TIME_BIN_BITS
    last = max(int(centre + reach), 0) >> TIME_BIN_BITS
    for j in range(starts[first], starts[min(last + 1, index.n_bins)]):
        copy = filed[j]
        k, lag = far.around.place[channel, copy.channel], copy.position - centre
        if k < footprint.n_far_tiles and abs(copy.height) < abs(event.height) and abs(lag) <= reach:
            row = far.waveforms.shape[2] // 2 + math.floor(lag / index.stride)
            for at in (row, row + 1):
                value = far.waveforms[footprint.far_waveform, k, at, copy.channel & LANES - 1]
                copy.explained = max(copy.explained, math.copysign(scale, copy.height) * value)


@brief
def without_far_copies(
    index: PeakIndex,
    known: Footprints,
    far: FarFields,
    earlier: Records,
    events: Records,
    stop: float,
) -> int:
    """Lower the height of each of `events` by the most that a larger one explains, or an `earlier`.

    Keep at the front of `events` those that remain before the sample `stop`, and return their number.
    """
    index, known, far = borrowed((index, known, far))
    listed, n_listed = np.empty(len(events), _COPY), 0
    for i in range(len(events)):
        event, copy = events[i], listed[n_listed]
        copy.event, copy.channel, copy.explained = i, event.peak_channel, 0
        copy.position = max(event.centre - index.first, 0)
        copy.height = math.copysign(event.height, event.peak_amplitude)
        n_listed += (abs(event.height) >= EVENTS.min_copy_sd) | (event.sample >= stop)
    starts, filed = np.zeros(index.n_bins + 2, np.int64), np.empty(n_listed, _COPY)
    _file_by_time(listed[:n_listed], starts, filed)
    for j in range(-len(earlier), n_listed):
        if j < 0 or abs(filed[j].height) >= EVENTS.min_averaged_sd:
            _explain(
                index, known, far, earlier[j] if j < 0 else events[filed[j].event], starts, filed
            )
    for j in range(n_listed):
        if filed[j].explained >= EVENTS.negligible_sd:
            event, explained = events[filed[j].event], filed[j].explained
            rest, error = (
                max(abs(event.height) - explained, 0.0),
                EVENTS.lobe_error_fraction * explained,
            )
            event.height = math.copysign(math.sqrt(max(rest**2 - error**2, 0.0)), event.height)
            event.scaled_height = min(event.scaled_height, rest)
    n_kept = len(events)
    for j in range(n_listed - 1, -1, -1):  # the last event takes the place of one that is dropped
        at = listed[j].event
        if events[at].height == 0 or events[at].sample >= stop:
            n_kept -= 1
            events[at] = events[n_kept]
    return n_kept
