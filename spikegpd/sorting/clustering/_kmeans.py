"""k-means. A sort needs thousands of small ones, and scikit-learn takes 5 ms to set each up."""

import numpy as np

from spikegpd._jit import compiled
from spikegpd._types import Array

TURNS = 20


def kmeans(points: Array, k: int) -> tuple[Array, Array]:
    """The centres and each point's, by Lloyd's method from Arthur and Vassilvitskii's start."""
    return _kmeans(np.ascontiguousarray(points, np.float64), np.random.default_rng(0).random(k))


@compiled
def _kmeans(points: Array, draws: Array) -> tuple[Array, Array]:
    count, size = points.shape
    centres = np.zeros((len(draws), size))
    labels = np.zeros(count, np.int64)
    distances = np.ones(count)  # squared, to the nearest centre
    for turn in range(len(draws) + TURNS):
        known = min(turn + 1, len(draws))
        if turn < len(draws):  # a new centre is a point, the likelier the further from the others
            left, chosen = draws[turn] * distances.sum(), 0
            while chosen < count - 1 and left > distances[chosen]:
                left -= distances[chosen]
                chosen += 1
            for j in range(size):
                centres[turn, j] = points[chosen, j]
        else:
            members = np.zeros(known)
            for i in range(count):  # a running mean
                members[labels[i]] += 1
                for j in range(size):
                    centres[labels[i], j] += (points[i, j] - centres[labels[i], j]) / members[
                        labels[i]
                    ]
        for i in range(count):
            distances[i] = np.inf
            for k in range(known):
                distance = 0.0
                for j in range(size):
                    distance += (points[i, j] - centres[k, j]) ** 2
                if distance < distances[i]:
                    distances[i], labels[i] = distance, k
    return centres, labels
