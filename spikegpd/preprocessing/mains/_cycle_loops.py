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
from spikegpd.preprocessing._blocks import Source, n_tiles_of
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

    def cycle_after(self, sample: int) -> int:
        """The number of the first cycle that starts after a sample."""
        t = sample - self.middle
        return math.floor(t / self.period + self.bend * t * t) + 1


class Cycle(NamedTuple):
    clock: Clock
    #: 2 x rows x channels: at each sample from the cycle's start, and half a sample later. The last
    #: rows go on beyond the period, so that no load reaches past the end.
    waveform: Float32s
    #: The other arrays have a column for each lane of all tiles.
    #: Rows: its part in the pass band, from a sample before the cycle's start
    in_band: Float32s
    #: Rows: what its subtraction may leave there, as it varies from one cycle to the next
    leftover: Float32s
    #: 2 rows: the SD of its size, as a fraction, and of its time, in samples
    scatter: Float32s
    #: Cycles x 2: the lasting changes of those two, from the cycle `first_changed` on. The first
    #: and the last also hold beyond their ends.
    changes: Float32s
    first_changed: int

    @classmethod
    def steady(cls, clock: Clock, waveform: Float32s) -> "Cycle":
        """A cycle that has not yet been measured in the pass band."""
        n_rows, width = math.ceil(clock.period) + 1, LANES * n_tiles_of(waveform.shape[2])
        table = np.zeros((2 * n_rows + 6, width), np.float32)
        in_band, leftover, scatter, changes = (
            table[: n_rows + 2],
            table[n_rows + 2 : -4],
            table[-4:-2],
            table[-2:],
        )
        return cls(clock, waveform, in_band, leftover, scatter, changes[None], 0)

    def leave_alone(self, channels: Bools) -> None:
        """Subtract nothing from the channels that are marked."""
        if channels.any():
            for table in (self.waveform, self.in_band, self.leftover, self.changes):
                table[..., np.flatnonzero(channels)] = 0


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
def _subtract_changes(cycle: Cycle, first: int, n_rows: int, width: int, out: Float32s) -> None:
    """Subtract from the rows x `width` of `out` what each cycle has in excess. Few have anything."""
    clock, in_band, row = cycle.clock, cycle.in_band, 0
    while row < n_rows:
        t, phase = first + row - clock.middle, phase_at(clock, first + row)
        number = math.floor(t / clock.period + clock.bend * t * t) - cycle.first_changed
        changes = cycle.changes[min(max(number, 0), len(cycle.changes) - 1)]
        count = max(min(math.ceil(clock.period - phase), n_rows - row), 1)
        for channel in range(width):
            size, time, late = changes[0, channel], changes[1, channel], phase - int(phase)
            for k in range(count if size != 0 or time != 0 else 0):
                at = int(phase) + k
                before, here, after = (
                    in_band[at, channel],
                    in_band[at + 1, channel],
                    in_band[at + 2, channel],
                )
                slope, bend = 0.5 * (after - before), after - 2 * here + before
                value = here + late * (slope + 0.5 * late * bend)
                out[(row + k) * width + channel] -= size * value + time * (slope + late * bend)
        row += count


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
    source, cycle, out = borrowed((source, cycle, out))
    clock, waveform, width, row = cycle.clock, cycle.waveform, source.n_channels, 0
    while row < source.n_rows:
        run = run_at(clock, first + row, source.n_rows - row, waveform.shape[1])
        at, lateness = row * width, simd.splat(run.lateness)
        for k in range(0, run.n_rows * width, LANES):  # the next run overwrites what spills over
            early = simd.load(waveform, run.early * width + k)
            mains = simd.fma(lateness, simd.load(waveform, run.late * width + k) - early, early)
            simd.store(out, at + k, load_lanes(source, at + k) - mains)
        row += run.n_rows
    _subtract_changes(cycle, first, source.n_rows, width, out)
    _restore_dead_stretches(source, min_flat, out, out[source.n_rows * width :])
