"""The noise scale: each block's level, and the running median of those around it."""

import math

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import brief, inner
from spikegpd._support.medians import median
from spikegpd._support.types import Array
from spikegpd.preprocessing import _artifacts
from spikegpd.preprocessing._block import BlockSizes

#: The lower quartile of the RMS of 2 ms pieces is about this share of a Gaussian noise's SD.
QUARTILE_TO_SD = 0.8
#: The median absolute deviation of a Gaussian, in standard deviations
GAUSSIAN_MAD = 0.6745
#: A block with fewer unmasked pieces has no noise level.
MIN_PIECES = 12
#: A piece with over this many times the quartile's energy holds a spike, and has no say.
QUIET = 3.0
TURNS = 3
#: Blocks on each side of a block that share in its scale
SCALE_REACH = 4


@inner
def block_noise(
    energies: Array, mask: Array, masked: int, n: int, sizes: BlockSizes, work: Array, out: Array
) -> None:
    """Each lane's noise, from the pieces of the block that hold no spike.

    `energies` are those of `thin`, and `work` has two rows of lanes for each piece.
    """
    pieces = n // sizes.piece
    kept = pieces // 4 + 1
    lowest, energy = work[:kept], work[kept : kept + pieces]  # the first are kept in order
    for k in range(kept):
        simd.store(lowest, k * 8, simd.splat(math.inf))
    for piece in range(pieces):
        total, first = simd.load(energies, piece * 8), sizes.left + piece * sizes.piece
        simd.store(energy, piece * 8, total)
        if masked:
            for lane in range(8):
                for row in range(first, first + sizes.piece * (masked >> lane & 1)):
                    if mask[lane, row] and not _artifacts.is_brief(mask[lane], row):
                        energy[piece, lane] = math.inf
                        break
            total = simd.load(energy, piece * 8)
        for k in range(kept):
            held = simd.load(lowest, k * 8)
            simd.store(lowest, k * 8, simd.minimum(total, held))
            total = simd.maximum(total, held)
    limits, counts = work[kept + pieces], work[kept + pieces + 1]
    simd.store(limits, 0, simd.splat(1e38))
    for turn in range(TURNS):  # count the unmasked pieces, and then the quiet ones
        count, limit = simd.splat(0), simd.load(limits, 0)
        for piece in range(pieces):
            over = simd.larger(simd.load(energy, piece * 8) - limit, simd.splat(0))
            count = count + simd.if_zero(over, simd.splat(1), simd.splat(0))
        simd.store(counts, 0, count)
        for lane in range(len(out)):
            quartile = lowest[int(counts[lane]) // 4, lane]
            limits[lane] = QUIET * quartile
            usable = (
                counts[lane] >= MIN_PIECES and 0 < quartile < math.inf
                if turn == 0
                else out[lane] > 0
            )
            out[lane] = (
                math.sqrt(quartile * sizes.stride / sizes.piece) / QUARTILE_TO_SD
                if usable
                else math.nan
            )


@brief
def local_scale(noise: Array, lowest: Array, reach: int) -> Array:
    """The running median of `noise`, which has `reach` more rows at each end than `lowest`.

    It is kept near or above the level from which the scan listed peaks.
    """
    scale, values = np.empty(lowest.shape), np.empty(2 * reach + 1, np.float32)
    for block in range(len(lowest)):
        for c in range(lowest.shape[1]):
            n = 0
            for row in range(block, block + 2 * reach + 1):
                values[n] = noise[row, c]
                n += not math.isnan(noise[row, c])
            scale[block, c] = max(median(values, n), 0.9 * lowest[block, c]) if n else math.nan
    return scale
