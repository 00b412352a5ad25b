"""The first signs of shared noise, which cost next to nothing where there is none."""

import math

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, brief, inlined, inner
from spikegpd._support.simd import LANES
from spikegpd._support.types import BFloat16s, Float32s
from spikegpd.preprocessing._blocks import BlockSizes
from spikegpd.preprocessing.shared_noise._parameters import SHARED_NOISE

#: Power iterations, which find the wires' signs in their commonest pattern
N_TURNS = 2


@inner
def lasting_level(energy: Float32s, n_pieces: int, sizes: BlockSizes, out: Float32s) -> None:
    """Fill `out` with each lane's highest RMS that lasts through an even window of a block.

    `energy` is pieces x lanes, as `decimate` leaves it.
    """
    n, highest = SHARED_NOISE.window_pieces, simd.splat(0)
    for first in range(0, n_pieces - n + 1, n):
        low = high = simd.load(energy, first * LANES)
        for piece in range(first + 1, first + n):
            own = simd.load(energy, piece * LANES)
            low, high = simd.smaller(own, low), simd.larger(own, high)
        even = simd.if_less(high, low * SHARED_NOISE.max_energy_ratio, low, simd.splat(0))
        highest = simd.larger(even, highest)
    simd.store(out, 0, simd.sqrt(highest * (sizes.stride / sizes.piece)))


@inlined
def _most_wires_in_burst(noise: Float32s, lasting: Float32s) -> int:
    limits, most = np.empty(noise.shape[1], np.float32), 0
    for channel in range(len(limits)):
        limits[channel] = math.inf
        for block in range(len(noise)):
            if noise[block, channel] < limits[channel]:
                limits[channel] = noise[block, channel]
    for block in range(len(noise)):
        count = 0
        for channel in range(len(limits)):
            count += lasting[block, channel] > SHARED_NOISE.min_burst_sd * limits[channel]
        most = max(most, count)
    return most


@inlined
def _wires_that_agree(decimated: BFloat16s, first_row: int, n_channels: int) -> int:
    """How many wires' signs follow those of the others, at some rows of tiles x rows x lanes."""
    (n_tiles, n_rows, _), n = decimated.shape, SHARED_NOISE.n_sign_samples
    zero, one = simd.splat(0), simd.splat(1)
    signs = np.empty((n, n_tiles * LANES), np.float32)
    for k in range(n):
        row = first_row + (n_rows - first_row) * k // n
        for tile in range(n_tiles):
            values = simd.load_bfloat16(decimated, LANES * (tile * n_rows + row))
            own = simd.if_less(zero, values, one, simd.if_less(values, zero, zero - one, zero))
            simd.store(signs, LANES * (k * n_tiles + tile), own)
    weights, agreement = np.empty((2, n_tiles * LANES), np.float32)
    for channel in range(len(weights)):
        weights[channel] = channel < n_channels
    for _ in range(N_TURNS):
        for at in range(0, len(weights), LANES):
            simd.store(agreement, at, zero)
        for k in range(n):
            total = zero
            for at in range(0, len(weights), LANES):
                total = simd.fma(simd.load(weights, at), simd.load(signs[k], at), total)
            total = simd.splat(simd.total(total))
            for at in range(0, len(weights), LANES):
                own = simd.load(signs[k], at)
                others = total - own * simd.load(weights, at)
                agrees = simd.if_less(others, zero, zero - own, own)
                simd.store(
                    agreement, at, simd.fma(agrees, simd.splat(1 / n), simd.load(agreement, at))
                )
        for channel in range(n_channels):
            weights[channel] = agreement[channel]
    count = 0
    for channel in range(n_channels):
        count += abs(weights[channel]) >= SHARED_NOISE.min_sign_agreement
    return count


@brief
def may_share_noise(
    noise: Float32s, lasting: Float32s, decimated: BFloat16s, first_row: int, seeks_steady: bool
) -> bool:
    """Whether enough wires have a burst at once, or with `seeks_steady` agree all the time.

    `noise` and `lasting` are blocks x channels. The decimated traces count from `first_row`.
    """
    noise, lasting, decimated = borrowed((noise, lasting, decimated))
    p, n_channels = SHARED_NOISE, noise.shape[1]
    fewest = p.min_wire_share * n_channels
    if _most_wires_in_burst(noise, lasting) >= max(p.min_burst_wires, fewest):
        return True
    if not seeks_steady or n_channels < p.min_steady_wires:
        return False
    return _wires_that_agree(decimated, first_row, n_channels) >= max(p.min_steady_wires, fewest)
