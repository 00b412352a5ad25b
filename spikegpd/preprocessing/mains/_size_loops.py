"""What a cycle of the mains amounts to in the pass band."""

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, compiled
from spikegpd._support.simd import LANES
from spikegpd._support.types import Float32s
from spikegpd.preprocessing._bandpass import Filter
from spikegpd.preprocessing._block_loops import filter_forward_backward
from spikegpd.preprocessing.mains._cycle_loops import Clock, Cycle, run_at


@compiled
def measure_in_band(
    cycle: Cycle,
    band_pass: Filter,
    margin: int,
    jitter: tuple[float, int],
    x: Float32s,
    sizes: Float32s,
) -> None:
    """Filter a cycle with `margin` samples on each side, in the scratch `x`, and fill its `leftover`.

    `jitter` has the samples by which it may be early or late, and those within which that shows.
    `sizes` gets two rows, for all tiles' lanes: the largest magnitude, and the mean square.
    """
    (clock, waveform, leftover), x = borrowed((cycle, x))
    (n_rows, width), (shift, reach) = leftover.shape, jitter
    from_start = Clock(float(margin), clock.period, 0.0)
    for first in range(0, width, LANES):
        row, total = 0, n_rows + 2 * margin
        while row < total:
            run = run_at(from_start, row, total - row, waveform.shape[1])
            for k in range(run.n_rows):
                early = simd.load(waveform, (run.early + k) * width + first)
                change = simd.load(waveform, (run.late + k) * width + first) - early
                simd.store(x, (row + k) * LANES, simd.fma(simd.splat(run.lateness), change, early))
            row += run.n_rows
        if band_pass.gain != 0:
            filter_forward_backward(x, total, band_pass)
        largest = squares = simd.splat(0)
        for row in range(margin, margin + int(clock.period)):
            value = simd.load(x, row * LANES)
            largest, squares = simd.maximum(simd.absolute(value), largest), squares + value * value
        simd.store(sizes, first, largest)
        simd.store(sizes, sizes.shape[1] + first, squares * simd.splat(1 / int(clock.period)))
        for row in range(n_rows):
            steepest = simd.splat(0)
            for near in range(margin + row - reach, margin + row + reach + 1):
                change = simd.load(x, near * LANES) - simd.load(x, (near - 1) * LANES)
                steepest = simd.maximum(simd.absolute(change), steepest)
            simd.store(x, total * LANES, steepest * simd.splat(shift))
            for lane in range(min(LANES, width - first)):
                leftover[row, first + lane] = x[total, lane]
