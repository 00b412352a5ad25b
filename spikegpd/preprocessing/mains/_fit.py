"""Fitting the mains in a window, and choosing the channels from which to subtract it."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.simd import LANES
from spikegpd._support.types import Array, Float32s, Float64s, Records
from spikegpd.preprocessing._blocks import Source, n_tiles_of, scratch_for
from spikegpd.preprocessing._preprocessor import Preprocessor
from spikegpd.preprocessing.mains._cycle import fit_cycle
from spikegpd.preprocessing.mains._cycle_loops import Clock, Cycle
from spikegpd.preprocessing.mains._parameters import MAINS
from spikegpd.preprocessing.mains._phase import Frequency
from spikegpd.preprocessing.mains._size_loops import measure_in_band


class MainsFit(NamedTuple):
    cycle: Cycle
    #: By channel, in its unit: the mains' largest value in the pass band, or 0 where it is left in
    size: Float64s
    #: Likewise: its variance there, as a fraction of the noise's
    strength: Float64s


def fit_mains(
    raw: Array,
    first: int,
    frequency: Frequency,
    blank: Records,
    preprocessor: Preprocessor,
    rate_hz: float,
) -> MainsFit | None:
    """Fit a window of stored samples x channels from the sample `first` on. None if no channel needs it."""
    source = Source.of(raw, 0, len(raw), blank)
    cycle = fit_cycle(source, first, Clock.of(frequency, first, first + len(raw), rate_hz))
    largest, variance, noise_variance = in_band_sizes(source, first, cycle, preprocessor, rate_hz)
    fraction = variance / np.where(noise_variance > 0, noise_variance, np.inf)
    n_cycles = len(raw) / cycle.clock.period
    is_cleaned = fraction >= MAINS.min_variance_fraction + MAINS.chance_variance_ratio / n_cycles
    if not is_cleaned.any():
        return None
    cycle.leave_alone(~is_cleaned)
    return MainsFit(cycle, is_cleaned * largest * np.abs(preprocessor.gains), is_cleaned * fraction)


def in_band_sizes(
    source: Source, first: int, cycle: Cycle, preprocessor: Preprocessor, rate_hz: float
) -> Float32s:
    """3 x channels, in the pass band: the cycle's largest value, its variance, and the noise's variance.

    Also fill the cycle's `leftover`.
    """
    sizes = preprocessor.sizes
    jitter = MAINS.jitter_s * rate_hz, round(MAINS.jitter_reach_s * rate_hz)
    scratch = scratch_for(sizes).signals[0]
    out = np.empty((3, n_tiles_of(source.n_channels) * LANES), np.float32)
    measure_in_band(source, first, cycle, sizes, preprocessor.band_pass, jitter, scratch, out)
    return out[:, : source.n_channels]
