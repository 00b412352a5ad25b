"""How far any spike can reach, before its own footprint is known."""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import inlined, inner
from spikegpd._support.simd import Vector
from spikegpd._support.types import Float32s
from spikegpd.detection.events._parameters import EVENTS
from spikegpd.preprocessing import PREPROCESSING

#: A table of exp(-x) for x up to 12, with this many steps to each unit
_DECAY_STEPS = 32
_DECAY = np.exp(-(np.arange(12 * _DECAY_STEPS, dtype=np.float32) + 0.5) / _DECAY_STEPS)


class FilterSpans(NamedTuple):
    """The spans of time that follow from the filter, in samples."""

    #: The half-width of a noise peak, and the greatest half-width of a spike
    min_width: float
    max_width: float
    #: Two peaks of one sign within this are never two spikes.
    resolution: float
    #: The time in which the filter's ringing falls by e
    ringing_decay: float
    #: In cycles a sample, and 0 with no filter
    low_cut: float
    #: How far a footprint reaches to each side
    reach: int

    @classmethod
    def of(cls, rate_hz: float, band_hz: tuple[float, float] | None) -> "FilterSpans":
        usual_high = PREPROCESSING.default_band_hz[1]
        low, high = band_hz or (0.0, min(usual_high, PREPROCESSING.max_high_cut_fraction * rate_hz))
        # The slowest poles of a third-order Butterworth decay at half its angular cut.
        decay_s = 1 / (math.pi * min(low, high - low)) if low else 1 / rate_hz
        reach_s = min(max(2 * math.pi * decay_s, EVENTS.min_reach_s), 2 * EVENTS.min_reach_s)
        period = max(rate_hz / high, 2.5)
        min_width = EVENTS.noise_width_periods * period
        return cls(
            min_width=min_width,
            max_width=max(EVENTS.max_width_s * rate_hz, min_width),
            resolution=period,
            ringing_decay=decay_s * rate_hz,
            low_cut=low / rate_hz,
            reach=round(reach_s * rate_hz),
        )


@inlined
def _decay(lags: Vector, span: float) -> Vector:
    """exp(-lag / span) from a table, to within 2%."""
    steps = simd.larger(lags * (_DECAY_STEPS / span), simd.splat(0))
    return simd.gather(_DECAY, 0, simd.smaller(steps, simd.splat(len(_DECAY) - 1)))


@inlined
def _ringing(spans: FilterSpans, width: float) -> float:
    return EVENTS.ringing_gain * width * spans.low_cut


@inlined
def envelope(spans: FilterSpans, width: float, lags: Vector) -> Vector:
    """The largest fraction of its height that a spike of this half-width shows at these lags."""
    lobes = EVENTS.side_lobe_fraction * _decay(lags, EVENTS.lobe_decay_widths * width)
    return simd.maximum(lobes, _ringing(spans, width) * _decay(lags, spans.ringing_decay))


@inner
def fill_envelope(
    spans: FilterSpans, width: float, height: float, delay: float, stride: int, out: Float32s
) -> None:
    """The envelope of a spike at every `stride` samples of lag. It fades only after `delay`."""
    lobes, ringing = EVENTS.side_lobe_fraction * height, _ringing(spans, width) * height
    lobes_kept = math.exp(-stride / (EVENTS.lobe_decay_widths * width))
    ringing_kept = math.exp(-stride / spans.ringing_decay)
    for row in range(len(out)):
        out[row] = max(lobes, ringing)
        if row * stride >= delay:
            lobes, ringing = lobes * lobes_kept, ringing * ringing_kept


@inlined
def reach_of(spans: FilterSpans, width: float, height: float) -> float:
    """The lag beyond which the envelope is negligible."""
    lobes = EVENTS.side_lobe_fraction * height / EVENTS.negligible_sd
    ringing = max(_ringing(spans, width) * height / EVENTS.negligible_sd, 1.0)
    lobes_reach = EVENTS.lobe_decay_widths * width * math.log(lobes)
    return min(max(lobes_reach, spans.ringing_decay * math.log(ringing)), float(spans.reach))
