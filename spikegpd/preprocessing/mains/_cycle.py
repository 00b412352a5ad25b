"""The waveform of one cycle of the mains, and its subtraction.

The waveform is a robust mean over the cycles of a window. Unlike a notch it takes out hum, harmonics
and sharp pulses alike, and does not ring on a spike, which is left out of the mean.
"""

import math

import numpy as np

from spikegpd._support.simd import LANES
from spikegpd._support.types import Array
from spikegpd.preprocessing._blocks import BlockSizes, Source
from spikegpd.preprocessing._masks import NO_BLANK
from spikegpd.preprocessing.mains._cycle_loops import Clock, Cycle, subtract_cycle
from spikegpd.preprocessing.mains._fit_loops import FitScratch, fit_waveform


def fit_cycle(source: Source, first: int, clock: Clock) -> Cycle:
    """Fit on a source that starts at the sample `first`, without its blanked rows."""
    n_channels, rows_in_cycle = source.n_channels, math.ceil(clock.period) + 1
    waveform = np.empty((2, rows_in_cycle + LANES + 1, n_channels), np.float32)
    scratch = FitScratch.empty(source, waveform.shape[1])
    fit_waveform(source, first, clock, scratch, waveform.reshape(-1, n_channels))
    return Cycle.steady(clock, waveform)


def without_mains(raw: Array, first: int, cycle: Cycle | None, sizes: BlockSizes) -> Array:
    """Stored samples x channels from the sample `first` on, less the mains if there is any."""
    if cycle is None:
        return raw
    out = np.empty(raw.size + LANES, np.float32)
    subtract_cycle(Source.of(raw, 0, len(raw), NO_BLANK), first, cycle, sizes.min_flat, out)
    return out[: raw.size].reshape(raw.shape)
