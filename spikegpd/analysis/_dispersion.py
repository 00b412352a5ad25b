"""Variance that a stretch's count has without any response, and that shifts do not show."""

import numpy as np

from spikegpd._support.types import Array
from spikegpd.analysis._circles import Circles
from spikegpd.analysis._parameters import PARAMETERS
from spikegpd.analysis._trials import Interval


def slope_variance(
    circles: Circles, start: Array, stop: Array, window: Interval, baseline: Interval
) -> Array:
    """What slow changes of rate add, for each stretch from `start` to `stop` in the window's bins.

    A rate that wanders gives each trial a slope, so that its ends lie furthest from its mean. Shifts
    move those ends into the middle, and the end of the window would look like a response. It shows
    in slopes that differ more from trial to trial than those of shifted trials do.
    """
    cumulative, length, edge = circles
    trials, window_bins = np.arange(len(length)), edge[:, -1]
    shares = np.linspace(0, 1, PARAMETERS.slope_pieces + 1)
    knots = np.c_[
        np.outer(window_bins, shares),
        window_bins[:, None] + np.outer(length - window_bins, shares[1:]),
    ].astype(np.int64)
    middles = (shares[1:] + shares[:-1]) / 2
    seconds = np.concatenate([a + (b - a) * middles for a, b in (window, baseline)])

    # For each trial, a ramp over its pieces with a mean of 0 and a norm of 1
    bins = np.diff(knots)
    centre = bins @ seconds / length
    norm = np.sqrt((bins * (seconds - centre[:, None]) ** 2).sum(axis=1))
    ramp = (seconds - centre[:, None]) / norm[:, None]

    shifts = np.outer(length, np.arange(PARAMETERS.slope_shifts)) // PARAMETERS.slope_shifts
    counts = np.diff(cumulative[trials[:, None, None], shifts[:, :, None] + knots[:, None]])
    slopes = np.einsum("tsp,tp->ts", counts, ramp)

    # A response gives all trials one slope, in proportion to their spikes.
    spikes = cumulative[trials, length]
    residuals = slopes[:, 0] - spikes * slopes[:, 0].sum() / spikes.sum()
    excess = residuals @ residuals / (len(trials) - 1) - np.mean(slopes**2)
    if excess <= 0:
        return np.zeros(len(start))
    middle = window[0] + (window[1] - window[0]) * (start + stop) / 2 / (edge.shape[1] - 1)
    on_ramp = (edge[:, stop] - edge[:, start]) * (middle - centre[:, None]) / norm[:, None]
    return np.asarray(excess * (on_ramp**2).sum(axis=0))


def rhythm_variance(circles: Circles, start: Array, stop: Array) -> Array:
    """For each stretch, the variance of the count over all trials in as much of the baseline.

    It passes that of shifted trials if a rhythm, such as the mains, keeps step with the stimuli. A
    rhythm shows in both halves of the baseline, where the end of an earlier response shows in one.
    """
    cumulative, length, edge = circles
    widths = np.unique(stop - start)
    bins = (length - edge[:, -1])[:, None] // 2
    elapsed = np.minimum(np.arange(bins.max() + 1), bins)
    starts = edge[:, -1:], edge[:, -1:] + bins
    counts = np.array([np.take_along_axis(cumulative, at + elapsed, axis=1) for at in starts])
    expected = (counts[..., -1:] - counts[..., :1]) * (elapsed / np.maximum(bins, 1))
    residuals, variances = (counts - expected).sum(axis=1), np.zeros(len(widths))
    for k, width in enumerate(widths[2 * widths <= bins.max()]):
        squares = ((residuals[:, width:] - residuals[:, :-width]) ** 2).mean(axis=1)
        variances[k] = squares.min() / (1 - width / bins.max())
    variances = np.maximum.accumulate(variances)  # which serves for those too wide to measure
    observed = edge.mean(axis=0)
    return np.asarray(np.interp(observed[stop] - observed[start], [0, *widths], [0, *variances]))
