"""How a cluster's waveform changes over a recording: along straight pieces, which need not join."""

import itertools

import numpy as np
from scipy.ndimage import uniform_filter1d

from spikegpd._jit import compiled
from spikegpd._types import Array
from spikegpd.sorting._frame import CHUNK_SECONDS
from spikegpd.sorting._template import OWN_COURSES, Track, change_of

#: Spikes are averaged in bins of a chunk, or in longer ones so as to have no more than this.
MAX_BINS = 200
#: A piece has at least this many bins, so that it does not follow one response.
PIECE_BINS = 4
#: Change is sought along so many principal components of the bins.
COMPONENTS = 6
#: Chi-squared that a slope must gain along one component, and a new piece along all.
#: Each is passed by chance in about one cluster of a thousand.
SLOPE_GAIN = 14.0
PIECE_GAIN = 45.0
#: A step between pieces is a jump if it is so many times the scatter of the bins.
JUMP = 5.0


def fit_track(snippets: Array, times: Array) -> tuple[Track | None, float | None]:
    """The track of some spikes in order of time, and the time of its largest jump. Either may lack."""
    starts = _bins(times)
    if len(starts) < 2 * PIECE_BINS:  # too few to tell change from scatter
        return None, None
    counts = np.diff(starts, append=len(times))
    members = np.repeat(np.eye(len(starts), dtype=np.float32), counts, axis=1)
    members /= counts[:, None]
    means = members @ snippets.reshape(len(times), -1)  # bins x values
    when = np.add.reduceat(times, starts) / counts
    weights = np.minimum(counts, np.median(counts)).astype(np.float64)  # a response is one event
    weights /= _noise_levels(snippets, means, starts, counts)
    means -= (weights @ means / weights.sum()).astype(np.float32)
    # Change is sought along the mean's own time courses, in whose few values a faint one shows.
    mean = snippets.mean(axis=0)
    courses = np.linalg.svd(mean, full_matrices=False)[2][:OWN_COURSES]
    scores = _scores((means.reshape(-1, *mean.shape) @ courses.T).reshape(len(means), -1), weights)
    edges = _pieces(when - when[0], scores, weights)
    basis = _lines(when, weights, edges)  # bins x terms, orthonormal under the weights
    terms = basis.T @ (weights[:, None] * scores)
    if len(edges) == 2 and np.square(terms).max() < SLOPE_GAIN:
        return None, None

    rotation, sizes, directions = np.linalg.svd(basis.T @ (weights[:, None] * means), False)
    directions = (sizes[:, None] * directions)[:COMPONENTS].reshape(-1, *snippets.shape[1:])
    course = basis @ rotation[:, :COMPONENTS]
    course -= counts @ course / counts.sum()
    track = Track(when, course, change_of(directions, mean))

    fitted = basis @ terms
    breaks = np.array(edges[1:-1], int)
    steps = np.diff(fitted, axis=0)
    excess = steps[breaks - 1] - (steps[breaks - 2] + steps[breaks]) / 2
    heights = np.linalg.norm(excess, axis=1) * np.sqrt(np.median(weights))
    if heights.max(initial=0) < JUMP:
        return track, None
    return track, float(times[starts[breaks[heights.argmax()]]])


def _noise_levels(snippets: Array, means: Array, starts: Array, counts: Array) -> Array:
    """The variance within the bins around each, over the usual one."""
    energies = np.add.reduceat(np.einsum("ijk,ijk->i", snippets, snippets), starts)
    within = (energies - counts * np.einsum("ij,ij->i", means, means)).clip(0)
    usual = (within.sum() + 1e-9) / max((counts - 1).sum(), 1)
    pooled, freedom = uniform_filter1d(np.array([within / usual, counts - 1.0]), PIECE_BINS)
    return np.asarray((pooled + 1) / (freedom + 1))


def _bins(times: Array) -> Array:
    """The first spike of each bin."""
    starts = np.unique(times // CHUNK_SECONDS, return_index=True)[1]
    return starts[:: -(-len(starts) // MAX_BINS) or 1]


def _scores(means: Array, weights: Array) -> Array:
    """Bins x principal components, each over its scatter from bin to bin at a weight of 1."""
    roots = np.sqrt(weights)[:, None]
    scaled = roots * means
    count = min(COMPONENTS, len(means) - 1, means.shape[1])
    scores = np.linalg.eigh(scaled @ scaled.T)[1][:, ::-1][:, :count] / roots
    local = uniform_filter1d(weights[:, None] * scores, 2 * PIECE_BINS - 1, axis=0, mode="nearest")
    local /= uniform_filter1d(weights, 2 * PIECE_BINS - 1, mode="nearest")[:, None]
    freedom = 1 - 1 / (2 * PIECE_BINS - 1)
    scatter = np.sqrt(np.square(roots * (scores - local)).mean(axis=0) / freedom)
    return np.asarray(scores / (scatter + 1e-12))


def _lines(when: Array, weights: Array, edges: list[int]) -> Array:
    basis = np.zeros((len(when), 2 * len(edges) - 2))
    for piece, (first, last) in enumerate(itertools.pairwise(edges)):
        rows = slice(first, last)
        basis[rows, 2 * piece] = 1
        basis[rows, 2 * piece + 1] = when[rows] - np.average(when[rows], weights=weights[rows])
    return np.asarray(basis / np.sqrt(weights @ np.square(basis)))


def _pieces(when: Array, scores: Array, weights: Array) -> list[int]:
    """The edges of the straight pieces that fit best, at a price for each."""
    previous = _partition(when, np.ascontiguousarray(scores), weights)
    edges = [len(when)]
    while edges[0]:
        edges.insert(0, int(previous[edges[0]]))
    return edges


@compiled
def _partition(when: Array, scores: Array, weights: Array) -> Array:
    """For each bin, where the last piece starts in the best partition of those before it."""
    count, components = scores.shape
    best = np.full(count + 1, -np.inf)
    previous = np.zeros(count + 1, np.int64)
    best[0] = 0
    sums = np.zeros((2, components))
    for first in range(count):
        total = moment = square = 0.0
        sums[:] = 0
        for last in range(first, count):
            weight, time = weights[last], when[last] - when[first]
            total += weight
            moment += weight * time
            square += weight * time * time
            gain = best[first] - PIECE_GAIN
            for k in range(components):
                sums[0, k] += weight * scores[last, k]
                sums[1, k] += weight * time * scores[last, k]
                slope = sums[1, k] - sums[0, k] * moment / total
                gain += sums[0, k] ** 2 / total + slope**2 / (square - moment**2 / total + 1e-12)
            if last + 1 - first >= PIECE_BINS and gain > best[last + 1]:
                best[last + 1] = gain
                previous[last + 1] = first
    return previous
