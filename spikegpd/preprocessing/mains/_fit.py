"""Fitting the mains in a window, and choosing the channels from which to subtract it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spikegpd._support.medians import column_medians
from spikegpd._support.simd import LANES
from spikegpd._support.types import Array, Float32s, Float64s, Records
from spikegpd.preprocessing._blocks import loadable, n_tiles_of, scratch_for
from spikegpd.preprocessing._parameters import GAUSSIAN_MAD
from spikegpd.preprocessing._preprocessor import Preprocessor
from spikegpd.preprocessing.mains._cycle import fit_cycle, without_mains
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
    raw = loadable(raw)
    cycle = fit_cycle(raw, first, Clock.of(frequency, first, first + len(raw), rate_hz), blank)
    largest, variance = in_band_sizes(cycle, preprocessor, rate_hz)
    noise = _noise_without(cycle, raw, first, preprocessor)
    fraction = variance / np.where(noise > 0, noise**2, np.inf)
    n_cycles = len(raw) / cycle.clock.period
    is_cleaned = fraction >= MAINS.min_variance_fraction + MAINS.chance_variance_ratio / n_cycles
    if not is_cleaned.any():
        return None
    cycle.leave_alone(~is_cleaned)
    return MainsFit(cycle, is_cleaned * largest * np.abs(preprocessor.gains), is_cleaned * fraction)


def in_band_sizes(cycle: Cycle, preprocessor: Preprocessor, rate_hz: float) -> Float32s:
    """2 x channels: the cycle's largest value and its variance in the pass band. Also fill its `leftover`."""
    n_channels, sizes = cycle.leftover.shape[1], preprocessor.sizes
    jitter = MAINS.jitter_s * rate_hz, round(MAINS.jitter_reach_s * rate_hz)
    scratch, out = (
        scratch_for(sizes).signals[0],
        np.empty((2, n_tiles_of(n_channels) * LANES), np.float32),
    )
    measure_in_band(cycle, preprocessor.band_pass, sizes.margin_before, jitter, scratch, out)
    return out[:, :n_channels]


def _noise_without(cycle: Cycle, raw: Array, first: int, preprocessor: Preprocessor) -> Float64s:
    """Each channel's noise SD in the pass band once the mains is gone, from the window's last block."""
    sizes = preprocessor.sizes
    start = max(len(raw) - sizes.block, 0)
    block = without_mains(raw[start:], first + start, cycle, sizes)
    traces = replace(preprocessor, reference=None).traces(block, 0, len(block))
    return column_medians(np.abs(traces[:: sizes.millisecond // 2])) / GAUSSIAN_MAD
