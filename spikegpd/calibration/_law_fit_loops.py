"""A compiled fit of the G-E-GPD law to a histogram of heights, by binned maximum likelihood.

It takes a few microseconds, so that every side of every channel can be refitted all the time.
`p` holds the free parameters: mu, sigma, u1 and the gap u2 - u1. Unlike u2 and xi, these stay well
conditioned on a side that has no spikes. Densities are relative to the top of the Gaussian core,
and `top_count` is the count that a bin would have there.
"""

import math

import numpy as np

from spikegpd._support.jit import inlined, inner
from spikegpd._support.types import Float64s
from spikegpd.calibration._histograms import LOW_EXPOSURE, N_FITTED_BINS, N_LOW_BINS
from spikegpd.calibration._parameters import CALIBRATION

MU, SIGMA, U1, GAP = range(4)
#: The middle of each fitted bin
HEIGHTS = CALIBRATION.lowest_sd + CALIBRATION.bin_sd * (np.arange(N_FITTED_BINS) + 0.5)
LOG_HEIGHTS = np.log(HEIGHTS)
#: The shape of the working memory of `fit_heights`
SCRATCH_SHAPE = 15, 5


@inlined
def log_density(p: Float64s, x: float, log_x: float, log_u2: float) -> float:
    if x <= p[U1]:
        return float(-0.5 * ((x - p[MU]) / p[SIGMA]) ** 2)
    u2, lead = p[U1] + p[GAP], p[U1] - p[MU]
    beyond = x - p[U1] if x <= u2 else p[GAP] + u2 * (log_x - log_u2)
    return float(-lead * (0.5 * lead + beyond) / p[SIGMA] ** 2)


@inner
def _score(p: Float64s, counts: Float64s, out: Float64s) -> tuple[float, float]:
    """Return the negative log-posterior and `top_count`.

    `out` is 5 x 5. Its first four rows get Fisher's information, with the gradient as a fifth column.
    """
    mean = out[4]  # of the log-density's slope, by parameter
    for k in range(5):
        for m in range(5):
            out[k, m] = 0.0
    log_u2, lead, precision = math.log(p[U1] + p[GAP]), p[U1] - p[MU], 1 / p[SIGMA] ** 2
    total = mass = log_likelihood = 0.0
    for i in range(N_FITTED_BINS):
        x = HEIGHTS[i]
        log_f = log_density(p, x, LOG_HEIGHTS[i], log_u2)
        by_mu, by_u1, by_gap = (x - p[MU]) * precision, 0.0, 0.0
        if x > p[U1]:
            beyond = -log_f / (lead * precision) - 0.5 * lead
            by_mu = (lead + beyond) * precision
            by_gap = -lead * precision * max(LOG_HEIGHTS[i] - log_u2, 0.0)
            by_u1 = by_gap - beyond * precision
        slope = by_mu, -2 * log_f / p[SIGMA], by_u1, by_gap  # of the log-density
        weight = CALIBRATION.tail_weight if x > CALIBRATION.tail_height_sd else 1.0
        count = weight * counts[i]
        bin_mass = weight * math.exp(log_f) * (LOW_EXPOSURE if i < N_LOW_BINS else 1.0)
        total += count
        mass += bin_mass
        log_likelihood += count * log_f
        for k in range(4):
            mean[k] += bin_mass * slope[k]
            out[k, 4] += count * slope[k]
            for m in range(k + 1):
                out[k, m] += bin_mass * slope[k] * slope[m]
    cost, top_count = total * math.log(mass) - log_likelihood, total / mass
    for k in range(4):
        for m in range(k + 1):
            out[k, m] = out[m, k] = top_count * (out[k, m] - mean[k] * mean[m] / mass)
        prior_sd = CALIBRATION.prior_sd[k]
        prior_z = (p[k] - CALIBRATION.prior_mean[k]) / prior_sd
        out[k, k] += 1 / prior_sd**2
        out[k, 4] -= top_count * mean[k] + prior_z / prior_sd
        cost += 0.5 * prior_z * prior_z
    return cost, top_count


@inlined
def _is_blocked(p: Float64s, k: int, direction: float) -> bool:
    """Whether parameter k lies on a bound, and a move in this direction would cross it."""
    if direction < 0:
        return bool(p[k] <= CALIBRATION.lower_bound[k])
    return bool(direction > 0 and p[k] >= CALIBRATION.upper_bound[k])


@inner
def _step(p: Float64s, score: Float64s, damping: float, system: Float64s, trial: Float64s) -> float:
    """Fill `trial` with one damped step of Fisher's scoring. Return the gain that it expects."""
    held = 0  # a bit for each parameter that stays on its bound
    for k in range(4):
        held |= _is_blocked(p, k, score[k, 4]) << k
    for _ in range(2):  # once more if the step would push another against its bound
        for k in range(4):
            for m in range(5):
                system[k, m] = score[k, m]
            system[k, k] = 1e30 if held >> k & 1 else score[k, k] * (1 + damping)
        for k in range(4):  # Gauss-Jordan elimination
            for other in range(4):
                factor = system[other, k] / system[k, k] if other != k else 0.0
                for m in range(k, 5):
                    system[other, m] -= factor * system[k, m]
        before, shrink = held, 1.0
        for k in range(4):
            trial[k] = 0.0 if held >> k & 1 else system[k, 4] / system[k, k]
            held |= _is_blocked(p, k, trial[k]) << k
            shrink = min(shrink, CALIBRATION.longest_step[k] / abs(trial[k]))
        if held == before:
            break
    expected = 0.0
    for k in range(4):
        expected += 0.5 * trial[k] * score[k, 4]
        moved = max(p[k] + shrink * trial[k], CALIBRATION.lower_bound[k])
        trial[k] = min(moved, CALIBRATION.upper_bound[k])
    return expected


@inner
def fit_heights(counts: Float64s, p: Float64s, scratch: Float64s) -> float:
    """Fit from the start `p`, and leave the answer there. Return `top_count`."""
    score, trial_score, system, trial = scratch[:5], scratch[5:10], scratch[10:14], scratch[14]
    # Further out the cost is flat in u1, and a new tail would go unnoticed.
    p[U1] = min(p[U1], CALIBRATION.prior_mean[U1] + 2 * CALIBRATION.bin_sd)
    cost, top_count = _score(p, counts, score)
    damping = 1e-4  # as in the Levenberg-Marquardt method
    for _ in range(CALIBRATION.max_iterations):
        if not _step(p, score, damping, system, trial) > CALIBRATION.min_log_likelihood_gain:
            break
        trial_cost, trial_count = _score(trial, counts, trial_score)
        if trial_cost < cost:
            cost, top_count, damping = trial_cost, trial_count, 0.2 * damping
            score, trial_score = trial_score, score
            for k in range(4):
                p[k] = trial[k]
        else:
            damping = max(8 * damping, 0.05)
    return top_count


@inner
def misfit(counts: Float64s, p: Float64s, top_count: float) -> float:
    """The root mean square of Pearson's residuals, which is near 1 for a good fit."""
    total, log_u2 = 0.0, math.log(p[U1] + p[GAP])
    for i in range(N_FITTED_BINS):
        expected = top_count * math.exp(log_density(p, HEIGHTS[i], LOG_HEIGHTS[i], log_u2))
        expected *= LOW_EXPOSURE if i < N_LOW_BINS else 1.0
        total += (counts[i] - expected) ** 2 / max(expected, 1.0)
    return math.sqrt(total / N_FITTED_BINS)


@inlined
def noise_beyond(p: Float64s, top_count: float, height: float) -> float:
    """How many events the Gaussian core, continued, puts beyond a height."""
    z = (height - p[MU]) / p[SIGMA]
    density = top_count / CALIBRATION.bin_sd
    return float(density * p[SIGMA] * math.sqrt(math.pi / 2) * math.erfc(z / math.sqrt(2)))


@inlined
def tail_index(p: Float64s) -> float:
    """The law's xi, from the condition that its density has no kink."""
    power = (p[U1] - p[MU]) / p[SIGMA] ** 2 * (p[U1] + p[GAP])
    return float(1 / (power - 1)) if power > 1 else math.nan
