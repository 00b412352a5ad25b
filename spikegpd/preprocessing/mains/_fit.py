"""Fitting the mains in a window, and choosing the channels from which to subtract it."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array, Float32s, Float64s, Records
from spikegpd.preprocessing._blocks import Source, scratch_for
from spikegpd.preprocessing._preprocessor import Preprocessor
from spikegpd.preprocessing.mains._change_loops import (
    keep_lasting,
    measure_changes,
    measure_scatter,
)
from spikegpd.preprocessing.mains._cycle import fit_cycle
from spikegpd.preprocessing.mains._cycle_loops import Clock, Cycle
from spikegpd.preprocessing.mains._parameters import MAINS
from spikegpd.preprocessing.mains._phase import Frequency
from spikegpd.preprocessing.mains._size_loops import NOISE_VARIANCE, measure_in_band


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
    clock = Clock.of(frequency, first, first + len(raw), rate_hz)
    source = Source.of(raw, 0, len(raw), blank)
    cycle, (largest, variance, noise_variance) = measured_cycle(source, first, clock, preprocessor)
    fraction = variance / np.where(noise_variance > 0, noise_variance, np.inf)
    n_cycles = len(raw) / cycle.clock.period
    is_cleaned = fraction >= MAINS.min_variance_fraction + MAINS.chance_variance_ratio / n_cycles
    if not is_cleaned.any():
        return None
    cycle.leave_alone(~is_cleaned)
    return MainsFit(cycle, is_cleaned * largest * np.abs(preprocessor.gains), is_cleaned * fraction)


def measured_cycle(
    source: Source, first: int, clock: Clock, preprocessor: Preprocessor
) -> tuple[Cycle, Float32s]:
    """The mean cycle of a source with its changes, and 3 x channels as `in_band_sizes` gives them."""
    cycle = fit_cycle(source, first, clock)
    sizes = in_band_sizes(source, first, cycle, preprocessor)
    return with_changes(cycle, source, first, sizes[NOISE_VARIANCE]), sizes[:, : source.n_channels]


def in_band_sizes(source: Source, first: int, cycle: Cycle, preprocessor: Preprocessor) -> Float32s:
    """3 x lanes, in the pass band: the cycle's largest value, its variance, and the noise's variance.

    Also fill the cycle's `in_band`.
    """
    sizes, out = preprocessor.sizes, np.empty((3, cycle.in_band.shape[1]), np.float32)
    scratch = scratch_for(sizes).signals[0]
    measure_in_band(source, first, cycle, sizes, preprocessor.band_pass, scratch, out)
    return out


def with_changes(
    cycle: Cycle, source: Source, first: int, noise_variance: Float32s | None = None
) -> Cycle:
    """The cycle with the lasting changes in a source that starts at the sample `first`.

    With the `noise_variance` by lane, their scatter is measured too, in place.
    """
    room = int(source.n_rows / cycle.clock.period) + 1
    changes, lasting = np.empty((2, room, *cycle.scatter.shape), np.float32)
    if (count := measure_changes(source, first, cycle, changes)) < 2:
        return cycle
    if noise_variance is not None:
        measure_scatter(changes[:count], cycle, noise_variance)
    keep_lasting(changes[:count], cycle.scatter, lasting)
    return cycle._replace(changes=lasting[:count], first_changed=cycle.clock.cycle_after(first))
