"""Splitting and merging sets of whitened snippets, with no number of units given.

Two sets are two units if the density along the line between them has a valley, or if together they
break the refractory period.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d
from sklearn.cluster import KMeans
from sklearn.utils.extmath import randomized_svd

from spikegpd._types import Array
from spikegpd.sorting._interpolate import best_shifts, shifted
from spikegpd.sorting._trains import violations

MIN_CLUSTER_SPIKES = 8
COMPONENTS, FEATURES = 5, 300
#: How many standard deviations deep a valley must be to split, and to stay apart
SPLIT, APART = 3.2, 2.6
#: Means further apart than this share of the larger are never one unit.
ALIKE = 0.7
JITTER = 3  # samples


@dataclass(eq=False)
class Cluster:
    channels: Array
    snippets: Array  # spikes x channels x samples
    times: Array  # in seconds

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Array) -> "Cluster":
        return Cluster(self.channels, self.snippets[rows], self.times[rows])

    @cached_property
    def typical(self) -> Array:
        """Which snippets are not spoilt by another spike."""
        centre = self.snippets.mean(axis=0)
        for _ in range(2):
            distance = np.square(self.snippets - centre).sum(axis=(1, 2))
            low, middle = np.quantile(distance, [0.16, 0.5])
            keep: Array = distance <= middle + 5 * (middle - low)
            centre = self.snippets[keep].mean(axis=0)
        return keep

    @cached_property
    def mean(self) -> Array:
        return denoised(self.snippets[self.typical].mean(axis=0), int(self.typical.sum()))

    @cached_property
    def sizes(self) -> Array:
        return np.asarray(np.linalg.norm(self.mean, axis=1))

    def aligned(self) -> "Cluster":
        shifts = best_shifts(self.snippets, self.mean, JITTER)[0]
        return Cluster(self.channels, shifted(self.snippets, shifts), self.times)


def denoised(mean: Array, count: int) -> Array:
    """Fade out the stretches of a mean waveform that the noise of `count` spikes can explain."""
    power = uniform_filter1d(np.square(mean), 9, axis=1)
    faded: Array = mean * np.clip(1 - 1.3 / (count * power + 1e-9), 0, 1)
    return faded.astype(np.float32)


def valley(values: Array) -> tuple[float, float]:
    """The deepest valley in the density, in standard deviations of the counts, and its place."""
    x, best = np.sort(values), (0.0, 0.0)
    if len(x) < 2 * MIN_CLUSTER_SPIKES:
        return best
    low, high = x[MIN_CLUSTER_SPIKES // 2], x[-1 - MIN_CLUSTER_SPIKES // 2]
    width = max((high - low) / 40, 0.7)
    while width < (high - low):
        centres = np.arange(low - width, high + width, width / 4)
        counts = x.searchsorted(centres + width / 2) - x.searchsorted(centres - width / 2)
        rim = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
        depth = (
            np.sqrt(2) * (np.sqrt(rim + 0.375) - np.sqrt(counts + 0.375)) * (counts < 0.85 * rim)
        )
        depth -= 0.6 * max(np.log((high - low) / (3 * width)), 0)  # more windows, more flukes
        deepest = np.flatnonzero(depth == depth.max())
        best = max(best, (float(depth.max()), float(centres[deepest[len(deepest) // 2]])))
        width *= 1.6
    return best


def _features(cluster: Cluster) -> Array:
    """Principal components of the samples where spikes have their energy."""
    flat = cluster.snippets.reshape(len(cluster), -1)
    power = uniform_filter1d(np.square(cluster.snippets[cluster.typical]).mean(axis=0), 7, axis=1)
    strongest = np.argsort(-power.ravel(), kind="stable")[: min(FEATURES, max(power.size // 2, 40))]
    centred = flat[:, strongest] - flat[:, strongest].mean(axis=0)
    sizes = np.linalg.norm(centred, axis=1, keepdims=True) + 1e-9
    tamed = centred * np.minimum(1, np.quantile(sizes, 0.8) / sizes)
    features: Array = centred @ randomized_svd(tamed, COMPONENTS, n_iter=3, random_state=0)[2].T
    return features


def _contaminated(close: int, chance: float, share: float) -> bool:
    return close >= 4 and close > share * chance


def _cut(cluster: Cluster) -> Array | None:
    """Which snippets to part from the rest, if any."""
    features = _features(cluster)
    directions, halves = list(np.eye(features.shape[1], dtype=features.dtype)), np.zeros(0)
    for k in (2, 6):
        if len(np.unique(features[:, 0])) >= k * MIN_CLUSTER_SPIKES // 2:
            means = KMeans(k, n_init=1, random_state=0, max_iter=30).fit(features)
            halves = means.labels_ if k == 2 else halves
            directions += [a - b for a, b in itertools.combinations(means.cluster_centers_, 2)]
    lines = [features @ d / (np.linalg.norm(d) + 1e-9) for d in directions]
    (depth, place), line = max(((valley(line), line) for line in lines), key=lambda v: v[0])
    if depth > SPLIT:
        return np.asarray(line > place)
    if not len(halves) or not 0.1 < halves.mean() < 0.9:
        return None
    together = violations(np.sort(cluster.times))
    if _contaminated(*together, 0.25):
        across = violations(*(np.sort(cluster.times[halves == h]) for h in (0, 1)))
        within = together[0] - across[0]
        if across[0] >= 2 * within + 2:
            return np.asarray(halves == 1)
    return None


def split(cluster: Cluster) -> list[Cluster]:
    waiting, done = [cluster], []
    while waiting:
        cluster = waiting.pop()
        if len(cluster) >= MIN_CLUSTER_SPIKES:
            cluster = cluster.aligned()
            side = _cut(cluster) if len(cluster) >= 2 * MIN_CLUSTER_SPIKES else None
            if side is None:
                done.append(cluster)
            else:
                waiting += [cluster[side], cluster[~side]]
    return done


def likeness(a: Cluster, b: Cluster) -> tuple[float, float]:
    """How far apart two means are, over the larger one, when b is shifted by the second value."""
    _, i, j = np.intersect1d(a.channels, b.channels, True, return_indices=True)
    if 2 * len(i) < len(a.channels):
        return np.inf, 0.0
    energies = a.sizes @ a.sizes, b.sizes @ b.sizes
    if sum(energies) - 2 * a.sizes[i] @ b.sizes[j] > ALIKE**2 * max(energies):  # at any shift
        return np.inf, 0.0
    (shift,), (product,) = best_shifts(b.mean[None, j], a.mean[i], a.mean.shape[1] // 4)
    return float(np.sqrt(max(sum(energies) - 2 * product, 0) / (max(energies) + 1e-9))), float(
        shift
    )


def _without_drift(
    lines: list[Array], ours: Array, theirs: Array, one: Array, other: Array
) -> list[Array]:
    """Where two sets have one shape and fire at different times, take the slow change away.

    A unit that fades then has one mode, and two units that fire side by side keep their two.
    """
    alike = 0.6 < np.linalg.norm(one) / (np.linalg.norm(other) + 1e-9) < 1 / 0.6
    alike &= (one * other).sum() > 0.95 * np.linalg.norm(one) * np.linalg.norm(other)
    if not alike or abs(ours.mean() - theirs.mean()) < 0.4 * (ours.std() + theirs.std()):
        return lines
    values, order = np.concatenate(lines), np.argsort(np.r_[ours, theirs], kind="stable")
    trend = uniform_filter1d(
        values[order], max(len(values) // 6, MIN_CLUSTER_SPIKES), mode="reflect"
    )
    values[order] -= trend
    return np.split(values, [len(ours)])


def _joined(a: Cluster, b: Cluster, distance: float, shift: float) -> Cluster | None:
    """Both as one cluster on a's channels, if they are one unit."""
    _, i, j = np.intersect1d(a.channels, b.channels, True, return_indices=True)
    moved = np.repeat(a.mean[None], len(b), axis=0)
    moved[:, i] = shifted(np.ascontiguousarray(b.snippets[:, j]), np.full(len(b), shift))
    both = Cluster(a.channels, np.concatenate([a.snippets, moved]), np.r_[a.times, b.times])
    ours, theirs = a.snippets[a.typical][:, i], moved[b.typical][:, i]
    difference = ours.mean(axis=0) - theirs.mean(axis=0)
    count = len(ours) * len(theirs) / (len(ours) + len(theirs))
    power = uniform_filter1d(np.square(difference), 9, axis=1)
    weight = np.clip(1 - 1 / (count * power + 1e-9), 0.02, 1)
    size, lines = np.linalg.norm(weight * difference) + 1e-9, []
    for sign, part in (
        (1, ours),
        (-1, theirs),
    ):  # each is left out of the mean that it is judged by
        own = (weight * (part - part.mean(axis=0)) ** 2).sum(axis=(1, 2)) / len(part)
        lines.append(((part * (weight * difference)).sum(axis=(1, 2)) - sign * own) / size)
    lines = _without_drift(
        lines, a.times[a.typical], b.times[b.typical], a.mean[i], theirs.mean(axis=0)
    )
    gap = (lines[0].mean() - lines[1].mean()) / np.sqrt(
        0.5 * (lines[0].var() + lines[1].var()) + 1e-9
    )
    close, chance = violations(np.sort(a.times), np.sort(b.times))
    shares_refractory = chance >= 6 and close <= 0.1 * chance and distance < 0.45
    if shares_refractory or (distance < 0.15 and len(b) < 0.1 * len(a)):
        return both
    if gap > 4.5 or valley(np.concatenate(lines))[0] > APART:
        return None
    within = sum(violations(np.sort(c.times))[0] for c in (a, b))
    return (
        None if gap > 2 and _contaminated(close, chance, 0.4) and close >= 2 * within + 2 else both
    )


def merge(clusters: list[Cluster]) -> list[Cluster]:
    """Join clusters that are one unit, the most alike first."""
    alive: list[Cluster] = []
    pairs: list[tuple[float, float, Cluster, Cluster]] = []

    def admit(new: Cluster) -> None:
        for old in alive:
            a, b = (old, new) if len(old) >= len(new) else (new, old)
            distance, shift = likeness(a, b)
            if distance < ALIKE:
                pairs.append((distance, shift, a, b))
        alive.append(new)

    for cluster in clusters:
        admit(cluster)
    while pairs:
        distance, shift, a, b = pairs.pop(min(range(len(pairs)), key=lambda k: pairs[k][0]))
        if (both := _joined(a, b, distance, shift)) is not None:
            alive[:] = [c for c in alive if c is not a and c is not b]
            pairs[:] = [p for p in pairs if not {id(a), id(b)} & {id(p[2]), id(p[3])}]
            admit(both.aligned())
    return alive
