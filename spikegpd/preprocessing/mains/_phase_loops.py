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
#: Each part's time from the window's middle, in windows
_TIMES = (np.arange(MAINS.n_parts) + 0.5) / MAINS.n_parts - 0.5


@inlined
def _part_start(part: int, n_samples: int) -> int:
    return -(-part * n_samples // MAINS.n_parts)


@inlined
def _phase_bin(cycles: float) -> int:
    return int(cycles * MAINS.n_phase_bins + 0.5) % MAINS.n_phase_bins


@compiled
def fold(changes: Float32s, cycles_per_sample: float, folded: Float32s) -> None:
    """Add each sample to its part of the window and its phase. `folded` is parts x phases x lanes.

    A sample is shared between two phases. Rounded to one, a strong hum would give false lines.
    """
    for part in range(MAINS.n_parts):
        for i in range(_part_start(part, len(changes)), _part_start(part + 1, len(changes))):
            place = i * cycles_per_sample * MAINS.n_phase_bins
            value = simd.load(changes, i * LANES)
            late = value * (place - int(place))
            for k, share in ((0, value - late), (1, late)):
                at = LANES * (part * MAINS.n_phase_bins + (int(place) + k) % MAINS.n_phase_bins)
                simd.store(folded, at, simd.load(folded, at) + share)


@inlined
def _align(lines: Complexes, mean: Complexes, ahead: Float64s, presence: Float64s) -> None:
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


@inlined
def _weigh_lines(mean: Complexes, weights: Float64s) -> tuple[float, float, float]:
    """From the `mean` that `_align` gives, and `Comb.weights`, work out three figures.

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


@inlined
def _weight(presence: float) -> float:
    return min(max(presence, MAINS.min_part_weight), 1.0)


@inlined
def _fit_parabola(
    ahead: Float64s, presence: Float64s, max_bend: float
) -> tuple[float, float, float]:
    """The slope and the bend of the parts' phases, and the RMS by which those stray from the parabola.

    It is a least-squares fit, weighted by presence. Time is in windows, from the window's middle.
    """
    s0 = s1 = s2 = s3 = s4 = y0 = y1 = y2 = 0.0  # the sums of w t^k, and of w y t^k
    for part in range(MAINS.n_parts):
        w, t, y = _weight(presence[part]), _TIMES[part], ahead[part]
        s0, s1, s2, s3, s4 = s0 + w, s1 + w * t, s2 + w * t**2, s3 + w * t**3, s4 + w * t**4
        y0, y1, y2 = y0 + w * y, y1 + w * y * t, y2 + w * y * t**2
    # With the offset eliminated, two normal equations remain.
    a, b, c = s2 - s1 * s1 / s0, s3 - s1 * s2 / s0, s4 - s2 * s2 / s0
    y1, y2 = y1 - y0 * s1 / s0, y2 - y0 * s2 / s0
    slope, bend = (c * y1 - b * y2) / (a * c - b * b), (a * y2 - b * y1) / (a * c - b * b)
    offset = (y0 - slope * s1 - bend * s2) / s0
    bend, mean, mean_square = min(max(bend, -max_bend), max_bend), 0.0, 0.0
    for part in range(MAINS.n_parts):
        course = offset + slope * _TIMES[part] + bend * _TIMES[part] ** 2
        stray = math.sqrt(_weight(presence[part])) * (ahead[part] - course)
        mean, mean_square = mean + stray / MAINS.n_parts, mean_square + stray**2 / MAINS.n_parts
    return slope, bend, math.sqrt(max(mean_square - mean**2, 0.0))


@compiled
def follow_lines(
    lines: Complexes,
    floors: Float64s,
    weights: Float64s,
    max_bend: float,
    mean: Complexes,
    by_part: Float64s,
) -> tuple[tuple[float, float, float], tuple[float, float, float]]:
    """Return the figures of `_weigh_lines` and of `_fit_parabola`, and fill in what `_align` does.

    `lines` is parts x harmonics x channels, and is scaled in place. `floors` and `weights` are a
    `Comb`'s. `by_part` must be zero, and has the two rows `ahead` and `presence`.
    """
    for k in range(lines.shape[1]):
        for channel in range(lines.shape[2]):
            to_noise_sd = math.sqrt(MAINS.n_parts / floors[channel, k])
            for part in range(MAINS.n_parts):
                lines[part, k, channel] *= to_noise_sd
    _align(lines, mean, by_part[0], by_part[1])
    return _weigh_lines(mean, weights), _fit_parabola(by_part[0], by_part[1], max_bend)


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
