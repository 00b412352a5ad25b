"""Joining clusters that are one unit. Two are compared where they are closest in time."""

import heapq
import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spikegpd._types import Array
from spikegpd.sorting._interpolate import difference, shifted
from spikegpd.sorting._template import ByPeak
from spikegpd.sorting._trains import (
    burst_starts,
    independence,
    one_after_other,
    only_follows,
    run_means,
    share_refractory_period,
    take_turns,
    without_pause,
)
from spikegpd.sorting.clustering._cluster import Cluster, stacked
from spikegpd.sorting.clustering._line import along_difference, gap_between
from spikegpd.sorting.clustering._split import OF_TRAVEL, split_at_jump
from spikegpd.sorting.clustering._valley import two_gaussians, valley

#: Differences between two waveforms are shares of the larger. Beyond the first they are never one
#: unit; within the second they are if they share a refractory period; within the third they are
#: if they seldom fire side by side.
UNLIKE = 0.7
ALIKE = 0.45
SAME = 0.15
#: Within this they always are: thinning and interpolation alone change a large spike so much.
IDENTICAL = 0.05
#: Within this they are if one comes after the other, though the time is too short for a track.
SLOW_CHANGE = 0.2
#: A tired spike keeps this cosine with a rested one.
TIRED_COSINE = 0.75
#: Seldom: they take turns this often for each spike or burst of the larger, or less.
SELDOM = 0.1
#: Clusters stay apart if their means are so many of their own SDs apart, or fewer if one comes after
#: the other; or if a valley between them is so many SDs deep.
FAR = 4.5
FAR_IN_TURNS = 2.0
APART = 2.6
#: Or if two Gaussians gain this much log-likelihood.
MIXED = 7.0
#: Or if they are so many SDs apart, and one neuron would fire as they do with under this chance.
DISTINCT = 1.5
INDEPENDENT = 0.03


class _Pair(NamedTuple):
    distance: float
    cosine: float
    shift: float  # by which b is moved onto a
    a: Cluster  # the larger
    b: Cluster


def merge(clusters: Iterable[Cluster], n_channels: int) -> list[Cluster]:
    """The most alike first."""
    alive: dict[int, Cluster] = {}
    all_sizes: list[Array] = []  # by a cluster's number: its size on each of the group's channels
    nearby = ByPeak[int]()
    #: The distance, the order of arrival, the cosine, the shift, and the numbers of a and b
    pairs: list[tuple[float, int, float, float, int, int]] = []
    counter = itertools.count()

    def admit(new: Cluster) -> None:
        sizes = np.zeros(n_channels)
        sizes[new.channels] = np.linalg.norm(new.mean, axis=1)
        numbers = sorted(number for number in nearby.on(new.channels) if number in alive)
        others = np.reshape([all_sizes[number] for number in numbers], (-1, n_channels))
        larger = np.maximum(np.linalg.norm(others, axis=1), np.linalg.norm(sizes))
        reach = UNLIKE * larger + (new.travel + np.array([alive[k].travel for k in numbers])) / 2
        possible = np.linalg.norm(others - sizes, axis=1) < reach  # at any shift and time
        own = len(all_sizes)
        alive[own] = new
        all_sizes.append(sizes)
        nearby.add(int(sizes.argmax()), own)
        for old in itertools.compress(numbers, possible):
            i, j = (old, own) if len(alive[old]) >= len(new) else (own, old)
            a, b = alive[i], alive[j]
            ours = a.around(a.times[_turns(a, b)])
            theirs = b.around(b.times[_turns(b, a)])
            distance, shift = difference(a.channels, ours, b.channels, theirs)
            norms = np.array([np.linalg.norm(ours), np.linalg.norm(theirs)]) + 1e-9
            if distance < UNLIKE * norms.max():
                cosine = (norms @ norms - distance**2) / (2 * norms.prod())
                heapq.heappush(pairs, (distance / norms.max(), next(counter), cosine, shift, i, j))

    for cluster in clusters:
        admit(cluster)
    while pairs:
        distance, _, cosine, shift, i, j = heapq.heappop(pairs)
        if i not in alive or j not in alive:
            continue
        pair = _Pair(distance, cosine, shift, alive[i], alive[j])
        if _is_one_unit(pair):
            del alive[i], alive[j]
            admit(stacked([pair.a, _onto(pair.a, pair.b, pair.shift)]).aligned())
    return list(alive.values())


def _turns(a: Cluster, b: Cluster) -> Array:
    """Which of a's spikes are the first after some of b's, or else its last."""
    turns = np.zeros(len(a), bool)
    turns[a.times.searchsorted(b.times).clip(max=len(a) - 1)] = True
    return turns


def _onto(a: Cluster, b: Cluster, shift: float) -> Cluster:
    """b on a's channels, with a's mean on those that it lacks."""
    _, i, j = np.intersect1d(a.channels, b.channels, True, return_indices=True)
    snippets = np.repeat(a.mean[None], len(b), axis=0)
    snippets[:, i] = shifted(np.ascontiguousarray(b.snippets[:, j]), np.full(len(b), shift))
    return replace(b, channels=a.channels, snippets=snippets)


def _is_one_unit(pair: _Pair) -> bool:
    a, b = pair.a, pair.b
    if pair.distance < IDENTICAL:
        return True
    turns = _turns(a, b)
    if pair.distance < SAME and turns.sum() < SELDOM * len(burst_starts(a.times)):
        return True
    if pair.distance < ALIKE and share_refractory_period(a.times, b.times):
        return True
    successive = one_after_other(a.times, b.times)
    if (
        successive
        and pair.distance < SLOW_CHANGE
        and without_pause(*sorted((a.times, b.times), key=np.median))
    ):
        return True
    if pair.distance < ALIKE and (successive or take_turns(a.times, b.times)):
        # A unit that travels far takes large steps, and its track errs the most at its ends.
        step = OF_TRAVEL * max(c.travel / np.linalg.norm(c.mean) for c in (a, b))
        if pair.distance < step or _is_one_track(pair):
            return True
    small, large = sorted((a, b), key=lambda c: float(np.linalg.norm(c.mean)))
    if pair.cosine > TIRED_COSINE and only_follows(small.times, large.times):
        return True
    shared = np.isin(a.channels, b.channels)
    ours = _where_they_meet(a, b)
    theirs = _onto(a, _where_they_meet(b, a), pair.shift)
    one, other = along_difference(ours.snippets[:, shared], theirs.snippets[:, shared])
    times, both = np.r_[ours.times, theirs.times], np.r_[one, other]
    order = np.argsort(times, kind="stable")
    for line in (both, run_means(times[order], both[order])[0]):
        if valley(line)[0] > APART or two_gaussians(line, a.mean)[0] > MIXED:
            return False
    if valley(_in_shape(ours, theirs, a.mean * shared[:, None]))[0] > APART:
        return False
    gap = gap_between(one, other)
    if gap > (FAR_IN_TURNS if successive else FAR):
        return False
    return gap < DISTINCT or independence(a.times, b.times) > INDEPENDENT


def _is_one_track(pair: _Pair) -> bool:
    """Whether one waveform that changes without a jump explains both."""
    both = stacked([pair.a, _onto(pair.a, pair.b, pair.shift)]).aligned()
    if both.track is None or len(split_at_jump(both)) > 1:
        return False
    ours = np.isin(both.times, pair.a.times)
    sides = both.steady[ours & both.typical], both.steady[~ours & both.typical]
    return (
        min(map(len, sides)) > len(pair.b) / 2 and gap_between(*along_difference(*sides)) < DISTINCT
    )


def _in_shape(ours: Cluster, theirs: Cluster, mean: Array) -> Array:
    """Both on the line between their shapes, where a wide scatter of sizes hides no valley."""
    along = mean / (np.linalg.norm(mean) + 1e-9)
    shared = np.abs(mean).any(axis=1)
    sides = [
        c.snippets - np.tensordot(c.snippets, along, 2)[:, None, None] * along
        for c in (ours, theirs)
    ]
    return np.concatenate(along_difference(sides[0][:, shared], sides[1][:, shared], mean[shared]))


def _where_they_meet(a: Cluster, b: Cluster) -> Cluster:
    """a's typical snippets, as if all had come at the times at which it takes turns with b."""
    snippets = a.rested[a.typical]
    snippets += a.around(a.times[_turns(a, b)]) - a.mean
    return replace(a[a.typical], snippets=snippets)
