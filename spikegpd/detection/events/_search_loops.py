"""The greedy search: from the largest down, a peak becomes an event and is subtracted."""

import math
from typing import Any, NamedTuple

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, brief, compiled, inlined, unsigned
from spikegpd._support.simd import LANE_BITS, LANES
from spikegpd._support.types import Float32s, Float64s, Int64s, Records
from spikegpd.calibration import CALIBRATION
from spikegpd.detection.events._envelope import FilterSpans
from spikegpd.detection.events._feature_loops import fill_features, main_lobe, nearest_footprint
from spikegpd.detection.events._nearby_loops import INDEX_BITS, INDEX_MASK, Nearby, rank_of
from spikegpd.detection.events._parameters import EVENTS
from spikegpd.detection.events._records import EVENT, Footprints
from spikegpd.detection.events._subtraction_loops import subtract_event
from spikegpd.detection.peaks import (
    TIME_BIN_BITS,
    NeighbourTiles,
    PeakIndex,
    peaks_between,
    stored_at,
)

#: Peaks are prefetched this many turns ahead.
PREFETCH_TURNS = 12
_DIGIT_BITS = 8
_N_DIGITS = 1 << _DIGIT_BITS


class Setup(NamedTuple):
    """What the search knows of the recording: its neighbours, its filter and its gains."""

    near: NeighbourTiles
    spans: FilterSpans
    #: By channel: the factor from a stored value to the channel's unit
    gains: Float64s


@inlined
def _sort_by_rank(keys: Int64s, spare: Int64s, largest_key: int) -> None:
    """A stable radix sort, from the largest rank down.

    NumPy's sort would release the GIL, and getting it back takes longer than sorting.
    """
    starts, shift = np.empty(_N_DIGITS + 1, np.int64), INDEX_BITS
    while shift < 64 and largest_key >> shift:
        for source, target in ((keys, spare), (spare, keys)):
            for digit in range(len(starts)):
                starts[digit] = 0
            for key in source:
                starts[unsigned((~key >> shift & _N_DIGITS - 1) + 1)] += 1
            for digit in range(_N_DIGITS):
                starts[digit + 1] += starts[digit]
            for key in source:
                digit = unsigned(~key >> shift & _N_DIGITS - 1)
                target[unsigned(starts[digit])] = key
                starts[digit] += 1
            shift += _DIGIT_BITS


@brief
def begin_search(
    peaks: Records, known: Footprints, min_height: float, keys: Int64s, spare: Int64s
) -> int:
    """Reset the peaks. Those under `min_height` get a residual of 0, and so become no event.

    Fill `keys` for the peaks that are high enough to be taken in order, from the largest down, and
    return their number. A key holds a peak's rank, in steps of 1/1024 SD, above its index.
    """
    n = largest_key = 0
    for i in range(len(peaks)):
        peak = peaks[i]
        peak.explained = peak.variance = peak.visited = 0
        peak.residual = abs(peak.height) if abs(peak.height) >= min_height else 0.0
        rank = rank_of(known, peak, peak.residual)
        keys[n] = int(min(rank, 1e6) * 1024) << INDEX_BITS | i
        largest_key = max(largest_key, keys[n])
        n += rank >= EVENTS.min_measured_sd
    _sort_by_rank(keys[:n], spare[:n], largest_key)
    return n


@inlined
def _is_neighbour(near: NeighbourTiles, channel: int, k: int, peak: Any) -> bool:
    """Whether a peak on the k-th of a channel's tiles is on one of its neighbours."""
    return bool(near.lanes[channel, k] >> (peak.channel & LANES - 1) & 1)


@inlined
def _peaks_near(
    index: PeakIndex, near: NeighbourTiles, event: Any, position: float, reach: float, out: Int64s
) -> int:
    """List the other peaks on an event's neighbours within `reach` samples of a position."""
    channel, n = event.peak_channel, 0
    for k in range(near.tiles.shape[1]):
        if near.tiles[channel, k] < 0:
            break
        for j in peaks_between(index, near.tiles[channel, k], position - reach, position + reach):
            peak = index.peaks[j]
            is_within = abs(peak.position - position) <= reach
            if j != event.peak and is_within and _is_neighbour(near, channel, k, peak):
                out[n] = j
                n += 1
    return n


@inlined
def _move_to_timing_lobe(
    index: PeakIndex, setup: Setup, known: Footprints, event: Any, start: float, nearby: Int64s
) -> None:
    """Time an event on its footprint's chosen lobe, unless another event or `start` is in the way.

    If that lobe is already an event, this one may be dropped as its side lobe.
    """
    near, spans, gains = setup
    footprint, peaks = known.table[event.peak_channel, event.slot], index.peaks
    expected = event.centre - index.first + footprint.lobe_lag
    row, channel = round(expected / index.stride), int(footprint.lobe_channel)
    position, amplitude = row * index.stride, stored_at(index, channel, row) * gains[channel]

    # Take the highest peak of the lobe's sign there. With none, the trace's value stands.
    lobe, lobe_height, slack = -1, 0.0, EVENTS.same_lobe_widths * event.width
    for i in range(_peaks_near(index, near, event, expected, slack, nearby)):
        peak = peaks[nearby[i]]
        if peak.height * footprint.lobe_sign > lobe_height:
            lobe, lobe_height = nearby[i], peak.height * footprint.lobe_sign
            position, channel = peak.position, peak.channel
            amplitude = peak.value * gains[peak.channel]
    if not amplitude * footprint.lobe_sign > 0 or index.first + position < start:
        return

    # Stay put if an event, which was found first and so is larger, lies at the lobe.
    clearance = EVENTS.next_lobe_widths * spans.min_width
    n_beside = _peaks_near(index, near, event, float(position), clearance, nearby)
    for i in range(n_beside):
        peak = peaks[nearby[i]]
        if peak.visited and peak.residual >= CALIBRATION.floor_sd:
            if nearby[i] == lobe and event.amplitude * known.usual_sign[event.peak_channel] < 0:
                peaks[event.peak].residual = 0  # this event was only that spike's side lobe
            return

    # The lobe's copies, and the swing beside it, belong to this event.
    for i in range(n_beside):
        peak = peaks[nearby[i]]
        if abs(peak.position - position) <= spans.resolution or peak.height * amplitude < 0:
            peak.residual = 0
    event.sample, event.channel, event.amplitude = index.first + position, channel, amplitude
    if lobe >= 0:
        peaks[lobe].visited, peaks[lobe].residual = True, math.inf
    if lobe_height >= CALIBRATION.floor_sd:
        # Both lobes show. The event will be held against the threshold on the timing lobe's side.
        event.height = math.copysign(event.height, amplitude)


@inlined
def _prefetch(index: PeakIndex, near: NeighbourTiles, later: int, sooner: int) -> None:
    """Prefetch one peak, and what surrounds another. In order of height they lie all over memory."""
    simd.prefetch(index.peaks, later)
    peak, n_rows = index.peaks[sooner], index.decimated.shape[1]
    if peak.residual >= EVENTS.min_measured_sd:
        row = peak.position // index.stride
        for k in range(near.tiles.shape[1]):
            tile = max(near.tiles[peak.channel, k], 0)
            first = index.bin_starts[tile * index.n_bins + (peak.position >> TIME_BIN_BITS)]
            for offset in (-2, 0, 2, 4):  # two peaks fill a cache line
                simd.prefetch(index.peaks, first + offset)
            simd.prefetch(index.decimated, LANES * (tile * n_rows + row))
        own_row = (peak.channel >> LANE_BITS) * n_rows + row
        for offset in (-4, 4):  # as do four rows
            simd.prefetch(index.decimated, LANES * (own_row + offset))


@inlined
def _describe_event(
    index: PeakIndex, setup: Setup, known: Footprints, own: int, features: Float32s, event: Any
) -> None:
    """Fill `event` from the peak `own`, with its main lobe and its footprint if it is high enough."""
    peak = index.peaks[own]
    channel, height, residual = int(peak.channel), np.float64(peak.height), peak.residual
    event.sample, event.peak = index.first + peak.position, own
    event.channel = event.peak_channel = channel
    event.amplitude = event.peak_amplitude = peak.value * setup.gains[channel]
    event.height, event.noise = math.copysign(residual, height), event.peak_amplitude / height
    event.centre, event.width = event.sample, setup.spans.min_width
    event.slot, event.distance, event.scaled_height = -1, math.inf, residual
    if residual >= EVENTS.min_measured_sd:
        # The residual also leaves out what is uncertain, so it is too low as a size.
        event.scaled_height = min(abs(height) - peak.explained, EVENTS.max_scale_ratio * residual)
        centre, width = main_lobe(index, own, setup.spans.max_width)
        event.centre, event.width = index.first + centre, width
        fill_features(index, setup.near.nearest[channel], centre, width, height, features)
        slot, event.distance = nearest_footprint(known, channel, width, height, features, True)
        event.slot = slot if event.distance <= EVENTS.max_matching_distance else -1


@compiled
def search(
    index: PeakIndex,
    setup: Setup,
    known: Footprints,
    keys: Int64s,
    earlier: Records,
    span: tuple[float, float],
    scratch: tuple[Float32s, Nearby],
    events: Records,
) -> int:
    """Fill `events` with those in a `span` of samples, and return their number.

    The index holds no peak from before the span. The turns are:

    1. Negative ones, which subtract the `earlier` events.
    2. The peaks of the sorted `keys`, from the largest down.
    3. All lower peaks, in the index's order, since sorting them would change little.

    One loop serves all three, so that `subtract_event` is compiled into it once.
    """
    index, setup, known, scratch = borrowed((index, setup, known, scratch))
    (features, nearby), (start, stop), count = scratch, span, 0
    for turn in range(-len(earlier), len(keys) + len(index.peaks)):
        own, rank, residual = -1, math.inf, np.float32(0)
        event = earlier[turn] if turn < 0 else events[count]
        if turn >= 0:
            own = keys[turn] & INDEX_MASK if turn < len(keys) else turn - len(keys)
            if turn + PREFETCH_TURNS < len(keys):
                later, sooner = keys[turn + PREFETCH_TURNS], keys[turn + PREFETCH_TURNS // 2]
                _prefetch(index, setup.near, later & INDEX_MASK, sooner & INDEX_MASK)
            peak = index.peaks[own]
            was_visited, peak.visited, residual = peak.visited, 1, peak.residual
            least = EVENTS.min_residual_fraction * min(CALIBRATION.floor_sd, abs(peak.height))
            if (was_visited != 0) | (residual <= least):
                continue
            _describe_event(index, setup, known, own, features, event)
            if event.slot >= 0 and known.table[event.peak_channel, event.slot].lobe_lag != 0:
                _move_to_timing_lobe(index, setup, known, event, start, nearby.keys)
            if peak.residual == 0:
                continue
            rank, count = rank_of(known, peak, residual), count + 1
            peak.residual = 0  # for now, so that it is not subtracted from itself
        subtract_event(index, setup.near, setup.spans, known, event, rank, nearby)
        if turn >= 0:
            index.peaks[own].residual = residual
    # Drop the events whose peak has since been taken as another's lobe, and those of the next span.
    n_kept = 0
    for k in range(count):
        if index.peaks[events[k].peak].residual > 0 and events[k].sample < stop:
            events[n_kept] = events[k]
            n_kept += 1
    return n_kept


@brief
def latest_events(earlier: Records, events: Records, sample: float) -> Records:
    """Those of both lists whose main lobes lie from this sample on."""
    latest, count = np.empty(len(earlier) + len(events), EVENT), 0
    for records in (earlier, events):
        for k in range(len(records)):
            if records[k].centre >= sample:
                latest[count] = records[k]
                count += 1
    return latest[:count]
