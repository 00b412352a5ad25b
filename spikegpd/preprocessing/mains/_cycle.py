"""The waveform of one cycle of the mains, and its subtraction.

The waveform is a robust mean over the cycles of a window. Unlike a notch it takes out hum, harmonics
and sharp pulses alike, and does not ring on a spike, which is left out of the mean.
"""

import numpy as np

from spikegpd._support.medians import sorting_network
from spikegpd._support.simd import LANES
from spikegpd._support.types import Array, Records
from spikegpd._support.workers import Share
from spikegpd.preprocessing._blocks import BlockSizes, loadable, n_tiles_of
from spikegpd.preprocessing.mains._cycle_loops import (
    Clock,
    Cycle,
    add_mean_residual,
    median_cycle,
    subtract_cycle,
    without_slow_waves,
)
from spikegpd.preprocessing.mains._parameters import MAINS


def fit_cycle(
    raw: Array, first: int, clock: Clock, blank: Records, share: Share | None = None
) -> Cycle:
    """Fit on samples x channels that start at the sample `first`, without the rows of `blank`."""
    (n, n_channels), period = raw.shape, 1 / clock.cycles_per_sample
    padded = np.zeros(raw.size + LANES, np.float32)  # a load spans a whole tile
    padded[: raw.size] = raw.reshape(-1)
    n_bins, network = round(MAINS.bins_per_sample * period), sorting_network(MAINS.n_median_cycles)
    tiles = np.empty((n_tiles_of(n_channels), n_bins, LANES), np.float32)

    def fit_tiles(first_tile: int, stop_tile: int) -> None:
        for k in range(first_tile, stop_tile):
            x = without_slow_waves(padded, n, n_channels, k * LANES, round(period))
            for start, stop, _ in blank:
                x[max(start, 0) : stop] = np.nan
            tiles[k], spread = median_cycle(x, first, clock, n_bins, network)
            limits = np.maximum(spread, np.median(spread, axis=0))
            limits *= MAINS.outlier_distance_ratio
            for _ in range(MAINS.n_mean_passes):
                add_mean_residual(x, first, clock, tiles[k], limits)

    if share:
        share(fit_tiles)
    else:
        fit_tiles(0, len(tiles))
    waveform = np.hstack(list(tiles))[:, :n_channels]
    return Cycle(clock, waveform - waveform.mean(axis=0), np.zeros(waveform.shape, np.float32))


def without_mains(raw: Array, first: int, cycle: Cycle | None, sizes: BlockSizes) -> Array:
    """Stored samples x channels from the sample `first` on, less the mains if there is any."""
    if cycle is None:
        return raw
    floats = np.require(loadable(raw), np.float32, ["C_CONTIGUOUS", "ALIGNED", "WRITEABLE"])
    return subtract_cycle(floats, first, cycle.clock, cycle.waveform, sizes.min_flat)
