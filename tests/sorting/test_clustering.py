"""Each rule of splitting and merging, on whitened snippets whose neurons are known."""

import numpy as np
import pytest
from scipy import cluster as scipy_cluster

from spikegpd.sorting._tracking import fit_track
from spikegpd.sorting.clustering import Cluster, merge, split, split_at_jump, stacked
from spikegpd.sorting.clustering._kmeans import kmeans
from spikegpd.sorting.clustering._valley import two_gaussians, valley

LAGS = np.arange(40) - 16
COURSE = (1 - (LAGS / 2.5) ** 2) * np.exp(-0.5 * (LAGS / 2.5) ** 2)
COURSE /= np.linalg.norm(COURSE)
SPLIT, MERGE = "clustering._split.", "clustering._merge."


def poisson(count, seed, start=0, stop=120):
    times = np.sort(np.random.default_rng(seed).uniform(start, stop - 0.003 * count, count))
    return times + 0.003 * np.arange(count)


def neuron(number, times, *sizes, spread=1.0):
    """`sizes` are in SDs of noise on the first channels: numbers, or one for each spike."""
    rng = np.random.default_rng([number, len(times)])
    snippets = rng.normal(size=(len(times), 4, len(LAGS))).astype(np.float32)
    for channel, size in enumerate(sizes):
        scatter = np.sqrt(spread**2 - 1) * rng.normal(size=len(times)) * (channel == 1)
        snippets[:, channel] += np.outer(size + scatter, COURSE).astype(np.float32)
    return Cluster(
        np.arange(4), snippets, times, np.ones(len(times)), np.full(len(times), -1 - number)
    )


def purity(parts):
    return sum(np.bincount(-part.origins).max() for part in parts) / sum(map(len, parts))


def are_parted(*neurons):
    return lambda: purity(split(stacked(list(neurons)))) > 0.8


def stay_apart(*neurons):
    return lambda: len(merge(list(neurons), 4)) == len(neurons)


def are_joined(*pieces):
    return lambda: len(merge(list(pieces), 4)) == 1


def nothing(*_, **__):
    return None


def never(*_):
    return False


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("count", [30, 200, 1500])
def test_one_neuron_ends_as_one_cluster(count, seed):
    times = poisson(count, seed)
    size = 25 * np.random.default_rng(seed).normal(1, 0.1, count)
    whole = neuron(seed, times, size, size * 0.4 * (1 + (seed % 2) * times / 120))
    assert len(merge(split(whole), 4)) == 1


def test_a_valley_parts_a_rare_neuron_from_a_common_one(needs):
    both = stacked([neuron(0, poisson(600, 0), 20, 0), neuron(1, poisson(50, 1), 20, 7)])
    needs(lambda: purity(split(both)) > 0.99, SPLIT + "SPLIT", np.inf)


def sparse_pair(gap, count=400, spread=1.0):
    """Two neurons whose spikes never come close, so that their trains say nothing."""
    times, first = 0.3 * np.arange(2 * count), np.random.default_rng(0).random(2 * count) < 0.5
    return neuron(0, times[first], 20, 0, spread=spread), neuron(
        1, times[~first], 20, gap, spread=spread
    )


def test_two_gaussians_part_neurons_with_no_valley(needs):
    needs(are_parted(*sparse_pair(2.7)), SPLIT + "MIXTURE", np.inf)


def test_two_gaussians_keep_them_apart(needs):
    needs(stay_apart(*sparse_pair(2.7)), MERGE + "MIXED", np.inf)


def test_a_valley_keeps_wide_clusters_apart(needs):
    needs(stay_apart(*sparse_pair(11.5, spread=3)), MERGE + "APART", np.inf)


def test_a_valley_in_shape_keeps_apart_neurons_whose_sizes_scatter(needs):
    rng = np.random.default_rng(0)
    common, rare = rng.gamma(16, 1 / 16, 400), rng.gamma(16, 1 / 16, 100)
    pair = (
        neuron(0, 0.3 * np.arange(400), 15 * common),
        neuron(1, 1.2 * np.arange(100) + 0.15, 22 * rare, 7 * rare),
    )
    needs(stay_apart(*pair), MERGE + "_in_shape", lambda *_: np.zeros(0))


def test_two_responses_that_differ_little_are_no_slow_change(needs):
    pair = neuron(0, poisson(40, 0, 10, 11.5), 32), neuron(1, poisson(40, 1, 90, 91.5), 39)
    needs(stay_apart(*pair), MERGE + "without_pause", lambda *_: True)


def test_a_wide_gap_keeps_small_clusters_apart(needs):
    needs(stay_apart(*sparse_pair(11, count=7)), MERGE + "FAR", np.inf)


def test_a_track_does_not_hide_one_neuron_that_follows_another(needs):
    pair = neuron(0, poisson(300, 0, 0, 60), 20, 0), neuron(1, poisson(300, 1, 60, 120), 20, 8)
    needs(are_parted(*pair), SPLIT + "_by_raw_modes", nothing)


def bursting_pair():
    starts = np.random.default_rng(0).permutation(240) * 0.5
    trains = [(np.sort(starts[k::2])[:, None] + 0.005 * np.arange(6)).ravel() for k in (0, 1)]
    return neuron(0, trains[0], 20, 0), neuron(1, trains[1], 20, 1.3)


def test_the_means_of_bursts_part_close_neurons(needs):
    needs(are_parted(*bursting_pair()), SPLIT + "_by_bursts", nothing)


def test_the_means_of_bursts_keep_them_apart(needs):
    needs(stay_apart(*bursting_pair()), MERGE + "run_means", lambda _, values: (values[:0], values))


def one_response_each(gap=2.5):
    return neuron(0, poisson(30, 0, 10, 11.5), 10, 0), neuron(1, poisson(30, 1, 50, 51.5), 10, gap)


def test_time_parts_neurons_that_each_fire_in_one_response(needs):
    needs(are_parted(*one_response_each()), SPLIT + "_by_time", nothing)


def test_time_keeps_them_apart(needs):
    needs(stay_apart(*one_response_each()), MERGE + "FAR_IN_TURNS", 4.5)


def busy_pair():
    return [neuron(k, poisson(1200, k, stop=40), 20, 5.5 * k, spread=2.5) for k in (0, 1)]


def test_broken_refractory_periods_part_neurons_with_no_valley(needs):
    needs(are_parted(*busy_pair()), SPLIT + "_by_refractory_period", nothing)


def test_broken_refractory_periods_keep_them_apart(needs):
    needs(stay_apart(*busy_pair()), MERGE + "INDEPENDENT", -1.0)


def test_a_few_close_pairs_across_a_cut_do_not_make_two_neurons(needs):
    times, first = poisson(1500, 0, stop=40), np.random.default_rng(0).random(1500) < 0.5
    other = np.sort(np.r_[times[~first], times[first][::60] + 0.0015])
    pieces = neuron(0, times[first], 20, 0, spread=2.5), neuron(0, other, 20, 5, spread=2.5)
    needs(are_joined(*pieces), "_trains.OF_CHANCE", 0.0)


def test_fatigue_does_not_hide_two_sizes(needs):
    sizes = np.tile([1, 0.8, 0.7, 0.64, 0.6, 0.58], 60)
    starts = np.random.default_rng(0).permutation(120) * 1.0
    trains = [(np.sort(starts[k::2])[:, None] + 0.02 * np.arange(6)).ravel() for k in (0, 1)]
    pair = [neuron(k, trains[k], size * sizes) for k, size in enumerate((30, 37))]
    needs(are_parted(*pair), "clustering._cluster.tiredness", nothing)


def test_neurons_that_drift_apart_are_parted_in_windows_of_time(needs):
    trains = poisson(400, 0), poisson(400, 1)
    pair = [
        neuron(k, t, 20 + t / 10, (t / 120) ** 2 * (k - 0.5) * 14) for k, t in enumerate(trains)
    ]
    needs(lambda: purity(split(stacked(pair))) > 0.7, SPLIT + "WINDOWS", ())


def test_a_jump_cuts_a_cluster_and_a_drift_does_not():
    times = poisson(600, 0)
    early, late = split_at_jump(neuron(0, times, 20, 5.0 * (times > 70)))
    assert early.times[-1] < 70 < late.times[0]
    assert len(split_at_jump(neuron(0, times, 20, np.abs(times - 60) / 4))) == 1


def test_a_jump_that_is_small_beside_the_spike_is_left_to_the_track(needs):
    times = poisson(600, 0)
    whole = neuron(0, times, 100, 5.0 * (times > 70))
    needs(lambda: len(split_at_jump(whole)) == 1, SPLIT + "SMALL_JUMP", 0.0)


def test_two_phases_of_sampling_make_no_two_units(needs):
    pieces = [neuron(0, 0.6 * np.arange(200) + 0.3 * k, 140, 5.7 * k) for k in (0, 1)]
    needs(are_joined(*pieces), MERGE + "IDENTICAL", 0.0)


def test_a_few_odd_spikes_of_a_large_neuron_join_it(needs):
    pieces = neuron(0, poisson(400, 0), 100, 0), neuron(0, poisson(12, 1), 100, 10)
    needs(are_joined(*pieces), MERGE + "SAME", 0.0)


def test_two_shapes_with_one_refractory_period_are_one_neuron(needs):
    times, first = poisson(2400, 0), np.random.default_rng(0).random(2400) < 0.5
    pieces = neuron(0, times[first], 30, 0), neuron(0, times[~first], 30, 10)
    needs(are_joined(*pieces), MERGE + "share_refractory_period", never)


def test_pieces_of_one_drift_are_joined_across_a_pause(needs):
    trains = poisson(250, 0, 0, 50), poisson(250, 1, 70, 120)
    pieces = [neuron(0, times, 20, times / 4) for times in trains]
    needs(are_joined(*pieces), MERGE + "_is_one_track", never)


def test_a_unit_that_travels_far_in_steps_stays_one(needs):
    times = poisson(700, 0)
    level = np.abs(times - 60) // 6
    pieces = [
        neuron(0, times[r], 30, 6 * level[r], 11 * k)
        for k, r in enumerate((level != 4, level == 4))
    ]
    needs(are_joined(*pieces), MERGE + "OF_TRAVEL", 0.0)
    steps = neuron(0, times, 30, times / 2 + 6.0 * (times > 70))
    needs(lambda: len(split_at_jump(steps)) == 1, SPLIT + "OF_TRAVEL", 0.0)


def test_a_slow_change_in_a_short_recording_leaves_one_unit(needs):
    times = poisson(100, 0, stop=10)
    size = 50 + times + np.random.default_rng(0).normal(0, 1.5, 100)
    needs(lambda: len(merge(split(neuron(0, times, size)), 4)) == 1, MERGE + "SLOW_CHANGE", 0.0)


def test_small_spikes_that_only_follow_large_ones_are_their_neuron(needs):
    firsts = poisson(100, 0, stop=110) + 0.1 * np.arange(100)
    pieces = neuron(0, firsts, 30, 10), neuron(0, firsts + 0.006, 18, 6)
    assert stay_apart(pieces[0], neuron(1, poisson(100, 1), 18, 6))()
    assert stay_apart(pieces[0], neuron(1, firsts + 0.006, 6, 18))()
    needs(are_joined(*pieces), MERGE + "only_follows", never)


def test_a_track_follows_a_known_path_and_a_steady_neuron_has_none():
    times = poisson(600, 0)
    path = 10 * np.sin(2 * np.pi * times / 120)
    moving = neuron(0, times, 20, path)
    fitted = (moving.mean + moving.track.at(times))[:, 1] @ COURSE
    assert np.sqrt(np.mean((fitted - path) ** 2)) < 0.7
    steady = [
        fit_track(neuron(k, poisson(300, k), 20).snippets, poisson(300, k)) for k in range(30)
    ]
    assert sum(track is not None for track, _ in steady) <= 1


def test_a_valley_needs_two_modes():
    rng = np.random.default_rng(0)
    assert max(valley(rng.normal(size=500))[0] for _ in range(30)) < 3
    depth, place = valley(np.r_[rng.normal(size=300), rng.normal(5, 1, 100)])
    assert depth > 4
    assert 2 < place < 3.6
    assert max(two_gaussians(rng.normal(0, 1.5, 500), np.zeros(1))[0] for _ in range(30)) < 5


def test_k_means_ends_where_scipy_would_stay():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(300, 5)) + 8 * rng.normal(size=(3, 5)).repeat(100, axis=0)
    centres, labels = kmeans(points, 3)
    theirs = scipy_cluster.vq.kmeans2(points, centres, minit="matrix")
    np.testing.assert_allclose(centres, theirs[0])
    assert labels.tolist() == theirs[1].tolist()
    assert np.bincount(labels).tolist() == [100] * 3
