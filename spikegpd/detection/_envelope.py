"""How far any spike can reach, before its own footprint is known."""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support.jit import inlined, inner, unsigned
from spikegpd._support.types import Array

#: A spike's own lobes fade over this many half-widths of its main lobe.
LOBES = 8.0
#: Its largest other lobe, as a share of the main one, were the fading traced back to no lag
LOBE_SHARE = 1.5
#: A lobe of half-width w makes the filter ring at up to RINGING * w * low cut of its height.
RINGING = 12.0
#: Copies of one lobe on neighbouring channels lie within this many half-widths.
SAME_LOBE = 1.75
#: A peak of the other sign this near, in half-widths, is the swing into the main lobe or out of it.
NEXT_LOBE = 4.0
#: Footprints reach at least this many seconds to each side, and never over twice as far.
REACH_SECONDS = 0.014
#: The half-width of a noise peak, in periods of the high cut
NOISE_WIDTH = 0.42
WIDEST_SECONDS = 0.00125
#: What is under this many times the noise changes no decision.
NEGLIGIBLE = 1.0
_FADING_STEPS = 32
_FADING = np.exp(-(np.arange(12 * _FADING_STEPS, dtype=np.float32) + 0.5) / _FADING_STEPS)


class Scales(NamedTuple):
    """The spans of time that follow from the filter, in samples."""

    narrowest: float  # the half-width of a noise peak
    widest: float
    resolution: float  # two peaks of one sign within this are never two spikes
    ringing: float  # the time in which the ringing falls by e
    low_cut: float  # in cycles a sample
    reach: int

    @classmethod
    def of(cls, rate: float, band: tuple[float, float] | None) -> "Scales":
        low, high = band or (0.0, min(3000.0, 0.45 * rate))
        # The slowest poles of a third-order Butterworth decay at half its angular cut.
        ringing = 1 / (math.pi * min(low, high - low)) if low else 1 / rate
        reach = min(max(2 * math.pi * ringing, REACH_SECONDS), 2 * REACH_SECONDS)
        period = max(rate / high, 2.5)
        narrowest = NOISE_WIDTH * period
        return cls(
            narrowest=narrowest,
            widest=max(WIDEST_SECONDS * rate, narrowest),
            resolution=period,
            ringing=ringing * rate,
            low_cut=low / rate,
            reach=round(reach * rate),
        )


@inlined
def _fading(lag: float, span: float) -> float:
    """exp(-lag / span) from a table, to within 2%. A loop over lags divides only once."""
    return float(_FADING[unsigned(min(int(lag * (_FADING_STEPS / span)), len(_FADING) - 1))])


@inlined
def envelope(scales: Scales, width: float, lag: float) -> float:
    """The largest share of its height that a spike of this half-width shows at this lag."""
    lobes = LOBE_SHARE * _fading(lag, LOBES * width)
    return max(lobes, _ringing(scales, width) * _fading(lag, scales.ringing))


@inner
def fill_envelope(
    scales: Scales, width: float, height: float, delay: float, stride: int, out: Array
) -> None:
    """The envelope of a spike at every `stride` samples. It starts to fade only after `delay`."""
    lobes, ringing = LOBE_SHARE * height, _ringing(scales, width) * height
    lobes_kept, ringing_kept = (
        math.exp(-stride / (LOBES * width)),
        math.exp(-stride / scales.ringing),
    )
    for row in range(len(out)):
        out[row] = max(lobes, ringing)
        if row * stride >= delay:
            lobes, ringing = lobes * lobes_kept, ringing * ringing_kept


@inlined
def reach_of(scales: Scales, width: float, height: float) -> float:
    """The lag beyond which the envelope is negligible."""
    lobes = LOBES * width * math.log(LOBE_SHARE * height / NEGLIGIBLE)
    ringing = scales.ringing * math.log(max(_ringing(scales, width) * height / NEGLIGIBLE, 1.0))
    return min(max(lobes, ringing), scales.reach)


@inlined
def _ringing(scales: Scales, width: float) -> float:
    return RINGING * width * scales.low_cut
