"""A compiled least-squares fit of the law to a survival function read from a histogram.

It takes a few microseconds, so that every side of every channel can be refitted all the time.
The free parameters are mu, sigma, a = (u1 - mu) / sigma and the gap u2 - u1, in units where the
noise is near 1. Unlike u2 and xi, these stay well conditioned on data that is almost Gaussian.
"""

import math

import numpy as np

from spikegpd._jit import compiled, inner
from spikegpd._types import Array
from spikegpd.stats import LOG_ROOT_2PI, constants

LOWER = (-1.0, 0.05, 1.1, 0.0)
UPPER = (1.0, 4.0, 7.0, 30.0)
START = (0.0, 1.0, 2.0, 1.5)
MAX_ITERATIONS = 60
_constants = inner(constants)


@inner
def _coefficients(p: Array, out: Array) -> None:
    """Fill `out` with all that `_point` needs. It is NaN where the tail has no positive index."""
    mu, sigma, a = p[0], p[1], p[2]
    u2 = mu + a * sigma + p[3]
    power = a / sigma * u2 - 1
    if power < 0.1:
        power = math.nan
    c = _constants(mu, sigma, u2, 1 / power)
    out[0], out[1], out[2], out[3] = mu, sigma, c.gamma1, c.excess
    out[4], out[5], out[6] = c.log_bridge + c.rate * c.u1, c.rate, c.shelf
    out[7], out[8], out[9], out[10] = c.log_tail + power * math.log(u2), power, c.u1, u2


@inner
def _point(t: float, c: Array) -> tuple[float, int, float, float, float, float]:
    """The survival at t, the first coefficient that it depends on, and its slopes along four."""
    if t <= c[9]:
        z = (t - c[0]) / c[1]
        gaussian = 0.5 * math.erfc(z / math.sqrt(2))
        density = c[2] * math.exp(-0.5 * z * z - LOG_ROOT_2PI) / c[1]
        return c[2] * gaussian + c[3], 0, density, density * z, gaussian, 1.0
    if t <= c[10]:
        bridge = math.exp(c[4] - c[5] * t)
        return bridge + c[6], 4, bridge, -t * bridge, 1.0, 0.0
    log_t = math.log(t)
    tail = math.exp(c[7] - c[8] * log_t)
    return tail, 7, tail, -log_t * tail, 0.0, 0.0


@inner
def _linearise(
    p: Array, t: Array, survival: Array, weight: Array, work: Array, out: Array
) -> float:
    """Return the cost, and put the normal equations into the 4 x 5 array `out`."""
    c, row = work[4], work[5]
    _coefficients(p, c)
    for k in range(4):
        kept = p[k]
        p[k] += 1e-6
        _coefficients(p, work[k])
        p[k] = kept
        for j in range(11):
            work[k, j] = (work[k, j] - c[j]) * 1e6
        for j in range(5):
            out[k, j] = 0.0
    cost = 0.0
    for i in range(len(t)):
        value, j, d0, d1, d2, d3 = _point(t[i], c)
        for k in range(4):
            row[k] = d0 * work[k, j] + d1 * work[k, j + 1] + d2 * work[k, j + 2]
            row[k] += d3 * work[k, j + 3]
        row[4] = survival[i] - value
        cost += weight[i] * row[4] * row[4]
        for k in range(4):
            scaled = weight[i] * row[k]
            for m in range(5):
                out[k, m] += scaled * row[m]
    return cost


@inner
def _step(p: Array, normal: Array, damping: float, system: Array, trial: Array) -> float:
    """One Levenberg-Marquardt step within the bounds. Return the fall in cost that it expects."""
    for k in range(4):
        for m in range(5):
            system[k, m] = normal[k, m]
        system[k, k] = normal[k, k] * (1 + damping) + 1e-12 * normal[0, 0]
        if (p[k] <= LOWER[k] and normal[k, 4] < 0) or (p[k] >= UPPER[k] and normal[k, 4] > 0):
            system[k, k] = 1e30
    for k in range(4):
        for other in range(4):
            if other != k:
                factor = system[other, k] / system[k, k]
                for m in range(k, 5):
                    system[other, m] -= factor * system[k, m]
    expected = 0.0
    for k in range(4):
        move = system[k, 4] / system[k, k]
        expected += move * normal[k, 4]
        trial[k] = min(max(p[k] + min(max(move, -1.0), 1.0), LOWER[k]), UPPER[k])
    trial[3] = max(trial[3], 0.3 * p[3])  # a gap of 0 is stationary, and would never open again
    return expected


@compiled
def fit_survival(t: Array, survival: Array, weight: Array, p: Array, law: Array) -> float:
    """Minimise sum(weight * (survival - sf(t)) ** 2), starting from `p` and leaving the answer there.

    `law` receives mu, sigma, u2 and xi. The return value is the weighted root mean square error,
    and NaN if the fit failed.
    """
    memory = np.empty((19, 11))
    work, normal, proposed, system = memory[:6], memory[6:10], memory[10:14], memory[14:18]
    trial = memory[18]
    p[2] = min(p[2], 3.5)  # further out the cost is flat, and a tail that appears would be missed
    p[3] = max(p[3], 0.2)
    cost, damping = _linearise(p, t, survival, weight, work, normal), 1e-3
    for _ in range(MAX_ITERATIONS):
        if not _step(p, normal, damping, system, trial) > 3e-2 * cost:
            break
        new_cost = _linearise(trial, t, survival, weight, work, proposed)
        if new_cost < cost:
            cost, damping = new_cost, damping * 0.2
            normal, proposed = proposed, normal
            for k in range(4):
                p[k] = trial[k]
        else:
            damping = max(damping * 8, 1e-2)
    _coefficients(p, trial)
    law[0], law[1], law[2], law[3] = p[0], p[1], trial[10], 1 / trial[8]
    total = 0.0
    for value in weight:
        total += value
    return math.sqrt(cost / total) if LOWER[1] < p[1] < UPPER[1] else math.nan


@compiled
def noise_share_point(p: Array, share: float, limit: float) -> float:
    """The lowest t beyond which the Gaussian, continued, is at most `share` of the law.

    It is at most `limit` standard deviations beyond mu.
    """
    c = np.empty(11)
    _coefficients(p, c)
    low, high = 0.0, limit
    for _ in range(9):
        z = 0.5 * (low + high)
        if c[2] * 0.5 * math.erfc(z / math.sqrt(2)) <= share * _point(p[0] + z * p[1], c)[0]:
            high = z
        else:
            low = z
    return float(p[0] + high * p[1])
