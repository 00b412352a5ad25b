"""Compiled loops for a unit's mean, as it changes with fatigue and drifts over time.

Arrays of features are features x spikes. They are whitened, so noise has a variance of 1 / weight.
"""

import math

import numpy as np

from spikegpd._support.jit import compiled, inner, summing
from spikegpd._support.types import Bools, Floats

#: The prior variance of a random walk's start, so large that it is uninformative
DIFFUSE = 1e4
#: The logarithm of a likelihood is taken once for every product of this many factors.
FACTORS = 32
#: The measures of fatigue are nearly collinear, so their regression has this ridge.
RIDGE = 0.05


@summing
def weighted_product(a: Floats, b: Floats, weights: Floats) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * a[i] * b[i]
    return total


@compiled
def fatigue_levels(decays: Floats, shares: Floats, depletions: tuple[float, ...]) -> Floats:
    """Measures x spikes: the fatigue at each spike, for each time constant and depletion.

    A measure is a saturating function of the decayed sum of the earlier spikes' `shares`. `decays`
    is time constants x spikes: the factor by which that sum decays from the previous spike.
    """
    levels = np.empty((len(decays) * len(depletions), len(shares)))
    for r in range(len(decays)):
        level = 0.0
        for i in range(len(shares)):
            level *= decays[r, i]
            for d in range(len(depletions)):
                levels[r * len(depletions) + d, i] = level / (1 + depletions[d] * level)
            level += shares[i]
    return levels


@compiled
def fatigue_terms(fatigues: Floats, sizes: Floats, weights: Floats) -> Floats:
    """3 x spikes: a constant, the fatigue and its square, orthonormal under the weights.

    The fatigue is the combination of the measures that best predicts the spikes' sizes.
    """
    slopes = _ridge_slopes(fatigues, sizes, weights)
    fatigue, terms = np.zeros(len(weights)), np.ones((3, len(weights)))
    for m in range(len(fatigues)):
        for i in range(len(weights)):
            fatigue[i] += slopes[m] * fatigues[m, i]
    for power in range(len(terms)):  # Gram-Schmidt orthonormalisation
        term = terms[power]
        for i in range(len(term) if power else 0):
            term[i] = fatigue[i] * terms[power - 1, i]
        for lower in range(power):
            overlap = weighted_product(term, terms[lower], weights)
            for i in range(len(term)):
                term[i] -= overlap * terms[lower, i]
        scale = 1 / math.sqrt(weighted_product(term, term, weights) + 1e-12)
        for i in range(len(term)):
            term[i] *= scale
    return terms


@inner
def _ridge_slopes(rows: Floats, target: Floats, weights: Floats) -> Floats:
    """The coefficients of a weighted ridge regression of `target` on `rows` and a constant.

    The normal equations are solved by Gauss-Jordan elimination.
    """
    count, ones = len(rows) + 1, np.ones(len(weights))
    normal = np.empty((count, count + 1))  # the last column is the right-hand side
    for j in range(count):
        row = rows[j] if j < len(rows) else ones
        for k in range(min(j + 1, len(rows))):
            normal[j, k] = normal[k, j] = weighted_product(row, rows[k], weights)
        normal[j, count - 1] = weighted_product(row, ones, weights)
        normal[j, count] = weighted_product(row, target, weights)
        normal[j, j] += RIDGE * (j < len(rows))
    slopes = np.empty(count)
    for pivot in range(count):
        for j in range(count):
            factor = normal[j, pivot] / normal[pivot, pivot] if j != pivot else 0.0
            for k in range(count + 1):
                normal[j, k] -= factor * normal[pivot, k]
    for j in range(count):
        slopes[j] = normal[j, count] / normal[j, j]
    return slopes


@compiled
def fit_terms(
    white: Floats, drift: Floats, weights: Floats, terms: Floats, n_measures: int
) -> tuple[Floats, int, float]:
    """Regress the features on the fatigue terms, allowing for `drift`.

    Returns the fitted mean, the number of terms kept, and their penalty under Akaike's criterion.
    The features follow fatigue along a line, or along a parabola where a spike widens as it
    shrinks.
    """
    slopes, gains = np.empty((len(terms), len(white))), np.zeros(len(terms))
    for t in range(len(terms)):
        for f in range(len(white)):
            slopes[t, f] = weighted_product(terms[t], white[f], weights)
            slopes[t, f] -= weighted_product(terms[t], drift[f], weights) if t else 0.0
            gains[t] += slopes[t, f] ** 2 / 2
    kept, penalty = 1, 0.0
    # The numbers of parameters that the line and then the parabola add
    for cost in (len(white) + n_measures, len(white)):
        if gains[kept] < cost:
            break
        kept, penalty = kept + 1, penalty + cost
    mean = np.zeros(white.shape)
    for t in range(kept):
        for f in range(len(white)):
            for i in range(len(weights)):
                mean[f, i] += slopes[t, f] * terms[t, i]
    return mean, kept, penalty


@compiled
def walk_steps(times: Floats, own: Bools, pause_s: float) -> tuple[Floats, float]:
    """The seconds between spikes, with each interval of `own` spikes capped at `pause_s`.

    Also returns the share of the unit's time that the cap removes.
    """
    steps, last, seen_s, total_s = np.zeros(len(times)), -1, 1e-9, 1e-9
    for i in range(len(times)):
        steps[i] = times[i] - times[max(i - 1, 0)]
        if own[i] and last >= 0:
            interval = times[i] - times[last]
            seen_s, total_s = seen_s + min(interval, pause_s), total_s + interval
            for j in range(last + 1, i + 1 if interval > pause_s else 0):
                steps[j] *= pause_s / interval
        last = i if own[i] else last
    return steps, 1 - seen_s / total_s


@compiled
def walk_likelihoods(
    values: Floats, weights: Floats, steps_s: Floats, diffusions: Floats
) -> Floats:
    """By Kalman's filter, the log-likelihood of each feature as a random walk in noise.

    `diffusions` and the result are features x speeds. A diffusion is the variance that the walk
    gains in a second.
    """
    features, speeds = diffusions.shape
    rates = diffusions.reshape(-1)
    likelihoods, means, seen = np.zeros(len(rates)), np.zeros(len(rates)), np.zeros(len(rates))
    variances = np.full(len(rates), DIFFUSE)
    products = np.ones(len(rates))
    elapsed = 0.0
    for i in range(len(weights)):
        elapsed += steps_s[i]
        weight = weights[i]
        if weight > 0:
            for k in range(features):
                for s in range(speeds):
                    seen[k * speeds + s] = values[k, i]
            for s in range(len(rates)):
                prior = variances[s] + elapsed * rates[s]
                shrinkage = 1 / (1 + weight * prior)
                error = seen[s] - means[s]
                likelihoods[s] -= weight * shrinkage * error * error / 2
                variances[s] = prior * shrinkage
                means[s] += weight * prior * shrinkage * error
                products[s] *= shrinkage
            elapsed = 0.0
        if i % FACTORS == 0 or i == len(weights) - 1:
            for s in range(len(rates)):
                likelihoods[s] += math.log(products[s]) / 2
                products[s] = 1
    return likelihoods.reshape(features, speeds)


@compiled
def smooth_walk(values: Floats, weights: Floats, steps_s: Floats, diffusions: Floats) -> Floats:
    """The most probable random walk through each feature, by the Rauch-Tung-Striebel smoother."""
    features, count = values.shape
    path, variances = np.empty(values.shape), np.empty(values.shape)
    for i in range(count):
        for k in range(features):
            prior = (variances[k, i - 1] if i else DIFFUSE) + steps_s[i] * diffusions[k]
            mean = path[k, i - 1] if i else 0.0
            variances[k, i] = prior / (1 + weights[i] * prior)
            path[k, i] = mean + weights[i] * variances[k, i] * (values[k, i] - mean)
    for i in range(count - 2, -1, -1):
        for k in range(features):
            pull = variances[k, i] / (variances[k, i] + steps_s[i + 1] * diffusions[k])
            path[k, i] += pull * (path[k, i + 1] - path[k, i])
    return path
