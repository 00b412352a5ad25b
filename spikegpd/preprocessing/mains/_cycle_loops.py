"""One cycle of the mains, and its compiled subtraction. All values are in stored units.

The mains falls between the samples, so its waveform is kept at every half sample. In a short run of
rows, all samples lie equally far between two of those points. So a run is worked on as one flat
stretch of memory, whatever the number of channels.
"""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, compiled, inlined, inner
from spikegpd._support.simd import LANES
from spikegpd._support.types import Bools, Float32s
from spikegpd.preprocessing._block_loops import load_lanes
from spikegpd.preprocessing._blocks import Source
from spikegpd.preprocessing.mains._parameters import MAINS
from spikegpd.preprocessing.mains._phase import Frequency

#: Fractions that are evenly spread, and with which no regular train of spikes keeps step
GOLDEN_FRACTIONS = np.arange(MAINS.n_median_cycles) * (math.sqrt(5) - 1) / 2 % 1


class Clock(NamedTuple):
    """The phase in cycles is t / period + bend * t^2, at t samples from `middle`."""

    middle: float
    period: float
    bend: float

    @classmethod
    def of(cls, frequency: Frequency, first: int, last: int, rate_hz: float) -> "Clock":
        """For a frequency that was measured on the samples from `first` up to `last`."""
        bend = 0.5 * frequency.drift_hz_per_s / rate_hz**2
        return cls(0.5 * (first + last), rate_hz / frequency.hz, bend)


class Cycle(NamedTuple):
    clock: Clock
    #: 2 x rows x channels: at each sample from the cycle's start, and half a sample later. The last
    #: rows go on beyond the period, so that no load reaches past the end.
    waveform: Float32s
    #: Rows x channels: what its subtraction may leave in the pass band, as its timing is never exact
    leftover: Float32s

    def leave_alone(self, channels: Bools) -> None:
        """Subtract nothing from the channels that are marked."""
        if channels.any():
            self.waveform[:, :, channels] = self.leftover[:, channels] = 0


class Run(NamedTuple):
    """Some rows in a row, and the points of a waveform between which its first row lies."""

    n_rows: int
    #: Each is a row of the waveform, whose two halves are counted end to end.
    early: int
    late: int
    #: The fraction of the way from the early point to the late one
    lateness: float


@inlined
def phase_at(clock: Clock, sample: int) -> float:
    """The samples since the start of the cycle."""
    t = sample - clock.middle
    cycles = t / clock.period + clock.bend * t * t
    return float((cycles - np.floor(cycles)) * clock.period)


@inner
def run_at(clock: Clock, sample: int, rows_left: int, waveform_rows: int) -> Run:
    """The run that starts at a sample. It ends with the cycle, or before a drift would show."""
    phase = phase_at(clock, sample)
    n_rows = max(min(math.ceil(clock.period - phase), min(rows_left, MAINS.max_run_samples)), 1)
    row, halves = int(phase), 2 * (phase - int(phase))
    if halves < 1:
        return Run(n_rows, row, waveform_rows + row, halves)
    return Run(n_rows, waveform_rows + row, row + 1, halves - 1)


@inlined
def leftover_at(cycle: Cycle, sample: int, channel: int) -> float:
    return float(cycle.leftover[int(phase_at(cycle.clock, sample) + 0.5), channel])


@inlined
def _restore_dead_stretches(source: Source, min_flat: int, out: Float32s, spare: Float32s) -> None:
    """A dead stretch has no mains, so runs of `min_flat` equal samples get their stored value back."""
    width, span = source.n_channels, min_flat // 2
    for row in range(0, source.n_rows - span + 1, span):  # any such run holds a whole span
        for first in range(0, width, LANES):
            value = load_lanes(source, row * width + first)
            suspects = simd.equal(value, load_lanes(source, (row + 1) * width + first))
            suspects &= simd.equal(value, load_lanes(source, (row + span - 1) * width + first))
            suspects &= (1 << min(LANES, width - first)) - 1
            while suspects:
                lane = simd.lowest_bit(suspects)
                suspects &= suspects - 1
                start, stop = row, row
                while start > max(row - min_flat, 0):
                    if (
                        not simd.equal(value, load_lanes(source, (start - 1) * width + first))
                        >> lane
                        & 1
                    ):
                        break
                    start -= 1
                while stop < min(row + min_flat, source.n_rows):
                    if not simd.equal(value, load_lanes(source, stop * width + first)) >> lane & 1:
                        break
                    stop += 1
                simd.store(spare, 0, value)
                for dead in range(start, stop if stop - start >= min_flat else start):
                    out[dead * width + first + lane] = spare[lane]


@compiled
def subtract_cycle(source: Source, first: int, cycle: Cycle, min_flat: int, out: Float32s) -> None:
    """Fill `out` with the source, whose first row is the sample `first`, less the mains.

    `out` is rows x channels in one dimension, and one spare vector longer.
    """
    source, (clock, waveform, _), out = borrowed((source, cycle, out))
    width, row = source.n_channels, 0
    while row < source.n_rows:
        run = run_at(clock, first + row, source.n_rows - row, waveform.shape[1])
        at, lateness = row * width, simd.splat(run.lateness)
        for k in range(0, run.n_rows * width, LANES):  # the next run overwrites what spills over
            early = simd.load(waveform, run.early * width + k)
            mains = simd.fma(lateness, simd.load(waveform, run.late * width + k) - early, early)
            simd.store(out, at + k, load_lanes(source, at + k) - mains)
        row += run.n_rows
    _restore_dead_stretches(source, min_flat, out, out[source.n_rows * width :])
