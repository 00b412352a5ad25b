"""Masking and bridging stretches that are not signal, before the filter can ring on them.

`x` is one channel of one block, in stored units. `reasons` says why each sample is masked, or 0.
`missing` is `reasons` as it stood before the search, and `ms` the samples in a millisecond.
"""

import math

from spikegpd._support.jit import inlined, inner
from spikegpd._support.types import Float32s, UInt8s
from spikegpd.preprocessing._blocks import BlockSizes
from spikegpd.preprocessing._masks import ARTIFACT, FLAT, GAP, MAX_VALUE, NOT_FINITE
from spikegpd.preprocessing.artifacts._parameters import ARTIFACTS
from spikegpd.preprocessing.artifacts._shape_loops import is_artifact, mean_of


@inner
def _mark(reasons: UInt8s, start: int, stop: int, reason: int) -> None:
    for i in range(max(start, 0), min(stop, len(reasons))):
        if reasons[i] == 0:
            reasons[i] = reason


@inner
def _bridge_missing(x: Float32s, reasons: UInt8s) -> None:
    """Mask what is not finite, and draw a line through each masked stretch."""
    n, last_good = len(x), -1
    for i in range(n + 1):
        if i < n and reasons[i] == 0 and not abs(x[i]) < MAX_VALUE:
            reasons[i] = NOT_FINITE
        if i == n or reasons[i] == 0:
            if i > last_good + 1:
                right = x[i] if i < n else x[last_good] if last_good >= 0 else 0.0
                left = x[last_good] if last_good >= 0 else right
                for j in range(last_good + 1, i):
                    x[j] = left + (right - left) * (j - last_good) / (i - last_good)
            last_good = i


@inner
def _usual_change(x: Float32s, reasons: UInt8s) -> float:
    """The mean absolute change without its outliers, and at least half a quantisation step."""
    limit, mean, smallest = math.inf, 0.0, math.inf
    for _ in range(2):
        total, count = 0.0, 1
        for i in range(1, len(x)):
            change = abs(x[i] - x[i - 1])
            if reasons[i] == 0 and reasons[i - 1] == 0 and change <= limit:
                total, count = total + change, count + 1
                if 0 < change < smallest:
                    smallest = change
        mean = total / count
        limit = ARTIFACTS.outlier_change_ratio * mean
    return max(mean, 0.5 * smallest) if smallest < math.inf else mean


@inner
def _mask_flat_runs(
    x: Float32s, missing: UInt8s, reasons: UInt8s, sizes: BlockSizes, usual_change: float
) -> None:
    """Mask runs of one value that are too long for chance. Coarse data allows longer runs."""
    n, ms = len(x), sizes.millisecond
    n_repeats, n_changes, run = 0, 1, 1
    for i in range(1, n + 1):
        if i < n and x[i] == x[i - 1] and missing[i] == 0:
            run += 1
        else:
            n_repeats += run - 1 if run < ARTIFACTS.max_chance_run_ms * ms else 0
            n_changes, run = n_changes + 1, 1
    repeat_chance = max(n_repeats / (n_repeats + n_changes), 1e-9)
    beyond_chance = int(ARTIFACTS.flat_log_chance / math.log(repeat_chance))
    always_flat = min(ARTIFACTS.always_flat_ms * ms, n)
    shortest = min(max(sizes.min_flat, beyond_chance), always_flat)
    for i in range(1, n + 1):
        if i < n and x[i] == x[i - 1] and missing[i] == 0:
            run += 1
            continue
        if run >= shortest:
            # A brief stay far from the signal's level is the amplifier's saturation.
            earlier = i - run - 2 * ms
            is_brief = earlier >= 0 and i < n and run < always_flat
            saturated = is_brief and abs(x[i - 1] - x[earlier]) > ARTIFACTS.min_jump * usual_change
            _mark(reasons, i - run - ms, i + ms, ARTIFACT if saturated else FLAT)
        run = 1


@inner
def _mask_jumps(x: Float32s, missing: UInt8s, reasons: UInt8s, ms: int) -> None:
    """Mask each artifact, and the steep part of its recovery."""
    n, usual_change, half_ms = len(x), _usual_change(x, reasons), max(ms // 2, 1)
    for i in range(1, n):
        is_jump = abs(x[i] - x[i - 1]) > ARTIFACTS.min_jump * usual_change
        if is_jump and missing[i] == missing[i - 1] == 0 and is_artifact(x, i, ms, usual_change):
            stop = i + ms
            while stop + 2 * half_ms < n and stop < i + ARTIFACTS.recovery_max_ms * ms:
                later = mean_of(x, stop + half_ms, stop + 2 * half_ms)
                slope = later - mean_of(x, stop, stop + half_ms)
                if abs(slope) < ARTIFACTS.recovery_min_slope * usual_change:
                    break
                stop += half_ms
            _mark(reasons, i - ms, stop + half_ms, ARTIFACT)


@inner
def is_brief_dropout(reasons: UInt8s, i: int) -> bool:
    """Whether the sample i is one of so few missing in a row that a line replaces them well."""
    longest = 0
    if reasons[i] == NOT_FINITE:
        longest = ARTIFACTS.max_bridged_not_finite_samples
    elif reasons[i] == GAP:
        longest = ARTIFACTS.max_bridged_gap_samples
    first = last = i
    while first > 0 and reasons[first - 1] != 0 and last - first < longest:
        first -= 1
    while last + 1 < len(reasons) and reasons[last + 1] != 0 and last - first < longest:
        last += 1
    return last - first < longest


@inlined
def _fit_exponential(
    x: Float32s, n: int, decay: float, mean: float, slope: float
) -> tuple[float, float, float]:
    """Fit size * decay^i and a line to the first n samples, whose own line has `mean` and `slope`.

    Return the sum of squares that the exponential explains, its size, and the line's first value.
    """
    middle, spread = 0.5 * (n - 1), n * (n * n - 1) / 12
    value, total, squares, tilt, product = 1.0, 0.0, 0.0, 0.0, 0.0
    for i in range(n):
        total += value
        squares += value * value
        tilt += value * (i - middle)
        product += value * (x[i] - mean - slope * (i - middle))
        value *= decay
    beyond_line = squares - total * total / n - tilt * tilt / spread
    if not beyond_line > 1e-9:
        return 0.0, 0.0, 0.0
    size = product / beyond_line
    level = mean - size * total / n - (slope - size * tilt / spread) * middle
    return product * product / beyond_line, size, level


@inner
def _remove_tail(x: Float32s, reasons: UInt8s, ms: int, usual_change: float) -> float:
    """Subtract the exponential with which an amplifier recovers, if `x` starts with one.

    The filter would turn the kink at its start into a spike. Return the level at which `x` now starts.
    """
    p, n = ARTIFACTS, 0
    while n < min(len(x), p.tail_fit_ms * ms) and (reasons[n] == 0 or is_brief_dropout(reasons, n)):
        n += 1
    if n < ms:
        return float(x[0])
    mean, slope = mean_of(x, 0, n), 0.0
    for i in range(n):
        slope += (x[i] - mean) * (i - 0.5 * (n - 1)) / (n * (n * n - 1) / 12)
    explained = size = decay = level = best_place = centre = 0.0
    for turn in range(p.tail_grid_size + 2 * p.tail_bisections):
        # First each place on the grid of time constants, then each side of the best, ever closer.
        place, refinement = float(turn), turn - p.tail_grid_size
        if refinement >= 0:
            centre = centre if refinement % 2 else best_place
            place = centre + (refinement % 2 - 0.5) / (1 << refinement // 2)
        tried = math.exp(-1 / (p.tail_shortest_ms * ms * p.tail_grid_ratio**place))
        fit = _fit_exponential(x, n, tried, mean, slope)
        if fit[0] > explained:
            (explained, size, level), decay, best_place = fit, tried, place
    if explained < (p.tail_min_evidence * usual_change) ** 2 * ms:
        return float(x[0])
    for i in range(min(len(x), int(p.tail_time_constants / (1 - decay)))):
        x[i] -= size
        size *= decay
    return level


@inner
def repair(
    x: Float32s, reasons: UInt8s, missing: UInt8s, sizes: BlockSizes, join_levels: bool
) -> None:
    """Add the artifacts in `x` to `reasons`, and bridge all that is masked. `missing` is scratch.

    With `join_levels`, what follows a masked stretch is shifted to continue from where that
    began, so that no step or kink is left for the filter.
    """
    _bridge_missing(x, reasons)
    for i in range(len(reasons)):
        missing[i] = reasons[i]
    usual_change = _usual_change(x, reasons)
    _mask_flat_runs(x, missing, reasons, sizes, usual_change)
    _mask_jumps(x, missing, reasons, sizes.millisecond)
    if not join_levels:
        return
    shift, previous, in_mask = 0.0, x[0], False
    for i in range(len(x)):
        if reasons[i] != 0 and not is_brief_dropout(reasons, i):
            x[i], in_mask = previous, True
            continue
        if in_mask:
            shift = previous - _remove_tail(x[i:], reasons[i:], sizes.millisecond, usual_change)
            in_mask = False
        previous = x[i] = x[i] + shift
