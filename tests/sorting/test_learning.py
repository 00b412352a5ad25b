"""Which templates are learnt: for wide, faint and rare spikes, and not for collisions or lobes."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import (
    RATE,
    accuracies,
    detect,
    f1,
    is_right,
    lobes,
    near,
    plant,
    planted,
    sort,
    spike,
    tetrode,
    train,
)

from spikegpd.simulator import simulate
from spikegpd.sorting.clustering._seeds import seeds
from spikegpd.sorting.model import (
    MODEL,
    Chunk,
    Detected,
    WhitenedChunk,
)

LEARNING = "clustering._parameters.LEARNING."


def test_wide_spikes_get_longer_templates(needs):
    shape = lobes(
        (-1, 0, 0.25), (0.8, 1.2, 0.3), (-0.6, 3.2, 0.2), (0.5, 4.2, 0.2), (0.4, -2.4, 0.2)
    )
    truth = planted(
        20, (train(20, 10), shape, [30, 20, 9, 5]), (train(20, 10, 1), spike(), [9, 7, 3, 2])
    )
    needs(
        is_right(truth),
        "clustering._learn.lengthened",
        lambda signal, templates, _: (signal.frame, templates),
    )


def test_a_unit_under_the_detectors_threshold_is_found(needs):
    faint = train(30, 5, 1)
    truth = planted(30, (train(30, 5), spike(), [12, 9, 1, 1]), (faint, spike(), [-2, 2, 2, -2]))
    options = {"mad_factor": 7.0, "groups": [range(4)]}
    assert near(faint, detect(truth.traces, **options)).mean() < 0.1
    needs(is_right(truth, 0.9, **options), LEARNING + "faint_energy", np.inf)


@cache
def one_trial_in_many():
    rare = train(1.5, 25, 2) + round(131.2 * RATE)
    return planted(300, (train(300, 20), spike(), [16, 10, 5, 3]), (rare, spike(), [14, 4, 10, 3]))


def test_a_unit_of_one_trial_is_found_beyond_the_sample(needs, set_parameter):
    set_parameter(LEARNING + "sample_chunks", 10)
    set_parameter(LEARNING + "max_snippets_per_unit", 500)
    needs(
        is_right(one_trial_in_many()),
        "clustering._gathering._fits",
        lambda left, *_: np.ones(len(left), bool),
    )


def test_a_template_spans_the_channels_that_see_its_unit(needs):
    truth = planted(8, (train(8, 10), spike(), np.r_[np.zeros(28), 20, 15, 12, 10]), n_channels=32)

    def spans():
        return (-sort(truth.traces, groups=[range(32)]).templates[0].min(axis=0)[28:] > 5).all()

    needs(
        spans,
        "model._framing.MODEL",
        replace(MODEL, whitener_channels=99, max_template_channels=24),
    )


def test_a_probes_rare_unit_is_found_beside_a_common_one_on_its_channel():
    common, rare = np.zeros((2, 12))
    common[4:8], rare[4:8] = (8, 20, 12, 5), (12, 18, 3, 9)
    neurons = (train(30, 20), spike(), common), (train(30, 1, 1), spike(), rare)
    assert is_right(planted(30, *neurons, n_channels=12), groups=[range(12)])()


def test_synchronous_spikes_make_no_unit_of_their_own(needs):
    both = train(40, 1, 2, gap=0.1)
    one, other = (train(40, 8, seed) for seed in (0, 1))
    one, other = (
        np.r_[one[~near(one, both, 99)], both],
        np.r_[other[~near(other, both, 99)], both + 3],
    )
    truth = planted(40, (one, spike(), [16, 10, 2, 2]), (other, spike(), [2, 3, 14, 10]))
    needs(is_right(truth), "clustering._learn.without_collisions", lambda templates, *_: templates)


@pytest.mark.parametrize("seed", range(3))
def test_a_neuron_that_is_nearly_the_sum_of_two_commoner_ones_is_kept(seed):
    sizes = ([12, 2], [2, 9], [14, 9])
    shapes = (spike(), spike(), spike(0.16))
    trains = [train(30, hz, 3 * seed + k) for k, hz in enumerate((15, 15, 4))]
    truth = planted(30, *zip(trains, shapes, sizes, strict=True), n_channels=2)
    assert is_right(truth, 0.9, groups=[range(2)])()


@cache
def with_a_far_lobe():
    shape = lobes((-1, 0, 0.15), (0.35, 0.5, 0.3), (-0.4, 3.9, 0.15))
    return planted(20, (train(20, 10), shape, [25, 15, 8, 4]))


def test_the_far_lobe_of_a_spike_is_no_spike(needs):
    truth = with_a_far_lobe()
    assert is_right(truth)()
    needs(
        lambda: f1(sort(truth.traces), truth) > 0.99,
        "matching.ChunkSorter._are_lobes",
        lambda *a: a[-1] < 0,
    )


@pytest.mark.parametrize("lag_ms", [-2.5, 2.0, 3.5])
def test_what_comes_at_one_lag_from_a_larger_spike_is_no_unit(lag_ms):
    samples = train(20, 10)
    truth = planted(20, (samples, spike(), [30, 20, 9, 5]))
    plant(truth.traces, samples + round(lag_ms * RATE / 1000), spike(), [3, 5, 9, 4])
    assert is_right(truth)()


@pytest.mark.parametrize("width", [0.15, 0.3])
@pytest.mark.parametrize("size", [120, 300])
def test_the_tail_of_a_giant_spike_is_no_unit(size, width):
    giant = train(20, 10), spike(width), size * np.array([1, 0.7, 0.3, 0.2])
    truth = planted(20, giant, (train(20, 10, 5), spike(), [3, 12, 3, 9]))
    assert sort(truth.traces).n_units == 2


def test_the_tail_of_a_rare_wide_spike_is_no_unit():
    rare = train(20, 10)[::14]
    truth = planted(20, (rare, spike(0.35), [90, 60, 30, 20]))
    assert sort(truth.traces).quality.n_spikes.tolist() == [len(rare)]


@pytest.mark.parametrize("sizes", [[24, 16, 7, 4], [5, 10, 24, 14]])
@pytest.mark.parametrize("lag_ms", [2.2, 2.8])
def test_a_spike_that_is_detected_twice_is_one_unit(lag_ms, sizes):
    samples, other = train(20, 10), (train(20, 10, 1), spike(), [3, 12, 3, 9])
    truth = planted(20, (samples, spike(), [30, 20, 9, 5]), other)
    plant(truth.traces, samples + round(lag_ms * RATE / 1000), spike(), sizes)
    assert sort(truth.traces).quality.n_spikes.tolist() == [len(samples), len(other[0])]


@pytest.mark.parametrize("seed", [0, 8, 11, 16, 20, 22])
def test_collisions_in_a_shared_response_make_no_unit(seed):
    def rate(t):
        return np.where(abs(t % 4 - 2.5) < 0.5, 60, 3)

    assert sort(simulate(40, amplitudes=[10, 14], firing_rate=rate, seed=seed).traces).n_units == 2


def in_responses(hz, seed):
    samples = train(30, hz, seed, gap=0.004)
    return samples[samples // RATE % 3 == 0]


@pytest.mark.parametrize("width", [0.15, 0.3])
def test_large_spikes_that_mostly_collide(width):
    neurons = [(in_responses(110, k), spike(width), np.roll([20, 12, 6, 8], k)) for k in range(3)]
    assert is_right(planted(30, *neurons), 0.98)()


def test_the_spikes_of_a_response_are_not_taken_for_noise(needs):
    large = [(in_responses(80, k), spike(0.3), np.roll([10, 6, 3, 4], k)) for k in range(3)]
    truth = planted(30, (in_responses(60, 9), spike(), [0, 0, 0, 3.3]), *large)
    needs(is_right(truth, 0.6), "matching._matcher.MODEL", replace(MODEL, noise_block_s=np.inf))


def test_the_scatter_of_a_large_spike_is_not_taken_for_a_small_one(needs):
    large, rng = train(30, 10), np.random.default_rng(1)
    truth = planted(
        30, (large, spike(), [60, 30, 10, 5]), (train(30, 5, 1), spike(), [0, 0, 0, 3.5])
    )
    for sample in large:
        plant(truth.traces, [sample], spike(), rng.normal(0, 1.6, 4))
    needs(is_right(truth, 0.86), "clustering._templates._scatter", lambda *_: 0.0)


@cache
def with_background(largest, firing_rate):
    amplitudes = np.linspace(0.5, largest, 12)
    far = simulate(30, seed=5, amplitudes=amplitudes, firing_rate=firing_rate, noise=0)
    return replace(tetrode(30), traces=tetrode(30).traces + far.traces)


def test_the_background_makes_no_flood():
    truth = with_background(2, 200)
    assert f1(sort(truth.traces), truth) > f1(detect(truth.traces), truth) - 0.02


def test_a_crowd_of_far_neurons_is_a_multi_unit_with_the_spikes_that_were_detected(needs):
    truth = with_background(2.5, 60)
    detected = detect(truth.traces)

    def check():
        result = sort(truth.traces)
        crowd = np.isin(result.unit, np.flatnonzero(~result.quality.single))
        return (
            result.quality.single.sum() == 4
            and accuracies(result, truth).min() > 0.9
            and near(result.sample_index[crowd], detected, 20).mean() > 0.95
            and np.mean(result.unit < 0) < 0.05
        )

    needs(check, LEARNING + "max_marginal_share", 1.1)


def test_units_without_a_model_take_no_spikes_from_the_background(needs):
    truth = with_background(2.5, 60)
    old = replace(sort(simulate(30, amplitudes=(8, 10, 12, 15, 4.5)).traces), model={})
    needs(
        lambda: f1(sort(truth.traces, units=old), truth) > 0.9,
        "matching.MATCHING.certain_log_odds",
        -np.inf,
    )


def test_a_spike_beside_a_larger_one_seeds_no_template(needs):
    frame = SimpleNamespace(step=1, length=69, before=24, spike_reach=18, distance=np.zeros((4, 4)))
    frame.whitener = SimpleNamespace(noise=np.ones(4))
    detected = Detected(np.array([100, 130, 400]), np.arange(3), np.array([-30.0, -6, -6]))
    piece = WhitenedChunk(Chunk(0, 0, 500), 0, None, None, None, None, detected)

    def check():
        return seeds(frame, piece, [], np.zeros((0, 4)), None)[0].tolist() == [100, 400]

    needs(check, "clustering._seeds.overshadowed", lambda _, positions, *__, ratio: positions < 0)
