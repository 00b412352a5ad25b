"""Cutting a cluster until each part has one mode."""

import itertools

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import KDTree

from spikegpd._types import Array
from spikegpd.sorting._template import MIN_SPIKES, SMOOTHING
from spikegpd.sorting._trains import independence, run_means, violations
from spikegpd.sorting.clustering._cluster import Cluster
from spikegpd.sorting.clustering._kmeans import kmeans
from spikegpd.sorting.clustering._line import along_difference, gap_between
from spikegpd.sorting.clustering._valley import two_gaussians, upper_half, valley

#: Features are so many principal components of the values where spikes have most energy:
#: of half of them, within these bounds.
COMPONENTS = 5
FEWEST_VALUES = 40
MOST_VALUES = 300
POWER_ITERATIONS = 4
#: Snippets further from the mean than this quantile pull no harder on the components.
TAMED = 0.8
#: The lines between the centres of k-means with these k are searched for a valley.
CENTRES = (2, 6)
#: How many standard deviations deep a valley must be to split
SPLIT = 3.2
#: Or how much log-likelihood two Gaussians must gain over one
MIXTURE = 10.0
#: With this many bursts to a spike, a valley is also sought among their means, which have less noise.
BURSTING = 0.1
#: A moving cluster is also looked at in so many windows of time, of at least so many spikes.
WINDOWS = (2, 4)
WINDOW_SPIKES = 60
#: Early and late spikes whose means are so many of their own SDs apart are parted,
#: if that is so many standard errors.
BY_TIME = 1.0
TIME_SDS = 4.5
#: Halves are two neurons if one would break its refractory period as they do with this chance.
INDEPENDENT = 0.005
#: A jump smaller than this share of the waveform, or the second of all its travel, is left to the track.
SMALL_JUMP = 0.1
OF_TRAVEL = 0.3
#: Snippets within so many SDs of noise, along so many random directions, share their noise too.
#: Two real spikes are that close less than once in 10**12 pairs.
COPY = 0.5
SKETCH = 16


def split(cluster: Cluster) -> list[Cluster]:
    """Its parts. Those of under MIN_SPIKES are dropped."""
    done = []
    waiting = [_without_copies(cluster)]
    while waiting:
        cluster = waiting.pop()
        if len(cluster) < MIN_SPIKES:
            continue
        cluster = cluster.aligned()
        side = _side(cluster) if len(cluster) >= 2 * MIN_SPIKES else None
        if side is None:
            done.append(cluster)
        else:
            waiting += [cluster[side], cluster[~side]]
    return done


def _without_copies(cluster: Cluster) -> Cluster:
    """In a looped recording each spike's copies would pass for a mode. One is kept, from any time."""
    if len(cluster) < MIN_SPIKES:
        return cluster
    flat, rng = cluster.snippets.reshape(len(cluster), -1), np.random.default_rng(0)
    axes = rng.standard_normal((flat.shape[1], SKETCH), np.float32) / np.sqrt(flat.shape[1])
    order = rng.permutation(len(cluster))
    copies = KDTree((flat @ axes)[order]).query_pairs(COPY, output_type="ndarray")[:, 1]
    return cluster[~np.isin(np.arange(len(cluster)), order[copies])] if len(copies) else cluster


def split_at_jump(cluster: Cluster) -> list[Cluster]:
    """After a jump one neuron may look as another did, so who is who is decided for all at once."""
    if cluster.jump is None or cluster.track is None:
        return [cluster]
    at = int(cluster.track.times.searchsorted(cluster.jump))
    before, after = cluster.track.at(cluster.track.times[at - 1 : at + 1])
    early = cluster.times < cluster.jump
    least = max(SMALL_JUMP * np.linalg.norm(cluster.mean), OF_TRAVEL * cluster.travel)
    small = np.linalg.norm(after - before) < least
    if small or min(early.sum(), (~early).sum()) < MIN_SPIKES:
        return [cluster]
    return split_at_jump(cluster[early]) + split_at_jump(cluster[~early])


def _side(cluster: Cluster) -> Array | None:
    """Which snippets to part from the rest, if any."""
    features = _features(cluster.rested, cluster)
    tests = _by_modes, _by_raw_modes, _by_windows, _by_bursts, _by_time, _by_refractory_period
    return next((side for test in tests if (side := test(cluster, features)) is not None), None)


def _by_modes(cluster: Cluster, features: Array) -> Array | None:
    cut = _cut(features, cluster.typical, cluster.mean)
    return None if cut is None else features @ cut[0] > cut[1]


def _by_raw_modes(cluster: Cluster, features: Array) -> Array | None:
    """Among new spikes a track may run from one unit to another, and so hide both."""
    if cluster.track is None or cluster.origins.max() >= 0:
        return None
    features = _features(cluster.snippets, cluster)
    cut = _cut(features, cluster.typical, None)
    return None if cut is None else features @ cut[0] > cut[1]


def _by_windows(cluster: Cluster, features: Array) -> Array | None:
    """Neurons that drift apart, or past each other, show their two modes only for a time."""
    for count in WINDOWS if cluster.track else ():
        window = np.arange(len(cluster)) * count // len(cluster)
        for rows in (window == k for k in range(count) if len(cluster) >= count * WINDOW_SPIKES):
            if _cut(features[rows], cluster.typical[rows], cluster.mean) is not None:
                return np.asarray(rows)
    return None


def _by_bursts(cluster: Cluster, features: Array) -> Array | None:
    """The spikes of a burst are one neuron's, and their mean has less noise than each."""
    bursts, of_spikes = run_means(cluster.times, features)
    if len(bursts) < max(BURSTING * len(cluster), 2 * MIN_SPIKES):
        return None
    cut = _cut(bursts, np.ones(len(bursts), bool), cluster.mean)
    return None if cut is None else of_spikes @ cut[0] > cut[1]


def _by_time(cluster: Cluster, features: Array) -> Array | None:
    """Two neurons that each fire in one response are too few for a valley, but differ by time."""
    if cluster.track is not None:
        return None
    late = upper_half(cluster.times)
    line, rested = np.zeros(len(cluster)), cluster.rested
    line[late], line[~late] = along_difference(rested[late], rested[~late])
    least = max(BY_TIME, TIME_SDS * np.sqrt(1 / late.sum() + 1 / (~late).sum()))
    return upper_half(line) if gap_between(line[late], line[~late]) > least else None


def _by_refractory_period(cluster: Cluster, features: Array) -> Array | None:
    """Halves with no valley between them are two neurons if they break only each other's."""
    times = cluster.times
    if violations(times)[0] < -np.log2(INDEPENDENT):  # too few for any cut to be significant
        return None
    sides = [upper_half(line) for line in features.T[:2]]
    chances = [independence(times[side], times[~side]) for side in sides]
    return sides[int(np.argmin(chances))] if min(chances) < INDEPENDENT else None


def _cut(points: Array, typical: Array, mean: Array | None) -> tuple[Array, float] | None:
    """A direction, and the place on it between two modes. With their `mean`, close ones count too."""
    directions = _directions(points, typical)
    depths, places = np.array([valley(line) for line in directions @ points.T]).T
    if depths.max() > SPLIT:
        return directions[depths.argmax()], places[depths.argmax()]
    if mean is None:
        return None
    directions = directions[[0, -COMPONENTS, 1 - COMPONENTS]]
    gains, places = np.array(
        [two_gaussians(line, mean) for line in directions @ points[typical].T]
    ).T
    return (directions[gains.argmax()], places[gains.argmax()]) if gains.max() > MIXTURE else None


def _directions(features: Array, typical: Array) -> Array:
    """Those along which two units may part, each of length 1. The likeliest is first."""
    directions = []
    for k in CENTRES[: 1 + (len(features) >= CENTRES[1] * MIN_SPIKES // 2)]:
        points = features[typical] if k == CENTRES[0] else features
        centres, labels = kmeans(points, k)
        within = points - centres[labels]
        covariance = within.T @ within / len(within) + np.eye(features.shape[1]) / 2
        between = [a - b for a, b in itertools.combinations(centres, 2)]
        directions += list(between @ np.linalg.inv(covariance))  # Fisher's discriminant
    directions += list(np.eye(features.shape[1]))
    return np.asarray(directions / (np.linalg.norm(directions, axis=1, keepdims=True) + 1e-9))


def _features(snippets: Array, cluster: Cluster) -> Array:
    """Spikes x principal components."""
    flat = snippets.reshape(len(snippets), -1)
    power = np.einsum("i,ij,ij->j", cluster.typical.astype(np.float32), flat, flat)
    power = uniform_filter1d(power.reshape(snippets.shape[1:]), SMOOTHING, axis=1).ravel()
    count = np.clip(len(power) // 2, FEWEST_VALUES, MOST_VALUES)
    centred = flat[:, np.sort(np.argsort(-power, kind="stable")[:count])]
    centred -= centred.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=1, keepdims=True) + 1e-9
    tamed = centred * np.minimum(1, np.quantile(sizes, TAMED) / sizes).astype(np.float32)
    axes = np.random.default_rng(0).standard_normal((tamed.shape[1], 3 * COMPONENTS), np.float32)
    for _ in range(POWER_ITERATIONS):
        axes = np.linalg.qr(tamed.T @ (tamed @ axes))[0]
    along = tamed @ axes
    axes = axes @ np.linalg.eigh(along.T @ along)[1][:, ::-1][:, :COMPONENTS]
    return np.asarray(centred @ axes)
