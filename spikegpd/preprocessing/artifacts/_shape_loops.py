"""Telling an artifact from a spike by its shape, as real spikes can be hundreds of times the noise.

`x` is one channel's stored samples, and `ms` the number of samples in a millisecond.
"""

import math

from spikegpd._support.jit import inlined, inner
from spikegpd._support.types import Float32s
from spikegpd.preprocessing.artifacts._parameters import ARTIFACTS


@inner
def mean_of(x: Float32s, start: int, stop: int) -> float:
    total = 0.0
    for i in range(start, stop):
        total += x[i]
    return total / (stop - start)


@inlined
def _is_rectangular(x: Float32s, i: int, ms: int) -> bool:
    """Whether a brief excursion stays near its extremes, as a stimulus pulse does."""
    base, around, size = mean_of(x, i - 2 * ms, i - ms), x[i - ms : i + 3 * ms], 0.0
    for value in around:
        size = max(size, abs(value - base))
    n_foot = n_plateau = 0
    for value in around:
        n_foot += abs(value - base) > ARTIFACTS.pulse_foot_fraction * size
        n_plateau += abs(value - base) > ARTIFACTS.pulse_plateau_fraction * size
    is_steep = abs(x[i] - x[i - 1]) * ms > ARTIFACTS.pulse_min_slope_per_ms * size
    has_plateau = n_plateau >= max(ARTIFACTS.pulse_min_plateau_share * n_foot, 3.0)
    return is_steep and has_plateau and n_foot <= ARTIFACTS.pulse_max_ms * ms


@inlined
def _is_level_shift(x: Float32s, i: int, ms: int, min_shift: float) -> bool:
    """Whether the level moves one way, from rest, and stays there for 3 ms.

    A spike on a slow wave also ends at another level, but first goes the other way.
    """
    base = mean_of(x, i - 2 * ms, i - ms)
    sign = 1.0 if mean_of(x, i + 2 * ms, i + 3 * ms) > base else -1.0
    kept, largest, against = math.inf, 0.0, 0.0
    for j in range(i - ms, i + 3 * ms):
        largest = max(largest, abs(x[j] - base))
        against = max(against, sign * (base - x[j]))
        if j >= i + ms // 2:
            kept = min(kept, sign * (x[j] - base))
    for j in range(i - 2 * ms, i - ms):  # a spike's rebound does not start from rest
        against = max(against, abs(x[j] - base))
    stays = kept > ARTIFACTS.shift_min_kept_fraction * largest
    return stays and kept > ARTIFACTS.shift_min_one_sidedness * against and kept > min_shift


@inner
def is_artifact(x: Float32s, i: int, ms: int, usual_change: float) -> bool:
    """Whether the large change into the sample i has a shape that no spike has."""
    p, n, jump = ARTIFACTS, len(x), abs(x[i] - x[i - 1])
    before = abs(x[i - 1] - x[max(i - 2, 0)])
    after = abs(x[min(i + 1, n - 1)] - x[i])
    if jump > p.edge_jump_ratio * p.min_jump * usual_change:  # noqa: SIM102
        if max(before, after) < p.edge_neighbour_fraction * jump:
            return True
    if jump > p.stray_jump_ratio * p.min_jump * usual_change and i + 2 < n:
        rest = max(abs(x[i + 1] - x[i - 1]), abs(x[i + 2] - x[i + 1]))
        if max(before, rest) < p.stray_neighbour_fraction * jump:
            return True
    if i < 2 * ms or i + ms > n:
        return False
    if jump > p.pulse_jump_ratio * p.min_jump * usual_change and _is_rectangular(x, i, ms):
        return True
    return i + 3 * ms <= n and _is_level_shift(x, i, ms, p.min_jump * usual_change)
