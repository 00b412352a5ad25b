"""The noise level: each block's own, and the running median over the blocks around it.

A block's level comes from the lower quartile of its pieces' energies. Unlike the MAD of the
samples, that hardly rises with the firing rate.
"""

import math

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import brief, inlined, inner
from spikegpd._support.medians import sort_lanes, sorting_network
from spikegpd._support.simd import LANES
from spikegpd._support.types import Float32s, Float64s, Int32s
from spikegpd.preprocessing._blocks import BlockSizes, Scratch
from spikegpd.preprocessing._parameters import PREPROCESSING
from spikegpd.preprocessing.artifacts import is_brief_dropout

_WINDOW_BLOCKS = 2 * PREPROCESSING.noise_reach_blocks + 1


@inlined
def _exclude_masked_pieces(work: Scratch, masked: int, n_pieces: int, sizes: BlockSizes) -> None:
    """Give an infinite energy to each piece that holds masked samples, bar brief dropouts."""
    while masked:
        lane = simd.lowest_bit(masked)
        reasons = work.reasons[lane]
        for piece in range(n_pieces):
            first = sizes.margin_before + piece * sizes.piece
            for row in range(first, first + sizes.piece):
                if reasons[row] and not is_brief_dropout(reasons, row):
                    work.energy[piece, lane] = math.inf
                    break
        masked &= masked - 1


@inner
def block_noise(work: Scratch, masked: int, n: int, sizes: BlockSizes, noise: Float32s) -> None:
    """Fill `noise` with each lane's noise SD in stored units, or NaN if too little is unmasked.

    It reads the energies that `decimate` has left in `work` for a block of `n` rows.
    """
    n_pieces, energy = n // sizes.piece, work.energy
    _exclude_masked_pieces(work, masked, n_pieces, sizes)
    # An insertion sort that keeps only the lowest quarter.
    n_lowest = n_pieces // 4 + 1
    lowest, limits, counts = work.quietest, work.quietest[n_lowest], work.quietest[n_lowest + 1]
    for k in range(n_lowest):
        simd.store(lowest, k * LANES, simd.splat(math.inf))
    for piece in range(n_pieces):
        rising = simd.load(energy, piece * LANES)
        for k in range(n_lowest):
            held = simd.load(lowest, k * LANES)
            simd.store(lowest, k * LANES, simd.minimum(rising, held))
            rising = simd.maximum(rising, held)
    # The first pass counts the unmasked pieces, and the later ones the quiet pieces.
    simd.store(limits, 0, simd.splat(1e38))
    for turn in range(PREPROCESSING.n_noise_passes):
        count, limit = simd.splat(0), simd.load(limits, 0)
        for piece in range(n_pieces):
            excess = simd.larger(simd.load(energy, piece * LANES) - limit, simd.splat(0))
            count = count + simd.if_zero(excess, simd.splat(1), simd.splat(0))
        simd.store(counts, 0, count)
        for lane in range(len(noise)):
            quartile = lowest[int(counts[lane]) // 4, lane]
            limits[lane] = PREPROCESSING.max_quiet_energy_ratio * quartile
            if turn == 0:
                usable = counts[lane] >= PREPROCESSING.min_noise_pieces and 0 < quartile < math.inf
            else:
                usable = noise[lane] > 0
            rms = math.sqrt(quartile * sizes.stride / sizes.piece)
            noise[lane] = rms / sizes.quartile_rms_sd if usable else math.nan


def local_noise(noise: Float32s, listing_level: Float32s) -> Float64s:
    """Blocks x channels: the running median of the blocks' `noise`, in stored units.

    `noise` has `noise_reach_blocks` more rows at each end than `listing_level`, the noise level
    from which the scan listed peaks. The result never falls far under that, or peaks would be missing.
    """
    local = np.empty(listing_level.shape)
    _running_median(noise, listing_level, sorting_network(_WINDOW_BLOCKS), local)
    return local


@brief
def _running_median(
    noise: Float32s, listing_level: Float32s, network: Int32s, local: Float64s
) -> None:
    window, counts = np.empty((_WINDOW_BLOCKS, LANES), np.float32), np.empty(LANES, np.int64)
    for block in range(len(local)):
        for first in range(0, local.shape[1], LANES):
            for lane in range(LANES):
                channel, counts[lane] = min(first + lane, local.shape[1] - 1), 0
                for row in range(_WINDOW_BLOCKS):
                    level = noise[block + row, channel]
                    window[row, lane] = math.inf if math.isnan(level) else level
                    counts[lane] += not math.isnan(level)
            sort_lanes(window, network)
            for lane in range(min(LANES, local.shape[1] - first)):
                at, n = (block, first + lane), counts[lane]
                middle = 0.5 * (np.float64(window[n // 2, lane]) + window[(n - 1) // 2, lane])
                least = PREPROCESSING.min_listing_level_fraction * listing_level[at]
                local[at] = max(middle, least) if n else math.nan
