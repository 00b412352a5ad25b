"""Verdicts, their reasons, and the estimates of false and missed spikes, against known truth."""

import numpy as np
import pytest
from helpers import accuracies, near, plant, sort, spike, tetrode, train, white_noise

from spikegpd.simulator import simulate


def errors(result, truth):
    """Units x the true shares of false and missed spikes."""
    rows = []
    for u in range(result.n_units):
        found = result.sample_index[result.unit == u]
        trains = [truth.sample_index[truth.unit == k] for k in np.unique(truth.unit)]
        own = max(trains, key=lambda samples: near(found, samples, 5).sum())
        rows.append([1 - near(found, own, 5).mean(), 1 - near(own, found, 5).mean()])
    return np.array(rows)


def sorted_pair(sizes, rates=(10, 10), seconds=60):
    traces = white_noise(seconds, 4)
    for seed, (size, rate) in enumerate(zip(sizes, rates, strict=True)):
        plant(traces, train(seconds, rate, seed, gap=0.003), spike(), size)
    return sort(traces, groups=[range(4)])


def test_the_estimates_follow_the_true_errors():
    estimated, true = [], []
    for seed in range(3):
        truth = simulate(40, seed=seed, amplitudes=(3.3, 3.8, 4.3, 5, 9), firing_rate=10)
        result = sort(truth.traces)
        estimated.append(np.c_[result.quality.false_share, result.quality.missed_share])
        true.append(errors(result, truth))
    estimated, true = np.concatenate(estimated).sum(axis=1), np.concatenate(true).sum(axis=1)
    assert true.max() > 0.1
    assert np.corrcoef(estimated, true)[0, 1] > 0.8
    assert np.median(np.abs(estimated - true)) < 0.03


def test_a_clean_sparse_unit_says_that_it_has_too_few_spikes(needs):
    def check():
        quality = sorted_pair([[14, 8, 4, 2], [2, 4, 9, 12]], (10, 0.5), 30).quality
        sparse = quality.n_spikes.argmin()
        return not quality.single[sparse] and "too few" in quality.reason[sparse]

    needs(check, "quality.QUALITY.confidence_sd", 0)


def test_two_neurons_that_look_alike_are_a_multi_unit_for_their_refractory_period(needs):
    def check():
        quality = sorted_pair([[14, 8, 4, 2]] * 2).quality
        # Their dozen exact collisions are twice as large, and may be a multi-unit of their own.
        main = quality.n_spikes.argmax()
        return (
            quality.n_spikes[main] > 0.98 * quality.n_spikes.sum()
            and not quality.single.any()
            and "refractory period" in quality.reason[main]
        )

    needs(check, "quality._intervals._false_share", lambda *_: 0.0)


def test_neighbours_that_swap_spikes_are_multi_units(needs):
    def check():
        quality = sorted_pair([[14, 8, 4, 2], [14, 8, 4, 3.45]], (6, 6), 120).quality
        return len(quality) == 2 and not quality.single.any() and "from unit 1" in quality.reason[0]

    needs(check, "quality.QUALITY.max_error_share", 1.0)


def test_a_unit_that_the_noise_hides_says_so(needs):
    def check():
        quality = sorted_pair([[14, 8, 4, 2], [0, 0, 0, 2.4]], (5, 10)).quality
        return quality.missed_share[1] > 0.1 and "close to the noise" in quality.reason[1]

    needs(check, "quality._limit._share_over_limit", lambda *_: 1.0)


def test_features_give_back_the_waveforms_and_tell_the_units_apart():
    result = sort(tetrode(30).traces)
    assert accuracies(result, tetrode(30)).min() > 0.97
    for u, template in enumerate(result.templates):
        channels = result.feature_channels[result.quality.channel[u]]
        mean = result.feature_basis.T @ result.features[result.unit == u].mean(axis=0)
        assert np.linalg.norm(mean - template[:, channels]) < 0.2 * np.linalg.norm(template)
    assert np.median(result.probability[result.unit >= 0]) == pytest.approx(1)
