"""Overdispersion: variance of a stretch's count under the null that circular shifts miss."""

import numpy as np

from spikegpd._support.types import Array
from spikegpd.analysis._circles import Circles
from spikegpd.analysis._parameters import PARAMETERS
from spikegpd.analysis._trials import Interval


def slope_variance(
    circles: Circles, start: Array, stop: Array, window: Interval, baseline: Interval
) -> Array:
    """The variance that slow changes of rate add to each stretch's count, summed over trials.

    Stretches run from `start` to `stop`, in bins of the window. A wandering rate gives each trial a
    linear trend, so its ends lie furthest from its mean. Shifts move those ends into the middle, so
    the end of the window would look like a response. The added variance is estimated from how much
    more the slopes vary between the real trials than between shifted ones.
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

    # For each trial, a linear contrast over its pieces, with mean 0 and norm 1 over its bins
    bins = np.diff(knots)
    centre = bins @ seconds / length
    norm = np.sqrt((bins * (seconds - centre[:, None]) ** 2).sum(axis=1))
    ramp = (seconds - centre[:, None]) / norm[:, None]

    shifts = np.outer(length, np.arange(PARAMETERS.slope_shifts)) // PARAMETERS.slope_shifts
    counts = np.diff(cumulative[trials[:, None, None], shifts[:, :, None] + knots[:, None]])
    slopes = np.einsum("tsp,tp->ts", counts, ramp)

    # Remove the slope that a response would give all trials, in proportion to their spike counts.
    spikes = cumulative[trials, length]
    residuals = slopes[:, 0] - spikes * slopes[:, 0].sum() / spikes.sum()
    excess = residuals @ residuals / (len(trials) - 1) - np.mean(slopes**2)
    if excess <= 0:
        return np.zeros(len(start))
    middle = window[0] + (window[1] - window[0]) * (start + stop) / 2 / (edge.shape[1] - 1)
    on_ramp = (edge[:, stop] - edge[:, start]) * (middle - centre[:, None]) / norm[:, None]
    return np.asarray(excess * (on_ramp**2).sum(axis=0))


def rhythm_variance(circles: Circles, start: Array, stop: Array) -> Array:
    """For each stretch, the variance of the trial-summed count in baseline stretches as wide.

    This exceeds the variance under shifts if a rhythm, such as the mains, is phase-locked to the
    stimuli. The smaller estimate of the baseline's two halves is used: a rhythm shows in both, but
    the end of an earlier response in only one.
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
    # A width too large to measure gets the largest variance of the narrower ones.
    variances = np.maximum.accumulate(variances)
    observed = edge.mean(axis=0)
    return np.asarray(np.interp(observed[stop] - observed[start], [0, *widths], [0, *variances]))
