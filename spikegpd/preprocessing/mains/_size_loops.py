"""What a cycle of the mains amounts to in the pass band, and how large the noise is without it.

Each inner function works on the tile that starts at `channel`, in the scratch `x` of rows x lanes.
"""

import math

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, compiled, inlined, inner
from spikegpd._support.medians import median_of_numbers
from spikegpd._support.simd import LANES, Vector
from spikegpd._support.types import Float32s
from spikegpd.preprocessing._bandpass import Filter
from spikegpd.preprocessing._block_loops import (
    PREFETCH_ROWS,
    filter_forward_backward,
    load_lanes,
    prefetch_sample,
)
from spikegpd.preprocessing._blocks import BlockSizes, Source
from spikegpd.preprocessing.mains._cycle_loops import GOLDEN_FRACTIONS, Clock, Cycle, run_at
from spikegpd.preprocessing.mains._parameters import MAINS

#: The rows of what `measure_in_band` gives
LARGEST, VARIANCE, NOISE_VARIANCE = range(3)


@inner
def _fill_with_mains(
    waveform: Float32s, clock: Clock, first: int, channel: int, x: Float32s
) -> None:
    """Fill `x` with the mains from the sample `first` on."""
    row, width = 0, waveform.shape[2]
    while row < len(x):
        run = run_at(clock, first + row, len(x) - row, waveform.shape[1])
        for k in range(run.n_rows):
            early = simd.load(waveform, (run.early + k) * width + channel)
            change = simd.load(waveform, (run.late + k) * width + channel) - early
            simd.store(x, (row + k) * LANES, simd.fma(simd.splat(run.lateness), change, early))
        row += run.n_rows


@inner
def _to_pass_band(x: Float32s, band_pass: Filter) -> None:
    """Filter `x`, or with no filter take out its mean."""
    if band_pass.gain != 0:
        filter_forward_backward(x, len(x), band_pass)
        return
    total = simd.splat(0)
    for at in range(0, x.size, LANES):
        total = total + simd.load(x, at)
    for at in range(0, x.size, LANES):
        simd.store(x, at, simd.load(x, at) - total * (1 / len(x)))


@inlined
def _measure_cycle(cycle: Cycle, margin: int, channel: int, x: Float32s, out: Float32s) -> None:
    """From the filtered cycle, which starts at the row `margin` of `x`, fill `out` and its `in_band`."""
    period, largest, squares = int(cycle.clock.period), simd.splat(0), simd.splat(0)
    for row in range(margin, margin + period):
        value = simd.load(x, row * LANES)
        largest, squares = simd.maximum(simd.absolute(value), largest), squares + value * value
    simd.store(out[LARGEST], channel, largest)
    simd.store(out[VARIANCE], channel, squares * (1 / period))
    for row in range(len(cycle.in_band)):
        simd.store(cycle.in_band[row], channel, simd.load(x, (margin + row - 1) * LANES))


@inlined
def _subtract_from_stored(source: Source, start: int, channel: int, x: Float32s) -> int:
    """Turn the mains in `x` into the rows from `start` on without it. Return the lanes that are dead."""
    item = start * source.n_channels + channel
    first, dead = load_lanes(source, item), simd.ALL_LANES
    for at in range(0, x.size, LANES):
        prefetch_sample(source, item + PREFETCH_ROWS * source.n_channels)
        value, item = load_lanes(source, item), item + source.n_channels
        dead &= simd.equal(value, first)
        simd.store(x, at, value - first - simd.load(x, at))
    return int(dead)


@inlined
def _energy_in_middle(x: Float32s, n_rows: int) -> Vector:
    """The sum of squares of the middle rows, which the filter's transients have not reached."""
    first, energy = (len(x) - n_rows) // 2, simd.splat(0)
    for row in range(first, first + n_rows):
        value = simd.load(x, row * LANES)
        energy = simd.fma(value, value, energy)
    return energy


@compiled
def measure_in_band(
    source: Source,
    first: int,
    cycle: Cycle,
    sizes: BlockSizes,
    band_pass: Filter,
    x: Float32s,
    out: Float32s,
) -> None:
    """Fill the cycle's `in_band`, and `out`, which is 3 x the lanes of all tiles.

    The cycle was fitted on the `source`, which starts at the sample `first`. The noise's
    variance is NaN on a channel that is dead or not finite throughout.
    """
    source, cycle, x = borrowed((source, cycle, x))
    margin = sizes.margin_before
    with_margins = x[: len(cycle.leftover) + 2 * margin]
    stretch = x[: MAINS.noise_stretch_pieces * sizes.piece]
    from_start = Clock(float(margin), cycle.clock.period, 0.0)
    energies = np.empty((len(GOLDEN_FRACTIONS), LANES), np.float32)
    values = np.empty(len(energies), np.float32)
    for channel in range(0, source.n_channels, LANES):
        _fill_with_mains(cycle.waveform, from_start, 0, channel, with_margins)
        _to_pass_band(with_margins, band_pass)
        _measure_cycle(cycle, margin, channel, with_margins, out)

        # The noise is the median over pieces all through the window, which spikes hardly raise.
        for piece in range(len(energies)):
            start = int(GOLDEN_FRACTIONS[piece] * (source.n_rows - len(stretch)))
            _fill_with_mains(cycle.waveform, cycle.clock, first + start, channel, stretch)
            dead = _subtract_from_stored(source, start, channel, stretch)
            _to_pass_band(stretch, band_pass)
            energy = _energy_in_middle(stretch, sizes.piece)
            simd.store(energies, piece * LANES, simd.where(dead, simd.splat(math.nan), energy))
        for lane in range(LANES):
            energy_of_piece = median_of_numbers(energies[:, lane], values)
            out[NOISE_VARIANCE, channel + lane] = energy_of_piece / sizes.piece
