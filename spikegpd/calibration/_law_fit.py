"""A compiled fit of the G-E-GPD law to a histogram of heights, by binned maximum likelihood.

It takes a few microseconds, so that every side of every channel can be refitted all the time.
The free parameters are mu, sigma, u1 and the gap u2 - u1. Unlike u2 and xi, these stay well
conditioned on a side that has no spikes. The density is kept relative to the Gaussian's top.
"""

import math

import numpy as np

from spikegpd._support.jit import inlined, inner
from spikegpd._support.types import Array
from spikegpd.calibration._histograms import BIN, LOW_BINS, LOW_SHARE
from spikegpd.calibration._peak_rows import LOWEST

MU, SIGMA, U1, GAP = range(4)
#: The fit stops at this height. Beyond it lie the neurons' own heights, which follow no one law.
HIGHEST = 5.0
FITTED_HEIGHTS = LOWEST, HIGHEST
#: Spikes are more evenly spread than the law's tail can be. The last bins count less, or that
#: misfit would narrow the core and understate the noise.
TAIL_HEIGHT, TAIL_WEIGHT = 4.25, 0.25
FITTED_BINS = round((HIGHEST - LOWEST) / BIN)
HEIGHTS = LOWEST + BIN * (np.arange(FITTED_BINS) + 0.5)
LOG_HEIGHTS = np.log(HEIGHTS)
#: The peaks of band-passed Gaussian noise have about this mu and sigma. A weak prior around them
#: steadies a fit on a few seconds, and keeps the core from taking in faint spikes.
START = (1.1, 0.85, 4.0, 0.0)
PRIOR_SPREAD = (0.15, 0.25, 1e3, 2.0)
LOWER = (-0.5, 0.3, 2.5, 0.0)
UPPER = (1.8, 1.6, HIGHEST - 2 * BIN, 3.0)
LONGEST_STEP = (0.5, 0.15, 0.5, 1.0)
MAX_ITERATIONS = 30
#: The search ends when a step would gain less log-likelihood than this.
CONVERGED = 0.02


@inlined
def log_density(p: Array, x: float, log_x: float, log_u2: float) -> float:
    if x <= p[U1]:
        return float(-0.5 * ((x - p[MU]) / p[SIGMA]) ** 2)
    u2, lead = p[U1] + p[GAP], p[U1] - p[MU]
    beyond = x - p[U1] if x <= u2 else p[GAP] + u2 * (log_x - log_u2)
    return float(-lead * (0.5 * lead + beyond) / p[SIGMA] ** 2)


@inner
def _score(p: Array, counts: Array, out: Array) -> tuple[float, float]:
    """Return the cost and the count that a bin has at the Gaussian's top.

    The first four rows of `out` get Fisher's information, with the slope as a fifth column.
    """
    mean, slope = out[4], out[5]
    for k in range(6):
        for m in range(5):
            out[k, m] = 0.0
    log_u2, lead, precision = math.log(p[U1] + p[GAP]), p[U1] - p[MU], 1 / p[SIGMA] ** 2
    total = mass = fit = 0.0
    for i in range(FITTED_BINS):
        x = HEIGHTS[i]
        log_f = log_density(p, x, LOG_HEIGHTS[i], log_u2)
        slope[SIGMA] = -2 * log_f / p[SIGMA]
        if x <= p[U1]:
            slope[MU], slope[U1], slope[GAP] = (x - p[MU]) * precision, 0.0, 0.0
        else:
            beyond = -log_f / (lead * precision) - 0.5 * lead
            slope[MU] = (lead + beyond) * precision
            slope[GAP] = -lead * precision * max(LOG_HEIGHTS[i] - log_u2, 0.0)
            slope[U1] = slope[GAP] - beyond * precision
        trust = TAIL_WEIGHT if x > TAIL_HEIGHT else 1.0
        count, weight = (
            trust * counts[i],
            trust * math.exp(log_f) * (LOW_SHARE if i < LOW_BINS else 1.0),
        )
        total, mass, fit = total + count, mass + weight, fit + count * log_f
        for k in range(4):
            mean[k] += weight * slope[k]
            out[k, 4] += count * slope[k]
            for m in range(4):
                out[k, m] += weight * slope[k] * slope[m]
    cost, level = total * math.log(mass) - fit, total / mass
    for k in range(4):
        for m in range(4):
            out[k, m] = level * (out[k, m] - mean[k] * mean[m] / mass)
        pull = (p[k] - START[k]) / PRIOR_SPREAD[k]
        out[k, k] += 1 / PRIOR_SPREAD[k] ** 2
        out[k, 4] -= level * mean[k] + pull / PRIOR_SPREAD[k]
        cost += 0.5 * pull * pull
    return cost, level


@inner
def _step(p: Array, normal: Array, damping: float, system: Array, trial: Array) -> float:
    """One damped step of Fisher's scoring within the bounds. Return the gain that it expects."""
    held = 0
    for k in range(4):
        held |= (
            (p[k] <= LOWER[k] and normal[k, 4] < 0) or (p[k] >= UPPER[k] and normal[k, 4] > 0)
        ) << k
    for _ in range(2):  # once more if the step would push another against its bound
        for k in range(4):
            for m in range(5):
                system[k, m] = normal[k, m]
            system[k, k] = 1e30 if held >> k & 1 else normal[k, k] * (1 + damping)
        for k in range(4):
            for other in range(4):
                factor = system[other, k] / system[k, k] if other != k else 0.0
                for m in range(k, 5):
                    system[other, m] -= factor * system[k, m]
        before, shrink = held, 1.0
        for k in range(4):
            trial[k] = 0.0 if held >> k & 1 else system[k, 4] / system[k, k]
            held |= (
                (p[k] <= LOWER[k] and trial[k] < 0) or (p[k] >= UPPER[k] and trial[k] > 0)
            ) << k
            shrink = min(shrink, LONGEST_STEP[k] / abs(trial[k]))
        if held == before:
            break
    expected = 0.0
    for k in range(4):
        expected += 0.5 * trial[k] * normal[k, 4]
        trial[k] = min(max(p[k] + shrink * trial[k], LOWER[k]), UPPER[k])
    return expected


@inner
def fit_heights(counts: Array, p: Array, memory: Array) -> float:
    """Fit from the start `p`, and leave the answer there. `memory` is 17 x 5.

    Return the count that a bin would have at the Gaussian's top.
    """
    normal, proposed, system, trial = memory[:6], memory[6:12], memory[12:16], memory[16]
    p[U1] = min(p[U1], START[U1] + 2 * BIN)  # further out the cost is flat, and hides a new tail
    cost, level = _score(p, counts, normal)
    damping = 1e-4
    for _ in range(MAX_ITERATIONS):
        if not _step(p, normal, damping, system, trial) > CONVERGED:
            break
        new_cost, new_level = _score(trial, counts, proposed)
        if new_cost < cost:
            cost, level, damping = new_cost, new_level, 0.2 * damping
            normal, proposed = proposed, normal
            for k in range(4):
                p[k] = trial[k]
        else:
            damping = max(8 * damping, 0.05)
    return level


@inner
def misfit(counts: Array, p: Array, level: float) -> float:
    """The root mean square of Pearson's residuals, which is near 1 for a good fit."""
    total, log_u2 = 0.0, math.log(p[U1] + p[GAP])
    for i in range(FITTED_BINS):
        expected = level * math.exp(log_density(p, HEIGHTS[i], LOG_HEIGHTS[i], log_u2))
        expected *= LOW_SHARE if i < LOW_BINS else 1.0
        total += (counts[i] - expected) ** 2 / max(expected, 1.0)
    return math.sqrt(total / FITTED_BINS)


@inlined
def noise_beyond(p: Array, level: float, height: float) -> float:
    """How many events the Gaussian core, continued, puts beyond a height."""
    z = (height - p[MU]) / p[SIGMA]
    return float(level / BIN * p[SIGMA] * math.sqrt(math.pi / 2) * math.erfc(z / math.sqrt(2)))


@inlined
def tail_index(p: Array) -> float:
    """The law's xi, from the condition that its density has no kink."""
    power = (p[U1] - p[MU]) / p[SIGMA] ** 2 * (p[U1] + p[GAP])
    return float(1 / (power - 1)) if power > 1 else math.nan
