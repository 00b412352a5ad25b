"""Finding and bridging stretches that are not signal, before the filter can ring on them.

Artifacts are told from spikes by shape, since real spikes can be hundreds of times the noise.
Every function here works on one channel of one block.
"""

import math

from spikegpd._support.jit import inner
from spikegpd._support.types import Array

# Why a sample is masked. The order is that of results.MASK_REASONS, counted from 1.
NOT_FINITE, FLAT, ARTIFACT, BLANKED, GAP = 1, 2, 3, 4, 5
#: The longest stretches that are bridged by a line. Lost samples hide no jump of the level.
BRIEF_NOT_FINITE, BRIEF_GAP = 2, 8
#: An artifact has a jump of this many times the mean change from one sample to the next.
JUMP = 15.0
#: Of the samples beyond the share AWAY of its size, a pulse has the share PLATEAU beyond HIGH, where
#: a rounded spike has under half. Its edge would cover its size STEEP times in a millisecond.
AWAY, HIGH, PLATEAU, STEEP = 0.15, 0.65, 0.62, 4.0
#: A tail is fitted over this many ms after a mask, with time constants from the shortest up in steps.
TAIL_MS, SHORTEST_TAIL_MS, TAIL_STEP, TAIL_STEPS, TAIL_HALVINGS = 10, 0.25, 2.0, 6, 6
#: It must explain as much as a millisecond of this many usual changes, and is over after so many constants.
TAIL_EVIDENCE, TAIL_LENGTHS = 1.5, 14


@inner
def _mark(mask: Array, start: int, stop: int, reason: int) -> None:
    for i in range(max(start, 0), min(stop, len(mask))):
        if mask[i] == 0:
            mask[i] = reason


@inner
def _mean(x: Array, start: int, stop: int) -> float:
    total = 0.0
    for i in range(start, stop):
        total += x[i]
    return total / (stop - start)


@inner
def _interpolate(x: Array, mask: Array) -> None:
    """Draw a line through each stretch that is already masked or is not finite."""
    n, last = len(x), -1
    for i in range(n + 1):
        if i < n and mask[i] == 0 and not abs(x[i]) < 1e18:  # larger ones overflow when squared
            mask[i] = NOT_FINITE
        if i == n or mask[i] == 0:
            if i > last + 1:
                right = x[i] if i < n else x[last] if last >= 0 else 0.0
                left = x[last] if last >= 0 else right
                for j in range(last + 1, i):
                    x[j] = left + (right - left) * (j - last) / (i - last)
            last = i


@inner
def _flats(x: Array, original: Array, mask: Array, ms: int, usual: float) -> None:
    """Mask runs of one value that are too long for chance, which coarse data makes longer."""
    n, always = len(x), min(40 * ms, len(x))
    repeats, changes, run = 0, 1, 1
    for i in range(1, n + 1):
        if i < n and x[i] == x[i - 1] and original[i] == 0:
            run += 1
        else:
            repeats += run - 1 if run < 4 * ms else 0
            changes, run = changes + 1, 1
    chance = repeats / (repeats + changes)
    shortest = min(max(ms, 6, int(-40 / math.log(max(chance, 1e-9)))), always)
    for i in range(1, n + 1):
        if i < n and x[i] == x[i - 1] and original[i] == 0:
            run += 1
        else:
            if run >= shortest:
                # A brief stay far from the signal is saturation.
                brief = 2 * ms <= i - run and i < n and run < always
                railed = brief and abs(x[i - 1] - x[i - run - 2 * ms]) > JUMP * usual
                _mark(mask, i - run - ms, i + ms, ARTIFACT if railed else FLAT)
            run = 1


@inner
def _usual_change(x: Array, mask: Array) -> float:
    """The mean absolute change, without the outliers, and at least the smallest change."""
    limit, mean, least = math.inf, 0.0, math.inf
    for _ in range(2):
        total, count = 0.0, 1
        for i in range(1, len(x)):
            change = abs(x[i] - x[i - 1])
            if mask[i] == 0 and mask[i - 1] == 0 and change <= limit:
                total, count = total + change, count + 1
                if 0 < change < least:
                    least = change
        mean = total / count
        limit = 8 * mean
    return max(mean, 0.5 * least) if least < math.inf else mean


@inner
def _is_rectangular(x: Array, i: int, ms: int) -> bool:
    """Whether a brief excursion stays near its extremes, as a stimulus pulse does through an amplifier."""
    base, around, size = _mean(x, i - 2 * ms, i - ms), x[i - ms : i + 3 * ms], 0.0
    for value in around:
        size = max(size, abs(value - base))
    away = high = 0
    for value in around:
        away, high = (
            away + (abs(value - base) > AWAY * size),
            high + (abs(value - base) > HIGH * size),
        )
    steep = abs(x[i] - x[i - 1]) * ms > STEEP * size
    return steep and high >= max(PLATEAU * away, 3) and away <= 2.5 * ms


@inner
def is_artifact(x: Array, i: int, ms: int, usual: float) -> bool:
    """Whether the large change into sample i has a shape that no spike has."""
    n, jump = len(x), abs(x[i] - x[i - 1])
    before = abs(x[i - 1] - x[max(i - 2, 0)])
    after = abs(x[min(i + 1, n - 1)] - x[i])
    if max(before, after) < 0.15 * jump and jump > 1.5 * JUMP * usual:  # an instant edge
        return True
    if i + 2 < n and before < 0.05 * jump and jump > 3 * JUMP * usual:  # one stray sample
        rest = max(abs(x[i + 1] - x[i - 1]), abs(x[i + 2] - x[i + 1]))
        if rest < 0.05 * jump:
            return True
    if jump > 2 * JUMP * usual and i >= 2 * ms and i + ms <= n and _is_rectangular(x, i, ms):
        return True
    if i < 2 * ms or i + 3 * ms > n:
        return False
    base = _mean(x, i - 2 * ms, i - ms)
    sign = 1.0 if _mean(x, i + 2 * ms, i + 3 * ms) > base else -1.0
    lowest, highest, against = math.inf, 0.0, 0.0
    for j in range(i - ms, i + 3 * ms):
        highest = max(highest, abs(x[j] - base))
        against = max(against, sign * (base - x[j]))
        if j >= i + ms // 2:
            lowest = min(lowest, sign * (x[j] - base))
    for j in range(i - 2 * ms, i - ms):  # a shift starts from rest, and a spike's rebound does not
        against = max(against, abs(x[j] - base))
    # A level that stays shifted. A spike on a slow wave also ends elsewhere, but first goes the other way.
    return lowest > max(0.4 * highest, 3 * against, JUMP * usual)


@inner
def _jumps(x: Array, original: Array, mask: Array, ms: int) -> None:
    """Mask each artifact, and the steep part of its recovery."""
    n, usual, half = len(x), _usual_change(x, mask), max(ms // 2, 1)
    for i in range(1, n):
        large = abs(x[i] - x[i - 1]) > JUMP * usual and original[i] == 0 and original[i - 1] == 0
        if large and is_artifact(x, i, ms, usual):
            stop = i + ms
            while stop + 2 * half < n and stop < i + 8 * ms:
                slope = _mean(x, stop + half, stop + 2 * half) - _mean(x, stop, stop + half)
                if abs(slope) < 2 * usual:
                    break
                stop += half
            _mark(mask, i - ms, stop + half, ARTIFACT)


@inner
def is_brief(mask: Array, i: int) -> bool:
    """Whether sample i is one of so few missing in a row that a line replaces them well."""
    most = BRIEF_NOT_FINITE if mask[i] == NOT_FINITE else BRIEF_GAP if mask[i] == GAP else 0
    first = last = i
    while first > 0 and mask[first - 1] != 0 and last - first < most:
        first -= 1
    while last + 1 < len(mask) and mask[last + 1] != 0 and last - first < most:
        last += 1
    return last - first < most


@inner
def _remove_tail(x: Array, mask: Array, ms: int, usual: float) -> float:
    """Take out the exponential with which an amplifier recovers, if `x` starts with one.

    The filter would turn the kink at its start into a spike. Return the level at which `x` now starts.
    """
    n = 0
    while n < min(len(x), TAIL_MS * ms) and (mask[n] == 0 or is_brief(mask, n)):
        n += 1
    if n < ms:
        return float(x[0])
    best, size, kept, start = 0.0, 0.0, 0.0, float(x[0])
    middle, mean = 0.5 * (n - 1), _mean(x, 0, n)
    spread, slope = n * (n * n - 1) / 12, 0.0
    for i in range(n):
        slope += (x[i] - mean) * (i - middle) / spread
    chosen = centre = 0.0
    for turn in range(
        TAIL_STEPS + 2 * TAIL_HALVINGS
    ):  # least squares, beside a line for slow waves
        step, closer = float(turn), turn - TAIL_STEPS
        if closer >= 0:  # to each side of the best so far, ever closer
            centre = centre if closer % 2 else chosen
            step = centre + (closer % 2 - 0.5) / 2 ** (closer // 2)
        decay = math.exp(-1 / (SHORTEST_TAIL_MS * ms * TAIL_STEP**step))
        value, total, squares, tilt, product = 1.0, 0.0, 0.0, 0.0, 0.0
        for i in range(n):
            total, squares, tilt = (
                total + value,
                squares + value * value,
                tilt + value * (i - middle),
            )
            product += value * (x[i] - mean - slope * (i - middle))
            value *= decay
        own = squares - total * total / n - tilt * tilt / spread
        if own > 1e-9 and product * product / own > best:
            best, size, kept = product * product / own, product / own, decay
            chosen = step
            start = mean - size * total / n - (slope - size * tilt / spread) * middle
    if best < (TAIL_EVIDENCE * usual) ** 2 * ms:
        return float(x[0])
    for i in range(min(len(x), int(TAIL_LENGTHS / (1 - kept)))):
        x[i] -= size
        size *= kept
    return start


@inner
def repair(x: Array, mask: Array, original: Array, ms: int, level: bool) -> None:
    """Add the artifacts in `x` to `mask`, and bridge all that is masked. `ms` is samples in 1 ms.

    With `level`, what follows a masked stretch is shifted to continue from where it began, so
    that no step or kink is left. `original` is scratch space.
    """
    _interpolate(x, mask)
    for i in range(len(mask)):
        original[i] = mask[i]
    usual = _usual_change(x, mask)
    _flats(x, original, mask, ms, usual)
    _jumps(x, original, mask, ms)
    if level:
        shift, previous, held = 0.0, x[0], False
        for i in range(len(x)):
            if mask[i] != 0 and not is_brief(mask, i):
                x[i], held = previous, True
            else:
                if held:
                    shift, held = previous - _remove_tail(x[i:], mask[i:], ms, usual), False
                previous = x[i] = x[i] + shift
