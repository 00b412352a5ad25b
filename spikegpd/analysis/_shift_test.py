"""Whether firing is locked to the stimulus: a circular shift test, on every time scale.

If it is not, each trial could as well be shifted around its circle, bursts and all. A response is a
stretch of the window that holds more spikes, or fewer, than such shifts bring to it. Each stretch and
each size of response gives a likelihood ratio, and the statistic is the average of them all.

That average is itself the likelihood ratio of a mixture of responses. So shifts that are drawn from
the mixture, and weighted by its inverse, measure even a tiny p-value: this is importance sampling.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.analysis import _shift_loops as loops
from spikegpd.analysis._circles import Circles
from spikegpd.analysis._dispersion import rhythm_variance, slope_variance
from spikegpd.analysis._parameters import PARAMETERS
from spikegpd.analysis._trials import Interval


class Stretches(NamedTuple):
    """Ranges of the window's bins, in order of width."""

    start: Array
    stop: Array
    #: The rank of its width
    scale: Array
    #: Its weight in the average. All widths weigh the same.
    prior: Array


class Mixture(NamedTuple):
    """The responses that are weighed. Each tilts the law of a stretch's count exponentially."""

    stretches: Stretches
    #: Stretches x sizes. A log likelihood ratio is tilt x count - cumulant.
    tilt: Array
    cumulant: Array


def shift_p_value(circles: Circles, window: Interval, baseline: Interval) -> float:
    stretches = _stretches(circles.edge.shape[1] - 1)
    mean, variance = np.zeros((2, len(stretches.start)))
    loops.add_moments(*circles, stretches.start, stretches.stop, mean, variance)
    if not variance.any():
        return 1.0
    mixture = _mixture(circles, stretches, mean, variance)

    unshifted = np.zeros((1, len(circles.length)), np.int64)
    counts = _counts(circles, stretches, unshifted)[0]
    log_ratios = mixture.tilt * counts[:, None] - mixture.cumulant

    # Where a count varies more than shifts show, its evidence for a response is discounted.
    at_rest = np.maximum(variance, rhythm_variance(circles, stretches.start, stretches.stop))
    at_rest += slope_variance(circles, stretches.start, stretches.stop, window, baseline)
    dispersion = (at_rest + 1e-12) / (variance + 1e-12)
    log_ratios = np.minimum(log_ratios, log_ratios / dispersion[:, None])
    # A ratio of e to the 700 is the most that a float holds.
    observed = float(stretches.prior @ np.exp(log_ratios.clip(max=700)).mean(axis=1))
    if observed * PARAMETERS.negligible_p > 1:
        return 1 / observed  # Markov's inequality
    return _sampled_p_value(circles, mixture, observed)


@cache
def _stretches(n_bins: int) -> Stretches:
    """Widths from 2 bins to the whole window. Wide stretches are few, so they can lie closer."""
    halvings = [*np.arange(0, 3, 0.5), *range(3, n_bins.bit_length())]
    widths = sorted({max(round(n_bins / 2**k), 2) for k in halvings})
    rows = []
    for scale, width in enumerate(widths):
        step = width / (4 if width > n_bins / 10 else 2)
        starts = np.linspace(0, n_bins - width, int(np.ceil((n_bins - width) / step)) + 1)
        rows += [(round(at), round(at) + width, scale) for at in starts]
    start, stop, scales = np.array(rows).T.copy()
    return Stretches(start, stop, scales, 1 / (len(widths) * np.bincount(scales)[scales]))


def _mixture(circles: Circles, stretches: Stretches, mean: Array, variance: Array) -> Mixture:
    """The tilts are those that move a count by the effect sizes, if it is a scaled Poisson count."""
    per_scale = np.bincount(stretches.scale)
    mean, variance = (np.bincount(stretches.scale, v) / per_scale + 1e-12 for v in (mean, variance))
    relative_sd = np.sqrt(variance) / mean
    # The root of such a count has an even spread. A pause is taken to leave a few spikes.
    root_of_gain = np.maximum(1 + np.outer(relative_sd, PARAMETERS.effect_sizes_sd) / 2, 0.1)
    tilt = 2 * np.log(root_of_gain) * (mean / variance)[:, None]
    tilt = tilt.clip(-PARAMETERS.max_tilt, PARAMETERS.max_tilt)[stretches.scale]
    cumulant = np.zeros(tilt.shape)
    loops.add_cumulants(*circles, stretches.start, stretches.stop, tilt, cumulant)
    return Mixture(stretches, tilt, cumulant)


def _counts(circles: Circles, stretches: Stretches, shifts: Array) -> Array:
    """Draws x stretches: the spikes of all trials."""
    pooled = np.zeros((len(shifts), circles.edge.shape[1]), np.int32)
    loops.add_shifted_trials(*circles, shifts, pooled)
    return np.asarray(pooled[:, stretches.stop] - pooled[:, stretches.start])


def _sampled_p_value(circles: Circles, mixture: Mixture, observed: float) -> float:
    """The chance that shifted trials have an average likelihood ratio as high as the observed one.

    It errs on the high side, so that no response owes its flag to the luck of the draws.
    """
    rng = np.random.default_rng(0)
    uniform = rng.random((PARAMETERS.draws, len(circles.length)))
    is_tilted = observed > 1  # else the p-value is large, and plain shifts measure it better
    if is_tilted:
        shifts = _tilted_shifts(circles, mixture, uniform)
    else:
        shifts = (uniform * circles.length).astype(np.int64)

    counts = _counts(circles, mixture.stretches, shifts).astype(np.float32)
    ratios = np.zeros(len(shifts))
    for tilt, cumulant in zip(mixture.tilt.T, mixture.cumulant.T, strict=True):
        log_ratios = counts * tilt.astype(np.float32) - cumulant.astype(np.float32)
        terms = np.exp(log_ratios.clip(-60, 60, out=log_ratios), out=log_ratios)
        ratios += terms @ (mixture.stretches.prior / mixture.tilt.shape[1]).astype(np.float32)

    ratios = np.r_[observed, ratios]  # the trials as they are count as one more draw
    is_as_high = ratios >= 0.999 * observed  # a tie, but for rounding
    weights = is_as_high / ratios if is_tilted else is_as_high
    error = weights.std() / np.sqrt(len(weights))
    return min(float(weights.mean() + PARAMETERS.sampling_margin_sd * error), 1.0)


def _tilted_shifts(circles: Circles, mixture: Mixture, uniform: Array) -> Array:
    """The draws are dealt out evenly over the mixture's responses."""
    stretches, n_sizes = mixture.stretches, mixture.tilt.shape[1]
    quantiles = (np.arange(len(uniform)) + 0.5) / len(uniform) * n_sizes
    size, stretch = quantiles.astype(int), stretches.prior.cumsum().searchsorted(quantiles % 1)
    start, stop = stretches.start[stretch], stretches.stop[stretch]
    shifts = np.empty(uniform.shape, np.int64)
    loops.draw_tilted_shifts(*circles, start, stop, mixture.tilt[stretch, size], uniform, shifts)
    return shifts
