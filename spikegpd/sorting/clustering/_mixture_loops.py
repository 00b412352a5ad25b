"""Compiled loops for a mixture of Student's t distributions.

Errors are units x features x spikes, and weights and densities are units x spikes.
"""

import numpy as np

from spikegpd._support.jit import compiled
from spikegpd._support.types import Floats, Ints
from spikegpd.sorting.clustering._mean_loops import weighted_product


@compiled
def shared_covariance(errors: Floats, weights: Floats, scales: Floats) -> Floats:
    """The pooled covariance, features x features. A unit's own is this times its scale."""
    units, features, count = errors.shape
    covariance = np.zeros((features, features))
    for u in range(units):
        for j in range(features):
            for k in range(j + 1):
                product = weighted_product(errors[u, j], errors[u, k], weights[u])
                covariance[j, k] += product / scales[u] / count
                covariance[k, j] = covariance[j, k]
    return covariance


@compiled
def squared_distances(white_errors: Floats, weights: Floats, labels: Ints) -> tuple[Floats, Floats]:
    """The squared Mahalanobis distances, units x spikes, and each unit's covariance scale.

    The commoner unit has a scale of 1, and the rarer may be wider.
    """
    units, features, count = white_errors.shape
    distances, scales, ones = np.zeros((units, count)), np.empty(units), np.ones(count)
    for u in range(units):
        for f in range(features):
            for i in range(count):
                distances[u, i] += white_errors[u, f, i] ** 2
        scales[u] = weighted_product(distances[u], ones, weights[u])
        scales[u] /= weighted_product(ones, ones, weights[u])
    second = 0
    for label in labels:
        second += label
    usual = scales[int(2 * second > count)] + 1e-9
    for u in range(units):
        scales[u] = max(scales[u] / usual, 1)
        for i in range(count):
            distances[u, i] /= scales[u]
    return distances, scales
