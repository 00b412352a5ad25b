"""Splits and merges, on whitened snippets whose neurons are known."""

import numpy as np
import pytest

from spikegpd.sorting.clustering import Cluster, Snippets, split, time_courses
from spikegpd.sorting.clustering._link import link
from spikegpd.sorting.clustering._merge import merge
from spikegpd.sorting.clustering._snippets import stacked
from spikegpd.sorting.clustering._templates import templates_of
from spikegpd.sorting.model import Frame, change_at
from spikegpd.sorting.model._whitening import Whitener

LAGS = np.arange(40) - 16
COURSE = (1 - (LAGS / 2.5) ** 2) * np.exp(-0.5 * (LAGS / 2.5) ** 2)
COURSE /= np.linalg.norm(COURSE)


def poisson(count, seed, start=0, stop=120):
    times = np.sort(np.random.default_rng(seed).uniform(start, stop - 0.003 * count, count))
    return times + 0.003 * np.arange(count)


def neuron(number, times, *sizes, spread=1.0):
    """`sizes` are in SDs of noise on the first channels: numbers, or one for each spike."""
    rng = np.random.default_rng([number, len(times)])
    waveforms = rng.normal(size=(len(times), 4, len(LAGS))).astype(np.float32)
    for channel, size in enumerate(sizes):
        scatter = np.sqrt(spread**2 - 1) * rng.normal(size=len(times)) * (channel == 1)
        waveforms[:, channel] += np.outer(size + scatter, COURSE).astype(np.float32)
    origins = np.full(len(times), number)
    return Snippets(np.arange(4), waveforms, times, np.ones(len(times)), origins)


def clustered(*neurons):
    together = stacked(list(neurons))
    return merge(split(together, time_courses([together])), 4)


def merged(*pieces):
    courses = time_courses(list(pieces))
    return merge([Cluster(piece, courses) for piece in pieces], 4)


def n_units(clusters):
    """After linking. The noise is white already, so the whitener leaves it as it is."""
    channels = np.arange(4)
    nearest, taps = np.tile(channels, (4, 1)), np.eye(4)[:, :, None] * np.eye(11)[0]
    whitener = Whitener(nearest, taps, 1.0, np.ones(4))
    frame = Frame(channels, 15_000, 1, 16, len(LAGS), np.zeros((4, 4)), nearest, whitener)
    templates = [t for u, c in enumerate(clusters) for t in templates_of(c, u, frame, 120, 120)]
    times = {u: cluster.snippets.times for u, cluster in enumerate(clusters)}
    return len({template.unit for template in link(templates, times, frame)})


def purity(clusters):
    return sum(np.bincount(c.snippets.origins).max() for c in clusters) / sum(map(len, clusters))


def with_limits(cases, *limits):
    """The cases' names. Those that docs/sorting.md lists as limits must fail, until one is mended."""
    known = pytest.mark.xfail(reason="a limit of the criterion", strict=True)
    return [pytest.param(name, marks=known) if name in limits else name for name in cases]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("count", [30, 200, 1500])
def test_one_neuron_ends_as_one_unit(count, seed):
    times = poisson(count, seed)
    size = 25 * np.random.default_rng(seed).normal(1, 0.1, count)
    assert (
        n_units(clustered(neuron(seed, times, size, size * 0.4 * (1 + seed % 2 * times / 120))))
        == 1
    )


@pytest.mark.parametrize("size", [70, 130])
@pytest.mark.parametrize("size_sd", [0.08, 0.1, 0.14, 0.18])
def test_a_large_neuron_that_varies_only_in_size_is_not_halved(size, size_sd):
    for seed in range(4):
        sizes = size * np.random.default_rng(seed).normal(1, size_sd, 700)
        assert len(clustered(neuron(seed, poisson(700, seed), sizes))) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_neuron_that_varies_in_size_and_drifts_far_is_not_halved(needs, seed):
    times, sizes = poisson(1500, seed), np.random.default_rng(seed).normal(1, 0.18, 1500)
    spikes = neuron(seed, times, 50 * sizes, 25 * sizes * (times / 60 - 1))
    needs(
        lambda: len(clustered(spikes)) == 1,
        "clustering._features._relative_sizes",
        lambda sizes, _: np.ones(len(sizes)),
    )


def sparse_pair(gap, count=400, spread=1.0):
    """Two neurons that fire so seldom and so irregularly that their trains say nothing."""
    times, first = (
        poisson(2 * count, 1, stop=0.6 * count),
        np.random.default_rng(0).random(2 * count) < 0.5,
    )
    return [neuron(k, times[first == k], 20, gap * k, spread=spread) for k in (0, 1)]


def scattered_sizes():
    rng = np.random.default_rng(0)
    common, rare = rng.gamma(16, 1 / 16, 400), rng.gamma(16, 1 / 16, 100)
    return (
        neuron(0, poisson(400, 0), 15 * common),
        neuron(1, poisson(100, 1), 22 * rare, 7 * rare),
    )


def bursting_pair(gap):
    starts = np.random.default_rng(0).permutation(poisson(240, 0) + 0.05 * np.arange(240))
    trains = [(np.sort(starts[k::2])[:, None] + 0.005 * np.arange(6)).ravel() for k in (0, 1)]
    return neuron(0, trains[0], 20, 0), neuron(1, trains[1], 20, gap)


def tiring_pair():
    sizes = np.tile([1, 0.8, 0.7, 0.64, 0.6, 0.58], 60)
    starts = np.random.default_rng(0).permutation(120) * 1.0
    trains = [(np.sort(starts[k::2])[:, None] + 0.02 * np.arange(6)).ravel() for k in (0, 1)]
    return [neuron(k, trains[k], size * sizes) for k, size in enumerate((30, 37))]


def drifting_apart():
    trains = poisson(400, 0), poisson(400, 1)
    return [
        neuron(k, t, 20 + t / 10, (t / 120) ** 2 * (k - 0.5) * 14) for k, t in enumerate(trains)
    ]


def responses(count, *sizes):
    return [neuron(k, poisson(count, k, at, at + 1.5), *sizes[k]) for k, at in enumerate((10, 70))]


#: Two neurons, and the least purity of their clusters
TWO = {
    "a rare one beside a common one": (
        lambda: (neuron(0, poisson(600, 0), 20, 0), neuron(1, poisson(50, 1), 20, 7)),
        0.99,
    ),
    "a shallow valley between them": (lambda: sparse_pair(3.2), 0.8),
    "no valley between them": (lambda: sparse_pair(2.7), 0.8),
    "wide clusters": (lambda: sparse_pair(11.5, spread=3), 0.8),
    "few spikes far apart": (lambda: sparse_pair(11, count=12), 0.8),
    "sizes that scatter": (scattered_sizes, 0.8),
    "one after the other": (
        lambda: [neuron(k, poisson(300, k, 60 * k, 60 * k + 60), 20, 8 * k) for k in (0, 1)],
        0.8,
    ),
    "close ones that burst": (lambda: bursting_pair(2.0), 0.8),
    "very close ones that burst": (lambda: bursting_pair(1.3), 0.8),
    "one response each": (lambda: responses(30, (10, 0), (10, 2.5)), 0.8),
    "two responses that differ little": (lambda: responses(40, [32], [39]), 0.8),
    "busy ones with their own refractory periods": (
        lambda: [neuron(k, poisson(1200, k, stop=40), 20, 5.5 * k, spread=2.5) for k in (0, 1)],
        0.8,
    ),
    "two sizes that fatigue blurs": (tiring_pair, 0.8),
    "ones that drift apart": (drifting_apart, 0.7),
}


@pytest.mark.parametrize(
    "name", with_limits(TWO, "very close ones that burst", "close ones that burst")
)
def test_two_neurons_are_parted(name):
    neurons, least = TWO[name]
    assert purity(clustered(*neurons())) > least


@pytest.mark.parametrize("name", with_limits(TWO, "very close ones that burst"))
def test_two_neurons_are_not_merged(name):
    assert len(merged(*TWO[name][0]())) == 2


def locked_to_20_hz(number, gap):
    """Up to three spikes a cycle, in a response of 2 s in every 10 s."""
    rng = np.random.default_rng(number)
    cycles = np.repeat(np.flatnonzero(np.arange(2400) % 200 < 40), 3)
    cycles = cycles[rng.random(len(cycles)) < 0.2]
    times = np.sort(cycles / 20 + rng.normal(0.025, 0.004, len(cycles)))
    return neuron(number, times[np.diff(times, prepend=-1) > 0.003], 20, gap)


@pytest.mark.parametrize(("name", "off"), [("shared_rate_allowance", 0), ("halving_share", 9)])
def test_close_neurons_that_follow_one_rhythm_are_parted(needs, name, off):
    neurons = locked_to_20_hz(0, 0), locked_to_20_hz(1, 3.0)
    needs(
        lambda: purity(clustered(*neurons)) > 0.8, "clustering._parameters.CLUSTERING." + name, off
    )


def a_few_close_pairs():
    times, first = poisson(1500, 0, stop=40), np.random.default_rng(0).random(1500) < 0.5
    other = np.sort(np.r_[times[~first], times[first][::60] + 0.0015])
    return neuron(0, times[first], 20, 0, spread=2.5), neuron(0, other, 20, 5, spread=2.5)


def one_refractory_period():
    times, first = poisson(2400, 0), np.random.default_rng(0).random(2400) < 0.5
    return neuron(0, times[first], 30, 0), neuron(0, times[~first], 30, 10)


def far_in_steps():
    times = poisson(700, 0)
    level = np.abs(times - 60) // 6
    rows = level != 4, level == 4
    return [neuron(0, times[r], 30, 6 * level[r], 11 * k) for k, r in enumerate(rows)]


def doublets():
    firsts = poisson(100, 0, stop=110) + 0.1 * np.arange(100)
    return neuron(0, firsts, 30, 10), neuron(0, firsts + 0.006, 18, 6)


def a_change_of_rate():
    trains = poisson(100, 0, 0, 85), poisson(700, 1, 85, 120)
    return [neuron(0, times, 20, 5 + times / 40) for times in trains]


LEFT_IN_PIECES = (
    "a few close pairs across the cut",
    "a few odd spikes of a large neuron",
    "two shapes with one refractory period",
)
#: Pieces of one neuron
ONE = {
    "a few close pairs across the cut": a_few_close_pairs,
    "two phases of sampling": lambda: [
        neuron(0, 0.6 * np.arange(200) + 0.3 * k, 140, 5.7 * k) for k in (0, 1)
    ],
    "a few odd spikes of a large neuron": lambda: (
        neuron(0, poisson(400, 0), 100, 0),
        neuron(0, poisson(12, 1), 100, 10),
    ),
    "two shapes with one refractory period": one_refractory_period,
    "a drift across a pause": lambda: [
        neuron(0, times, 20, times / 4) for times in (poisson(250, 0, 0, 50), poisson(250, 1, 70))
    ],
    "a far travel in steps": far_in_steps,
    "small spikes that only follow large ones": doublets,
    "a change of rate": a_change_of_rate,
}


@pytest.mark.parametrize(
    "name",
    with_limits(ONE, *LEFT_IN_PIECES),
)
def test_the_pieces_of_one_neuron_are_joined(name):
    assert n_units(merged(*ONE[name]())) == 1


@pytest.mark.parametrize("seed", range(3))
def test_clusters_that_changed_neuron_where_two_passed_each_other_are_mended(needs, seed):
    trains = poisson(600, 2 * seed), poisson(600, 2 * seed + 1)
    one, other = (neuron(k, t, 20, (k - 0.5) * (t - 60) / 6, 4.5 * k) for k, t in enumerate(trains))
    crossed = [
        stacked([a[a.times < 60], b[b.times >= 60]]) for a, b in ((one, other), (other, one))
    ]

    def check():
        clusters = merged(*crossed)
        return len(clusters) == 2 and purity(clusters) > 0.95

    needs(check, "clustering._merge._may_cross", lambda *_: False)


def test_small_spikes_that_do_not_follow_the_large_ones_stay_apart():
    first, second = doublets()
    assert len(merged(first, neuron(1, poisson(100, 1), 18, 6))) == 2
    assert len(merged(first, neuron(1, second.times, 6, 18))) == 2


def test_a_jump_cuts_a_cluster_and_a_drift_does_not():
    times = poisson(600, 0)
    parts = clustered(neuron(0, times, 20, 5.0 * (times > 70)))
    early, late = sorted((part.snippets.times for part in parts), key=np.median)
    assert early[-1] < 70 < late[0]
    assert len(clustered(neuron(0, times, 20, np.abs(times - 60) / 4))) == 1


def one_odour_each(seed):
    rng = np.random.default_rng(seed)
    for k in range(6):
        response = poisson(37, 6 * seed + k, 20 * k + 9, 20 * k + 10.5)
        times = np.sort(np.r_[response, rng.uniform(0, 120, 6)])
        yield neuron(k, times, *rng.uniform(2, 14, 4))


def test_neurons_that_answer_one_odour_each_are_seldom_taken_for_one_that_drifts():
    """Without a first guess in time, half of these sets are. docs/sorting.md lists the rest."""
    assert sum(purity(clustered(*one_odour_each(seed))) < 0.75 for seed in range(40)) <= 10


def test_a_jump_that_is_small_beside_the_spike_leaves_one_unit():
    times = poisson(600, 0)
    assert n_units(clustered(neuron(0, times, 100, 5.0 * (times > 70)))) == 1


def test_a_slow_change_in_a_short_recording_leaves_one_unit():
    times = poisson(100, 0, stop=10)
    size = 50 + times + np.random.default_rng(0).normal(0, 1.5, 100)
    assert len(clustered(neuron(0, times, size))) == 1


def test_slow_neurons_that_wander_are_not_cut_in_time():
    for seed in range(20):
        times, rng = poisson(50, seed, stop=60), np.random.default_rng(seed)
        knots = np.exp(rng.normal(0, 0.08, (3, 10)).cumsum(axis=1)) * [[24], [16], [10]]
        sizes = [np.interp(times, np.linspace(0, 60, 10), path) for path in knots]
        assert len(clustered(neuron(seed, times, *sizes))) == 1


@pytest.mark.parametrize("seed", range(3))
def test_two_close_neurons_that_shrink_in_bursts_are_parted(seed):
    rng, neurons = np.random.default_rng(seed), []
    for k, sizes in enumerate(([12, 0], [9.5, 2.2])):
        starts = poisson(200, 2 * seed + k, stop=110) + 0.05 * np.arange(200)
        places = [np.arange(count) for count in rng.integers(1, 7, len(starts))]
        times = np.concatenate([at + 0.006 * own for at, own in zip(starts, places, strict=True)])
        times += rng.uniform(0, 0.002, len(times))
        tired = 0.55 + 0.45 * 0.5 ** np.concatenate(places)
        neurons.append(neuron(k, times, *np.outer(sizes, tired)))
    assert purity(clustered(*neurons)) > 0.85


def test_a_track_follows_a_known_path_and_a_steady_neuron_has_none():
    times = poisson(600, 0)
    path = 10 * np.sin(2 * np.pi * times / 120)
    (moving,) = merged(neuron(0, times, 20, path))
    fitted = (moving.mean + change_at(moving.track, times))[:, 1] @ COURSE
    assert np.sqrt(np.mean((fitted - path) ** 2)) < 0.7
    steady = [merged(neuron(k, poisson(300, k), 20))[0] for k in range(30)]
    assert sum(cluster.track is not None for cluster in steady) <= 1


@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_the_channels_changes_no_cluster(seed):
    rng = np.random.default_rng(seed)
    whole = stacked([neuron(k, poisson(150, seed + k), *rng.uniform(3, 14, 4)) for k in range(5)])
    found = []
    for order in (np.arange(4), rng.permutation(4)):
        whole.waveforms = np.ascontiguousarray(whole.waveforms[:, order])
        found.append({tuple(cluster.snippets.times) for cluster in clustered(whole)})
    assert len(found[0]) > 2
    assert found[0] == found[1]
