"""The compiled parts of measuring the phase of the mains. `changes` is samples x lanes."""

import math

import numpy as np
from numpy.typing import NDArray

from spikegpd._support import simd
from spikegpd._support.jit import brief, compiled, inlined
from spikegpd._support.simd import LANES
from spikegpd._support.types import Float32s, Float64s
from spikegpd.preprocessing.mains._parameters import MAINS

Complexes = NDArray[np.complex128]


@inlined
def _part_start(part: int, n_samples: int) -> int:
    return -(-part * n_samples // MAINS.n_parts)


@inlined
def _phase_bin(cycles: float) -> int:
    return int(cycles * MAINS.n_phase_bins + 0.5) % MAINS.n_phase_bins


@compiled
def fold(changes: Float32s, cycles_per_sample: float, folded: Float32s) -> None:
    """Add each sample to its part of the window and its phase. `folded` is parts x phases x lanes."""
    for part in range(MAINS.n_parts):
        for i in range(_part_start(part, len(changes)), _part_start(part + 1, len(changes))):
            at = LANES * (part * MAINS.n_phase_bins + _phase_bin(i * cycles_per_sample))
            simd.store(folded, at, simd.load(folded, at) + simd.load(changes, i * LANES))


@brief
def align(lines: Complexes, mean: Complexes, ahead: Float64s, presence: Float64s) -> None:
    """Bring the parts of a window into step, by Newton's method on their likeness to their mean.

    `lines` is parts x harmonics x channels, in SDs of their noise. It fills in their `mean`, and for
    each part how many cycles it is `ahead` of that and what fraction of it is `present`.
    `ahead` must be zero.
    """
    n_parts, n_harmonics, n_channels = lines.shape
    for _ in range(MAINS.n_alignment_steps):
        for k in range(n_harmonics):
            for channel in range(n_channels):
                mean[k, channel] = 0
        for part in range(n_parts):
            angle = -2 * math.pi * ahead[part]
            turn = step = complex(math.cos(angle), math.sin(angle))
            for k in range(n_harmonics):
                for channel in range(n_channels):
                    mean[k, channel] += lines[part, k, channel] * turn * (1 / n_parts)
                turn *= step
        power = curvature = 0.0
        for k in range(n_harmonics):
            for channel in range(n_channels):
                own = mean[k, channel].real ** 2 + mean[k, channel].imag ** 2
                if own * n_parts > MAINS.min_line_power_ratio:
                    power, curvature = power + own, curvature + own * (k + 1) ** 2
                else:
                    mean[k, channel] = 0
        if power == 0:
            return
        for part in range(n_parts):
            angle = -2 * math.pi * ahead[part]
            turn = step = complex(math.cos(angle), math.sin(angle))
            likeness = slope = 0.0
            for k in range(n_harmonics):
                product = 0j
                for channel in range(n_channels):
                    product += lines[part, k, channel] * mean[k, channel].conjugate()
                product *= turn
                likeness, slope = likeness + product.real, slope + product.imag * (k + 1)
                turn *= step
            ahead[part] += slope / (2 * math.pi * curvature)
            presence[part] = likeness / power


@brief
def weigh_lines(mean: Complexes, weights: Float64s) -> tuple[float, float, float]:
    """From the `mean` that `align` gives, and `Comb.weights`, work out three figures.

    They are the comb's score, the largest fraction of a channel's noise variance that it has, and
    the RMS of its harmonics' numbers, weighted by their power.
    """
    score = largest_fraction = total = moment = 0.0
    for channel in range(mean.shape[1]):
        fraction = 0.0
        for k in range(len(mean)):
            power = MAINS.n_parts * (mean[k, channel].real ** 2 + mean[k, channel].imag ** 2)
            if power > 0:
                score, fraction = score + power - 2, fraction + (power - 1) * weights[channel, k]
                total, moment = total + power, moment + power * (k + 1) ** 2
        largest_fraction = max(largest_fraction, fraction)
    return score, largest_fraction, math.sqrt(moment / total)


@brief
def match_cycles(
    changes: Float32s,
    cycles_per_sample: float,
    ahead: Float64s,
    pattern: Float32s,
    matches: Float32s,
) -> None:
    """Fill `matches`, cycles x lanes, with each cycle's product with a pattern of phases x lanes."""
    for cycle in range(len(matches)):
        first, total = math.ceil(cycle / cycles_per_sample), simd.splat(0)
        lead = 1 + ahead[first * MAINS.n_parts // len(changes)]
        for i in range(first, min(math.ceil((cycle + 1) / cycles_per_sample), len(changes))):
            phase = _phase_bin(i * cycles_per_sample + lead)
            total = simd.fma(
                simd.load(changes, i * LANES), simd.load(pattern, phase * LANES), total
            )
        simd.store(matches, cycle * LANES, total)
