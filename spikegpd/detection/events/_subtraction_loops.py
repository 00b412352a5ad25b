"""Subtracting an event from the smaller peaks around it.

Which peaks it touches is hard for the processor to predict, so they are first listed and sifted
without branches.
"""

import math
from typing import Any

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import inlined, unsigned
from spikegpd._support.simd import LANES
from spikegpd._support.types import Float32s, Int64s, Records
from spikegpd.detection.events._envelope import FilterSpans, envelope, reach_of
from spikegpd.detection.events._parameters import EVENTS
from spikegpd.detection.events._records import Footprints
from spikegpd.detection.peaks import NeighbourTiles, PeakIndex, peaks_between

#: The lower bits of a key hold a peak's place in `PeakIndex.peaks`.
INDEX_BITS = 32
INDEX_MASK = (1 << INDEX_BITS) - 1
#: A peak that may be a side lobe of an event
LOBE = np.dtype(
    [
        ("peak", "u4"),  # its place in `PeakIndex.peaks`
        ("tile", "u4"),  # its tile's place among the event's `NeighbourTiles`
        ("distance", "f8"),  # in samples from the event's main lobe, allowing for a delay
        ("bound", "f8"),  # the event's envelope there, as a height
    ]
)
#: A sine's value is this times the sum of its values `ringing_span_periods` to each side.
_RINGING_WEIGHT = 0.5 / math.cos(2 * math.pi * EVENTS.ringing_span_periods)


@inlined
def rank_of(known: Footprints, peak: Any, height: float) -> float:
    """The height by which a peak takes its turn, which favours its channel's usual sign."""
    is_usual = known.usual_sign[unsigned(peak.channel)] * peak.height > 0
    return height * (known.usual_sign_bonus if is_usual else 1.0)


@inlined
def _list_on_tile(
    peaks: Records,
    candidates: range,
    lanes: int,
    span: tuple[int, int],
    k: int,
    out: Int64s,
    n: int,
) -> int:
    """Append to `out` the candidates on these lanes, within a span of positions, that have a residual."""
    for j in range(np.int64(candidates.start), np.int64(candidates.stop)):
        peak, out[unsigned(n)] = peaks[unsigned(j)], k << INDEX_BITS | j
        # Negative if the peak is outside or has no residual. Comparisons would become branches.
        fails = (
            (peak.position - span[0])
            | (span[1] - peak.position)
            | (np.float32(peak.residual).view(np.int32) - 1)
        )
        n += simd.count_bits(lanes >> (peak.channel & LANES - 1) & (~fails >> 63) & 1)
    return n


@inlined
def _list_nearby(
    index: PeakIndex, near: NeighbourTiles, event: Any, reach: float, out: Int64s
) -> int:
    """List the peaks within `reach` samples of an event that have a residual.

    Each is its place in the index, under its tile's place among the event's `NeighbourTiles`.
    """
    channel, centre, n = unsigned(event.peak_channel), event.centre - index.first, 0
    furthest = reach + EVENTS.delay_error_fraction * near.longest_delay[channel]
    span = math.floor(centre - furthest), math.ceil(centre + furthest)
    for k in range(near.tiles.shape[1]):
        tile, lanes = near.tiles[channel, k], near.lanes[channel, k]
        if tile < 0:
            break
        candidates = peaks_between(index, tile, centre - reach, centre + reach)
        n = _list_on_tile(index.peaks, candidates, lanes, span, k, out, n)
    return n


@inlined
def _waveform_at(waveforms: Float32s, trace: tuple[int, int, int], row: float) -> float:
    """Interpolate between the rows of one `trace`: a waveform, a tile and a lane."""
    waveform, tile, lane = unsigned(trace[0]), unsigned(trace[1]), unsigned(trace[2])
    row = min(max(row, 0.0), waveforms.shape[2] - 1.001)
    early = waveforms[waveform, tile, unsigned(int(row)), lane]
    late = waveforms[waveform, tile, unsigned(int(row) + 1), lane]
    return float(early + (row - int(row)) * (late - early))


@inlined
def _explained_height(
    waveforms: Float32s,
    trace: tuple[int, int, int],
    factor: float,
    lag: float,
    width: float,
    entry: Any,
    spans: FilterSpans,
    rows_per_sample: float,
) -> float:
    """The most that a footprint, times `factor`, explains of the peak `entry` at about this lag."""
    p, row = EVENTS, waveforms.shape[2] // 2 + lag * rows_per_sample
    slack = (p.lag_error_fraction * abs(lag) + p.centre_error_widths * width) * rows_per_sample
    # Beyond its own lobes other spikes bias a footprint, so there it may only lower a peak.
    most = -math.inf if entry.distance <= p.lobe_decay_widths * width else 0.0
    for side in range(-1, 2):
        most = max(most, factor * _waveform_at(waveforms, trace, row + side * slack))
    is_far = entry.distance > 2 * p.lobe_decay_widths * width
    if most > p.min_measured_sd and is_far and spans.low_cut:
        # Only the slow ringing lasts this long. A sharp lobe there is another neuron's spike that
        # follows at a fixed lag, as after a stimulus, and must not be subtracted.
        span, beside = p.ringing_span_periods / spans.low_cut * rows_per_sample, 0.0
        for shift in (-span, span):
            beside += factor * _waveform_at(waveforms, trace, row + shift)
        ringing = max(beside, 0.0) * _RINGING_WEIGHT + p.envelope_error_fraction * entry.bound
        if most - ringing > p.min_measured_sd:
            return float(ringing)
    return most


@inlined
def subtract_event(
    index: PeakIndex,
    near: NeighbourTiles,
    spans: FilterSpans,
    known: Footprints,
    event: Any,
    rank: float,
    scratch: tuple[Int64s, Records],
) -> None:
    """Lower the residuals of the peaks around an event.

    Peaks within its main lobe, or the swing beside that, go wholly unless they outrank it.
    `scratch` has room for a key and a LOBE for each peak.
    """
    p, channel, sign = EVENTS, event.peak_channel, event.peak_amplitude
    centre, width, height = event.centre - index.first, event.width, event.scaled_height
    same_lobe, next_lobe = p.same_lobe_widths * width, p.next_lobe_widths * width
    footprint = known.table[channel, max(event.slot, 0)]
    has_footprint = event.slot >= 0 and footprint.n_averaged >= p.min_events
    mismatch = event.distance - p.max_joining_distance
    mismatch /= p.max_matching_distance - p.max_joining_distance
    envelope_error, scale = max(p.envelope_error_fraction, mismatch), 0.0
    if has_footprint:  # which explains the flanks, so fewer peaks go unexamined
        scale, width = height / footprint.averaged_height, min(width, footprint.width)
        same_lobe = p.known_span_fraction * p.same_lobe_widths * width
        next_lobe = p.known_span_fraction * p.next_lobe_widths * width
    same_lobe = max(same_lobe, spans.resolution)
    next_lobe = max(next_lobe, p.next_lobe_widths * spans.min_width)
    reach = reach_of(spans, width, height) if height >= p.min_measured_sd else 0.0
    around = max(max(same_lobe, next_lobe), reach) + near.longest_delay[channel]

    # Drop the peaks of the main lobes, and list those that may be side lobes.
    (nearby, lobes), n_lobes = scratch, 0
    for i in range(_list_nearby(index, near, event, around, nearby)):
        j, k = unsigned(nearby[i] & INDEX_MASK), unsigned(nearby[i] >> INDEX_BITS)
        peak, entry = index.peaks[j], lobes[unsigned(n_lobes)]
        lag, delay = (
            peak.position - centre,
            near.delays[unsigned(channel), k, peak.channel & LANES - 1],
        )
        distance = min(abs(lag), max(abs(lag - delay) - p.delay_error_fraction * abs(delay), 0.0))
        has_sign = peak.height * sign > 0
        is_main = (has_sign & (distance <= same_lobe)) | (~has_sign & (distance <= next_lobe))
        peak.residual *= np.float32(~is_main | (rank_of(known, peak, peak.residual) > rank))
        bound = height * envelope(spans, width, distance)
        entry.peak, entry.tile, entry.distance, entry.bound = j, k, distance, bound
        # What stands far over the envelope is no lobe, even in a regular burst.
        is_low = abs(peak.height) <= p.max_envelope_ratio * bound + p.envelope_noise_sd
        n_lobes += ~is_main & is_low & (peak.visited == 0) & (distance <= reach)

    # Subtract the footprint from each side lobe, and then the uncertainty in quadrature.
    for i in range(n_lobes):
        entry, peak = lobes[i], index.peaks[lobes[i].peak]
        # Neurons with a like main lobe differ in their other lobes, which seldom have the usual sign.
        may_differ = entry.distance <= p.lobe_decay_widths * width
        may_differ &= (peak.height * sign < 0) & (peak.height * known.usual_sign[channel] <= 0)
        is_unsure = not has_footprint or may_differ
        peak.variance += (entry.bound if is_unsure else envelope_error * entry.bound) ** 2
        if has_footprint:
            trace = int(footprint.waveform), int(entry.tile), int(peak.channel & LANES - 1)
            factor, lag = math.copysign(scale, peak.height), peak.position - centre
            explained = _explained_height(
                known.waveforms, trace, factor, lag, width, entry, spans, 1 / index.stride
            )
            peak.explained += explained
            peak.variance += (p.lobe_error_fraction * explained) ** 2
        rest = max(abs(peak.height) - peak.explained, 0.0)
        peak.residual = math.sqrt(max(rest * rest - peak.variance, 0.0))
