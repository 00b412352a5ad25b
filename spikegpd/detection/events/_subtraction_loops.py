"""Subtracting an event from the smaller peaks around it. Each vector holds eight of those peaks."""

import math
from typing import Any, NamedTuple

from spikegpd._support import simd
from spikegpd._support.jit import inlined
from spikegpd._support.simd import LANES, Vector
from spikegpd._support.types import Float32s
from spikegpd.detection.events._envelope import FilterSpans, envelope, reach_of
from spikegpd.detection.events._nearby_loops import Nearby, copy_back, copy_nearby
from spikegpd.detection.events._parameters import EVENTS
from spikegpd.detection.events._records import Footprints
from spikegpd.detection.peaks import NeighbourTiles, PeakIndex

#: A sine's value is this times the sum of its values `ringing_span_periods` to each side.
_RINGING_WEIGHT = 0.5 / math.cos(2 * math.pi * EVENTS.ringing_span_periods)


class _Shape(NamedTuple):
    """What is known of the event's waveform. Spans are in samples."""

    width: float
    #: Peaks of its sign within this span are its main lobe, and the others within that its swing.
    same_lobe: float
    next_lobe: float
    #: Beyond this span it has no side lobe that matters.
    reach: float
    #: Its footprint's place in `Footprints.waveforms`, or -1, and the factor that fits it to the event
    waveform: int
    scale: float
    #: The fraction of the envelope by which it may differ from the footprint
    envelope_error: float


@inlined
def _shape_of(event: Any, spans: FilterSpans, known: Footprints) -> _Shape:
    p, width, height = EVENTS, event.width, event.scaled_height
    footprint = known.table[event.peak_channel, max(event.slot, 0)]
    waveform, scale, envelope_error, lobe_width = -1, 0.0, 1.0, width
    if event.slot >= 0 and footprint.n_averaged >= p.min_events:
        waveform, scale = int(footprint.waveform), height / footprint.averaged_height
        mismatch = event.distance - p.max_joining_distance
        mismatch /= p.max_matching_distance - p.max_joining_distance
        envelope_error = max(p.envelope_error_fraction, mismatch)
        width = min(width, footprint.width)
        lobe_width = p.known_span_fraction * width  # as the footprint explains the flanks
    same_lobe = max(p.same_lobe_widths * lobe_width, spans.resolution)
    next_lobe = p.next_lobe_widths * max(lobe_width, spans.min_width)
    reach = reach_of(spans, width, height) if height >= p.min_measured_sd else 0.0
    return _Shape(width, same_lobe, next_lobe, reach, waveform, scale, envelope_error)


@inlined
def _waveform_at(waveforms: Float32s, waveform: int, traces: Vector, rows: Vector) -> Vector:
    """Interpolate between the rows of a waveform, on the channels that `Nearby.trace` names."""
    _, n_tiles, n_rows, _ = waveforms.shape
    rows = simd.smaller(simd.larger(rows, simd.splat(0)), simd.splat(n_rows - 1.001))
    first, places = waveform * n_tiles * n_rows * LANES, traces + LANES * simd.floor(rows)
    early, late = (
        simd.gather(waveforms, first, places),
        simd.gather(waveforms, first + LANES, places),
    )
    return simd.fma(rows - simd.floor(rows), late - early, early)


@inlined
def _explained_height(
    waveforms: Float32s,
    shape: _Shape,
    spans: FilterSpans,
    stride: int,
    nearby: Nearby,
    at: int,
    distance: Vector,
    bound: Vector,
) -> Vector:
    """The most that the footprint explains of each peak from the item `at` on, at about its lag."""
    p, zero, own_lobes = EVENTS, simd.splat(0), simd.splat(EVENTS.lobe_decay_widths * shape.width)
    lag, traces = simd.load(nearby.lag, at), simd.load(nearby.trace, at)
    factor = simd.if_less(simd.load(nearby.height, at), zero, zero - 1, zero + 1) * shape.scale
    row = waveforms.shape[2] // 2 + lag * (1 / stride)
    slack = p.lag_error_fraction * simd.absolute(lag) + p.centre_error_widths * shape.width
    # Beyond its own lobes other spikes bias a footprint, so there it may only lower a peak.
    most = simd.if_less(own_lobes, distance, zero, simd.splat(-math.inf))
    for side in range(-1, 2):
        value = _waveform_at(waveforms, shape.waveform, traces, row + slack * (side / stride))
        most = simd.larger(factor * value, most)
    clear = simd.splat(p.min_measured_sd)
    are_far = simd.greater(most, clear) & simd.greater(distance, 2 * own_lobes)
    if are_far and spans.low_cut:
        # Only the slow ringing lasts this long. A sharp lobe there is another neuron's spike that
        # follows at a fixed lag, as after a stimulus, and must not be subtracted.
        span, beside = p.ringing_span_periods / spans.low_cut / stride, zero
        for shift in (-span, span):
            beside = beside + factor * _waveform_at(waveforms, shape.waveform, traces, row + shift)
        ringing = simd.larger(beside, zero) * _RINGING_WEIGHT + p.envelope_error_fraction * bound
        most = simd.where(are_far & simd.greater(most - ringing, clear), ringing, most)
    return most


@inlined
def _distance(nearby: Nearby, at: int) -> Vector:
    """The samples from the event's main lobe to each peak, allowing for a delay."""
    lag, delay = simd.load(nearby.lag, at), simd.load(nearby.delay, at)
    delayed = simd.absolute(lag - delay) - EVENTS.delay_error_fraction * simd.absolute(delay)
    return simd.smaller(simd.absolute(lag), simd.larger(delayed, simd.splat(0)))


@inlined
def _lower(nearby: Nearby, at: int, lobes: int, explained: Vector, variance: Vector) -> None:
    """From the peaks in the lanes `lobes`, subtract a height, and then its uncertainty in quadrature."""
    zero = simd.splat(0)
    explained = simd.load(nearby.explained, at) + simd.where(lobes, explained, zero)
    variance = simd.load(nearby.variance, at) + simd.where(lobes, variance, zero)
    rest = simd.larger(simd.absolute(simd.load(nearby.height, at)) - explained, zero)
    residual = simd.sqrt(simd.larger(rest * rest - variance, zero))
    simd.store(nearby.explained, at, explained)
    simd.store(nearby.variance, at, variance)
    simd.store(nearby.residual, at, simd.where(lobes, residual, simd.load(nearby.residual, at)))


@inlined
def subtract_event(
    index: PeakIndex,
    near: NeighbourTiles,
    spans: FilterSpans,
    known: Footprints,
    event: Any,
    rank: float,
    nearby: Nearby,
) -> None:
    """Lower the residuals of the peaks around an event. `nearby` is scratch, with room for all peaks."""
    p, zero, shape = EVENTS, simd.splat(0), _shape_of(event, spans, known)
    sign, usual_sign = math.copysign(1, event.peak_amplitude), known.usual_sign[event.peak_channel]
    same_lobe, next_lobe = simd.splat(shape.same_lobe), simd.splat(shape.next_lobe)
    around = max(max(shape.same_lobe, shape.next_lobe), shape.reach)
    around += near.longest_delay[event.peak_channel]
    n = copy_nearby(index, near, known, event, around, nearby)
    for at in range(0, n, LANES):
        height, distance = simd.load(nearby.height, at), _distance(nearby, at)

        # Peaks within the main lobe, or the swing beside it, go wholly unless they outrank the event.
        main = simd.at_least(simd.if_less(zero, height * sign, same_lobe, next_lobe), distance)
        gone = main & simd.at_least(simd.splat(rank), simd.load(nearby.rank, at))
        simd.store(nearby.residual, at, simd.where(gone, zero, simd.load(nearby.residual, at)))
        if not shape.reach:
            continue

        # Others may be side lobes. What stands far over the envelope is none, even in a regular burst.
        bound = event.scaled_height * envelope(spans, shape.width, distance)
        lobes = simd.at_least(simd.splat(shape.reach), distance) & ~main
        lobes &= simd.equal(simd.load(nearby.visited, at), zero)
        highest = p.max_envelope_ratio * bound + p.envelope_noise_sd
        lobes &= simd.at_least(highest, simd.absolute(height))

        # Neurons with a like main lobe differ in their other lobes, which seldom have the usual sign.
        may_differ = simd.at_least(simd.splat(p.lobe_decay_widths * shape.width), distance)
        may_differ &= simd.greater(zero, height * sign) & simd.at_least(zero, height * usual_sign)
        error, explained = simd.where(may_differ, bound, shape.envelope_error * bound), zero
        if shape.waveform >= 0:
            explained = _explained_height(
                known.waveforms, shape, spans, index.stride, nearby, at, distance, bound
            )
        lobe_error = p.lobe_error_fraction * explained
        _lower(nearby, at, lobes, explained, error * error + lobe_error * lobe_error)
    copy_back(nearby, n, index.peaks)
