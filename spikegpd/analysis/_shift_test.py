"""Whether firing is locked to the stimulus: a circular shift test, on every time scale.

Under the null hypothesis, every shift of a trial around its circle is equally likely. Shifts
preserve bursts. A response is a stretch of the window that holds more spikes, or fewer, than
shifted trials put there. Each stretch and each effect size gives a likelihood ratio, and the test
statistic is their weighted average.

That average is itself the likelihood ratio of a mixture of responses. So even a tiny p-value can be
estimated by importance sampling: shifts are drawn from the mixture, and each draw is weighted by
the inverse of its ratio.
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
    #: The rank of each stretch's width, from 0 for the narrowest
    scale: Array
    #: Each stretch's weight in the average. Every width has the same total weight.
    prior: Array


class Mixture(NamedTuple):
    """The alternative hypotheses: exponential tilts of each stretch's null count distribution."""

    stretches: Stretches
    #: Stretches x effect sizes. A log likelihood ratio is tilt x count - cumulant.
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

    # Divide positive evidence by the overdispersion: the count's null variance, with rhythms and
    # slow changes of rate, over its variance under shifts.
    at_rest = np.maximum(variance, rhythm_variance(circles, stretches.start, stretches.stop))
    at_rest += slope_variance(circles, stretches.start, stretches.stop, window, baseline)
    dispersion = (at_rest + 1e-12) / (variance + 1e-12)
    log_ratios = np.minimum(log_ratios, log_ratios / dispersion[:, None])
    # Clip so that exp does not overflow float64.
    observed = float(stretches.prior @ np.exp(log_ratios.clip(max=700)).mean(axis=1))
    if observed * PARAMETERS.negligible_p > 1:
        return 1 / observed  # an upper bound, by Markov's inequality
    return _sampled_p_value(circles, mixture, observed)


@cache
def _stretches(n_bins: int) -> Stretches:
    """The stretches to test, with widths from 2 bins to the whole window.

    Wide stretches are few, so they can be spaced more finely, in both width and position.
    """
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
    """The mixture whose tilts move each stretch's mean count by each of the effect sizes.

    The count is approximated as a scaled Poisson variable with the null `mean` and `variance`,
    averaged over the stretches of each width.
    """
    per_scale = np.bincount(stretches.scale)
    mean, variance = (np.bincount(stretches.scale, v) / per_scale + 1e-12 for v in (mean, variance))
    relative_sd = np.sqrt(variance) / mean
    # Effect sizes apply to the square root of the count, which stabilises its variance. The floor
    # leaves a pause 1% of the spikes.
    root_of_gain = np.maximum(1 + np.outer(relative_sd, PARAMETERS.effect_sizes_sd) / 2, 0.1)
    tilt = 2 * np.log(root_of_gain) * (mean / variance)[:, None]
    tilt = tilt.clip(-PARAMETERS.max_tilt, PARAMETERS.max_tilt)[stretches.scale]
    cumulant = np.zeros(tilt.shape)
    loops.add_cumulants(*circles, stretches.start, stretches.stop, tilt, cumulant)
    return Mixture(stretches, tilt, cumulant)


def _counts(circles: Circles, stretches: Stretches, shifts: Array) -> Array:
    """Draws x stretches: the count summed over trials, for `shifts` of draws x trials."""
    pooled = np.zeros((len(shifts), circles.edge.shape[1]), np.int32)
    loops.add_shifted_trials(*circles, shifts, pooled)
    return np.asarray(pooled[:, stretches.stop] - pooled[:, stretches.start])


def _sampled_p_value(circles: Circles, mixture: Mixture, observed: float) -> float:
    """A Monte Carlo p-value: the probability that shifted trials reach the `observed` statistic.

    A margin of standard errors is added, so that sampling error does not make a result significant.
    """
    rng = np.random.default_rng(0)
    uniform = rng.random((PARAMETERS.draws, len(circles.length)))
    is_tilted = observed > 1  # otherwise the p-value is large, and uniform shifts are more precise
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

    ratios = np.r_[observed, ratios]  # the unshifted trials count as one more draw
    is_as_high = ratios >= 0.999 * observed  # include ties that differ only by rounding
    weights = is_as_high / ratios if is_tilted else is_as_high
    error = weights.std() / np.sqrt(len(weights))
    return min(float(weights.mean() + PARAMETERS.sampling_margin_sd * error), 1.0)


def _tilted_shifts(circles: Circles, mixture: Mixture, uniform: Array) -> Array:
    """Draws x trials: shifts from the mixture, with the draws stratified over its components."""
    stretches, n_sizes = mixture.stretches, mixture.tilt.shape[1]
    quantiles = (np.arange(len(uniform)) + 0.5) / len(uniform) * n_sizes
    size, stretch = quantiles.astype(int), stretches.prior.cumsum().searchsorted(quantiles % 1)
    start, stop = stretches.start[stretch], stretches.stop[stretch]
    shifts = np.empty(uniform.shape, np.int64)
    loops.draw_tilted_shifts(*circles, start, stop, mixture.tilt[stretch, size], uniform, shifts)
    return shifts
