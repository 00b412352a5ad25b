"""The test for two modes."""

import math

import numpy as np

from spikegpd._jit import compiled
from spikegpd._types import Array
from spikegpd.sorting._template import MIN_SPIKES

#: Counts are taken in windows from this many SDs of noise wide, or this share of the range,
#: and then each so many times as wide.
NARROWEST = 0.7
FINEST = 0.025
WIDENING = 1.6
#: A shallower dip than this share of its rim is no valley, however many spikes show it.
SHALLOWEST = 0.85
#: Anscombe's constant, with which the root of a Poisson count has a variance of 1/4
ANSCOMBE = 0.375
#: More windows give more flukes: standard deviations for each factor e in their number
FLUKES = 0.6
#: Each of two Gaussians is at most so many SDs of noise wide, with this scatter of its sizes on top,
#: and holds at least this share.
TIGHT = 1.4
SIZES = 0.06
MINOR = 0.2
EM_TURNS = 15


def upper_half(values: Array) -> Array:
    """Which lie over the cut that leaves the least variance, by Otsu's method."""
    x = np.sort(values).clip(*np.quantile(values, [0.02, 0.98]))
    under = np.arange(1, len(x))
    between = np.square((x - x.mean()).cumsum()[:-1]) / (under * under[::-1])
    cut = MIN_SPIKES + int(between[MIN_SPIKES - 1 : len(x) - MIN_SPIKES].argmax())
    return np.asarray(np.argsort(np.argsort(values, kind="stable")) >= cut)


def two_gaussians(values: Array, mean: Array) -> tuple[float, float]:
    """The log-likelihood that two Gaussians as tight as units gain over one, and where they meet."""
    x, widest = values.astype(np.float64), TIGHT**2 + SIZES**2 * np.square(mean).sum()
    if len(x) < 2 * MIN_SPIKES:
        return 0.0, 0.0
    share, low, high, variance = _fit_two(x, float(np.median(x)), float(x.var()), float(widest))
    if variance > widest or min(share, 1 - share) < MINOR:
        return 0.0, 0.0
    odds = (high - low) * (x - (high + low) / 2) / variance + np.log(share / (1 - share))
    two = np.logaddexp(0, odds) + np.log(1 - share) - (x - low) ** 2 / (2 * variance)
    gain = two.sum() + len(x) * (1 + np.log(x.var() / variance + 1e-12)) / 2
    return float(gain), float(np.quantile(x, 1 - share))


@compiled
def _fit_two(
    x: Array, median: float, total_variance: float, widest: float
) -> tuple[float, float, float, float]:
    """By expectation-maximisation: the upper Gaussian's share, the two means, and their variance."""
    count = moment = mean = 0.0  # the first two are of the values' shares in the upper one
    for value in x:
        mean += value / len(x)
        count += value > median
        moment += value * (value > median)
    for _ in range(EM_TURNS):
        share = min(max(count / len(x), 1e-3), 1 - 1e-3)
        high = moment / (len(x) * share)
        low = (mean - share * high) / (1 - share)
        variance = max(total_variance - share * (1 - share) * (high - low) ** 2, 1e-6)
        if variance > 4 * widest:
            break
        count = moment = 0.0
        for value in x:
            against = math.exp((high - low) * ((high + low) / 2 - value) / variance)
            upper = share / (share + (1 - share) * against)
            count += upper
            moment += upper * value
    return share, low, high, variance


def valley(values: Array) -> tuple[float, float]:
    """The deepest valley in the density, in standard deviations of the counts, and its place."""
    if len(values) < 2 * MIN_SPIKES:
        return 0.0, 0.0
    return _deepest(np.sort(values).astype(np.float64))


@compiled
def _deepest(x: Array) -> tuple[float, float]:
    low = x[MIN_SPIKES // 2]
    extent = x[-1 - MIN_SPIKES // 2] - low
    best = place = 0.0
    width = max(FINEST * extent, NARROWEST)
    while width < extent:
        n = int(4 * extent / width) + 9  # a quarter of their width apart
        counts = np.zeros(n + 4)
        for value in x:
            last = math.floor(4 * (value - low) / width) + 6
            for k in range(max(last - 3, 0), min(last + 1, n)):
                counts[k] += 1
        later = np.zeros(n + 1)
        for k in range(n - 1, -1, -1):
            later[k] = max(later[k + 1], counts[k])
        flukes = FLUKES * max(math.log(extent / (3 * width)), 0)
        earlier = 0.0
        first = 0
        for k in range(n):
            earlier = max(earlier, counts[k])
            rim = min(earlier, later[k])
            first = first if k and counts[k] == counts[k - 1] else k
            depth = math.sqrt(2 * (rim + ANSCOMBE)) - math.sqrt(2 * (counts[k] + ANSCOMBE)) - flukes
            if counts[k] < SHALLOWEST * rim and depth >= best:
                best = depth
                place = low + ((first + k) / 8 - 1) * width
        width *= WIDENING
    return best, place
