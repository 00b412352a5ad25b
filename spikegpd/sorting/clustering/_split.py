"""Splitting: dividing a set of spikes in two, recursively, while the criterion gains."""

from collections.abc import Iterator

import numpy as np

from spikegpd._support.types import Bools, Floats
from spikegpd.sorting.clustering._cluster import Cloud, Cluster
from spikegpd.sorting.clustering._criterion import Comparison, compare
from spikegpd.sorting.clustering._features import principal_axes
from spikegpd.sorting.clustering._snippets import Snippets
from spikegpd.sorting.model import MODEL

#: Once a split gains this many nats, no other first guess is tried. Its parts are tested for
#: further splits anyway.
AMPLE_GAIN = 100.0
#: First guesses that correlate more than this are not both tried.
SAME_GUESS = 0.7
#: For a first guess, spikes this close are one burst.
BURST_INTERVAL_S = 0.012


def split(snippets: Snippets, courses: Floats, min_share: float = 0.0) -> list[Cluster]:
    """Split snippets recursively into clusters. A set too small for a template gives none.

    Parts with under `min_share` of the snippets are left out.
    """
    if len(snippets) < MODEL.min_spikes:
        return []
    fewest = max(MODEL.min_spikes, min_share * len(snippets))
    clusters, waiting = [], [snippets.without_copies()]
    while waiting:
        if len(snippets := waiting.pop()) < fewest:
            continue
        cluster = Cluster(snippets, courses)
        best = max(tried_splits(cluster), key=lambda comparison: comparison.gain, default=None)
        if best and best.gain > 0:
            waiting += [cluster.snippets[best.labels == unit] for unit in (0, 1)]
        else:
            clusters.append(cluster)
    return clusters


def tried_splits(cluster: Cloud) -> list[Comparison]:
    """Compare two units with one, starting from each distinct first guess at the split."""
    guesses: list[Bools] = []
    tried = []
    for guess in _first_guesses(cluster) if len(cluster) >= 2 * MODEL.min_spikes else ():
        too_few = min(guess.sum(), (~guess).sum()) < MODEL.min_spikes
        if too_few or any(abs(np.corrcoef(guess, other)[0, 1]) > SAME_GUESS for other in guesses):
            continue
        guesses.append(guess)
        tried.append(compare(cluster, guess, relabel=True))
        if tried[-1].gain > AMPLE_GAIN:
            break
    return tried


def _first_guesses(cluster: Cloud) -> Iterator[Bools]:
    """Yield masks of the spikes that may be a second unit.

    They only initialise expectation-maximisation, and decide nothing. None is random.
    """
    values, errors = cluster.features.values.T, cluster.fit.errors[0].T  # spikes x features
    weights = cluster.fit.weights[0]
    principal = errors @ principal_axes((errors.T * weights) @ errors, 3)
    yield _widest_gap(np.column_stack([principal, values[:, :3]]))
    # A split by whole bursts, since the fit moves one spike at a time and cannot relabel a burst
    bursts = np.r_[0, np.cumsum(np.diff(cluster.features.times) > BURST_INTERVAL_S)]
    yield _upper_part((np.bincount(bursts, principal[:, 0]) / np.bincount(bursts))[bursts])
    yield _upper_part(principal[:, 0])
    yield ~cluster.typical
    # The spikes at which drift or fatigue moved the mean furthest, since the mean may have followed
    # another neuron there
    if cluster.fit.means[0].penalty:
        path = cluster.fit.means[0].at_spikes.T
        yield _upper_part(np.linalg.norm(path - np.median(path, axis=0), axis=1))
    # Before and after the largest change over time
    weighted = (values - values.mean(axis=0)) * np.sqrt(weights)[:, None]
    yield np.arange(len(values)) > _variance_between(weighted).sum(axis=1).argmax()


def _variance_between(values: Floats) -> Floats:
    """For a cut after each row, the variance between the two sides, or 0 if one is too small."""
    before = np.arange(1, len(values))[:, None]
    after = len(values) - before
    between = np.square((values - values.mean(axis=0)).cumsum(axis=0)[:-1]) / (before * after)
    return np.asarray(between * (np.minimum(before, after) >= MODEL.min_spikes))


def _ordered(lines: Floats) -> Floats:
    """Each column sorted and winsorised: its few most extreme values are clipped."""
    ordered = np.sort(lines, axis=0)
    return np.asarray(
        ordered.clip(ordered[MODEL.min_spikes // 2], ordered[-1 - MODEL.min_spikes // 2])
    )


def _upper_part(line: Floats) -> Bools:
    """Which values lie above Otsu's threshold, the cut that leaves the least variance."""
    ordered = _ordered(line[:, None])
    return np.asarray(line > ordered[_variance_between(ordered).argmax(), 0])


def _widest_gap(lines: Floats) -> Bools:
    """Which rows lie above the best cut on any column.

    The best cut reduces the log-variance most, relative to the entropy of its labels.
    """
    ordered = _ordered(lines)
    removed = _variance_between(ordered) / (ordered.var(axis=0) + 1e-9)
    share = np.arange(1, len(lines))[:, None] / len(lines)
    entropy = -share * np.log(share) - (1 - share) * np.log(1 - share)
    merit = -np.log(1 - removed + 1e-9) / entropy
    row, column = np.unravel_index(merit.argmax(), merit.shape)
    return np.asarray(lines[:, column] > ordered[row, column])
