"""Merging: joining two clusters wherever the criterion would not have split them.

Two that stay apart, and of which at least one drifts, may instead be pooled and split afresh.
"""

import heapq
import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Floats
from spikegpd.sorting.clustering._cluster import Cluster
from spikegpd.sorting.clustering._criterion import Comparison, compare
from spikegpd.sorting.clustering._parameters import CLUSTERING
from spikegpd.sorting.clustering._snippets import stacked
from spikegpd.sorting.clustering._split import tried_splits
from spikegpd.sorting.model import ByPeak, difference, shifted


class _Pair(NamedTuple):
    #: The distance between the two waveforms where they are closest in time, as a share of the
    #: larger one's norm
    difference: float
    #: The numbers of the cluster with more spikes and of the other
    major: int
    minor: int
    #: The shift, in positions, that aligns the minor cluster with the major
    shift: float


class _Candidates:
    """The clusters that are left, and their pairs that are alike enough to try."""

    def __init__(self, n_channels: int) -> None:
        self.clusters: dict[int, Cluster] = {}
        self.pairs: list[_Pair] = []  # a heap
        self._n_channels = n_channels
        self._sizes: list[Floats] = []  # by a cluster's number, its size on each channel
        self._nearby = ByPeak[int]()

    def add(self, new: Cluster) -> None:
        sizes = np.zeros(self._n_channels)
        sizes[new.snippets.channels] = np.linalg.norm(new.mean, axis=1)
        near = sorted(k for k in self._nearby.on(new.snippets.channels) if k in self.clusters)
        others = np.reshape([self._sizes[k] for k in near], (-1, self._n_channels))
        # A lower bound on the distance at any shift and time, from the norms on each channel and
        # the extent of the drifts
        larger = np.maximum(np.linalg.norm(others, axis=1), np.linalg.norm(sizes))
        drifts = new.reach + np.array([self.clusters[k].reach for k in near])
        least = np.linalg.norm(others - sizes, axis=1) - drifts

        number = len(self._sizes)
        self.clusters[number] = new
        self._sizes.append(sizes)
        self._nearby.add(int(sizes.argmax()), number)
        for old in itertools.compress(near, least < CLUSTERING.max_merge_difference * larger):
            self._add_pair(*sorted((old, number), key=lambda k: -len(self.clusters[k])))

    def _add_pair(self, major: int, minor: int) -> None:
        a, b = self.clusters[major], self.clusters[minor]
        ours, theirs = a.nearest_to(b), b.nearest_to(a)
        distance, shift = difference(a.snippets.channels, ours, b.snippets.channels, theirs)
        share = distance / (max(float(np.linalg.norm(w)) for w in (ours, theirs)) + 1e-9)
        if share < CLUSTERING.max_merge_difference:
            heapq.heappush(self.pairs, _Pair(share, major, minor, shift))


def merge(clusters: Iterable[Cluster], n_channels: int) -> list[Cluster]:
    """Merge clusters, trying the most alike first. `n_channels` is the size of the group."""
    candidates = _Candidates(n_channels)
    for cluster in clusters:
        candidates.add(cluster)
    alive, n_given = candidates.clusters, len(candidates.clusters)
    while candidates.pairs:
        _, major, minor, shift = heapq.heappop(candidates.pairs)
        if major not in alive or minor not in alive:
            continue
        both, comparison = _joined(alive[major], alive[minor], shift)
        if comparison.gain > 0:
            # Each fresh split must use up one of the original clusters, so that the loop ends.
            may_cross = min(major, minor) < n_given and _may_cross(alive[major], alive[minor])
            if may_cross and (parts := _divided_anew(both, comparison)):
                del alive[major], alive[minor]
                for part in parts:
                    candidates.add(part)
            continue
        del alive[major], alive[minor]
        candidates.add(both)
    return list(alive.values())


def _joined(major: Cluster, minor: Cluster, shift: float) -> tuple[Cluster, Comparison]:
    """The two clusters pooled into one, and the criterion for splitting them again."""
    ours, theirs = major.snippets, minor.snippets
    _, i, j = np.intersect1d(ours.channels, theirs.channels, True, return_indices=True)
    # The major cluster's mean fills the channels that the minor one lacks
    moved = np.repeat(major.mean[None], len(minor), axis=0)
    moved[:, i] = shifted(np.ascontiguousarray(theirs.waveforms[:, j]), np.full(len(minor), shift))
    theirs = replace(theirs, channels=ours.channels, waveforms=moved)
    both = Cluster(stacked([ours, theirs]), major.courses)

    is_minor = np.argsort(np.r_[ours.times, theirs.times], kind="stable") >= len(major)
    comparison = compare(both, is_minor, relabel=False)
    if comparison.gain <= 0:  # relabel as a split does, or the next pass would undo the merge
        comparison = compare(both, is_minor, relabel=True)
    return both, comparison


def _may_cross(a: Cluster, b: Cluster) -> bool:
    """Whether a drifting cluster may have switched neurons as two waveforms passed each other."""
    return bool(a.track or b.track) and np.array_equal(a.snippets.channels, b.snippets.channels)


def _divided_anew(both: Cluster, present: Comparison) -> list[Cluster]:
    """The pooled spikes split afresh, or [] unless that is clearly different and gains more."""
    best = max([present, *tried_splits(both)], key=lambda comparison: comparison.gain)
    moved = min(np.sum(best.labels != present.labels), np.sum(best.labels == present.labels))
    if moved < CLUSTERING.max_stray_share * np.bincount(present.labels).min():
        return []
    return [Cluster(both.snippets[best.labels == unit], both.courses) for unit in (0, 1)]
