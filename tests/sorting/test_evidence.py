"""The evidence behind a verdict: intervals, clocks, stability, and what `quality` keeps of it."""

from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE, assert_same, lobes, planted, sort, spike, tetrode, train
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import spikegpd
from spikegpd import SpikeGPDError, curate
from spikegpd.results import concatenate, is_locked
from spikegpd.simulator import simulate
from spikegpd.sorting.quality._intervals import refractoriness
from spikegpd.sorting.quality._limit import _share_over_limit
from spikegpd.sorting.quality._mains import mains_frequency

pytestmark = pytest.mark.filterwarnings("ignore:Curation. The template")
SEEDS = st.integers(0, 10**6)
SIZES = [14, 8, 4, 2], [2, 4, 9, 12]


def renewal(rng, seconds, hz, dead_s, shape=1):
    waits = dead_s + rng.gamma(shape, (1 / hz - dead_s) / shape, int(seconds * hz))
    return np.cumsum(waits)


def driven(dead_s, seed=0):
    """Samples at 400 Hz for 0.15 s of each half second."""
    rng = np.random.default_rng(seed)
    times = [start + renewal(rng, 0.15, 400, dead_s) for start in np.arange(0.5, 14, 0.5)]
    return np.round(RATE * np.concatenate(times)).astype(int)


@given(seed=SEEDS, dead_s=st.floats(0.0014, 0.012))
def test_a_train_shows_its_own_refractory_period(seed, dead_s):
    found = refractoriness(renewal(np.random.default_rng(seed), 200, 40, dead_s), None)
    assert found.period_s == pytest.approx(dead_s, rel=0.06)
    assert found.false_share < 0.01


@given(seed=SEEDS, hz=st.floats(0.5, 30), shape=st.floats(0.7, 6))
def test_one_neuron_breaks_no_period_however_it_fires(seed, hz, shape):
    times = renewal(np.random.default_rng(seed), 120, hz, 0.003, shape)
    assert refractoriness(times, None).false_share < 0.02


@given(seed=SEEDS, share=st.floats(0.1, 0.3))
def test_the_intervals_give_the_share_of_other_spikes(seed, share):
    """One train in fifty seems to have volleys by chance, so the median of five counts."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(5):
        own = renewal(rng, 2000, 15, 0.003)
        others = rng.uniform(0, own[-1], round(len(own) * share / (1 - share)))
        found.append(refractoriness(np.sort(np.r_[own, others]), None).false_share)
    assert np.median(found) == pytest.approx(share, abs=0.03)


def test_a_volley_of_other_spikes_counts_only_for_itself():
    rng = np.random.default_rng(0)
    times = np.sort(np.r_[renewal(rng, 100, 5, 0.004), rng.uniform(50, 50.2, 30)])
    found = refractoriness(times, None)
    assert found.n_violations >= 3
    assert 0.01 < found.false_share < 30 / 530


def test_a_neuron_driven_at_400_hz_is_single_unless_a_longer_period_is_given():
    traces = planted(15, (driven(0.0015), spike(), SIZES[0])).traces
    quality = sort(traces).quality
    main = quality.n_spikes.argmax()
    assert quality.single[main]
    assert quality.refractory_period[main] == pytest.approx(0.0015, abs=0.00015)
    assert sort(traces, refractory_period=0.0015).quality.single[main]
    fixed = sort(traces, refractory_period=0.0025).quality
    assert not fixed.single[main] and "refractory period of 2.5 ms" in fixed.reason[main]
    with pytest.raises(SpikeGPDError, match="refractory_period cannot be 1.5.*seconds"):
        sort(traces, refractory_period=1.5)


def test_two_alike_neurons_driven_fast_show_no_short_period():
    neurons = [(driven(0.0015, seed)[::3], spike(), SIZES[0]) for seed in (0, 1)]
    quality = sort(planted(15, *neurons).traces).quality
    assert not quality.single[quality.n_spikes.argmax()]


@given(
    seed=SEEDS,
    hz=st.sampled_from([49.8, 50, 50.05, 59.8, 60]),
    phases=st.sampled_from([[0], [0, 0.5], [0, 0.3], [0, 1 / 3, 2 / 3]]),
    kept=st.sampled_from([0.03, 0.3, 1]),
)
def test_pulses_of_the_mains_are_locked_to_it(seed, hz, phases, kept):
    rng = np.random.default_rng(seed)
    times = np.sort(np.add.outer(np.arange(3000), phases).ravel()) / hz
    times += 0.004 * np.sin(times / 8) + rng.normal(0, 0.0001, len(times))  # the grid wanders
    assert mains_frequency(times[rng.random(len(times)) < kept]) == round(hz, -1)


@given(
    seed=SEEDS, hz=st.sampled_from([0.5, 3, 10, 25, 50, 60]), shape=st.sampled_from([0.5, 4, 100])
)
def test_a_neuron_is_not_locked_to_the_mains_even_at_its_rate(seed, hz, shape):
    assert mains_frequency(renewal(np.random.default_rng(seed), 60, hz, 0.003, shape)) is None


@given(
    seed=SEEDS,
    hz=st.sampled_from([0.5, 1, 5, 7, 10, 20, 25, 40]),
    kept=st.sampled_from([0.7, 1]),
    jitter_s=st.sampled_from([0.0002, 0.001]),
)
def test_a_neuron_that_follows_regular_stimuli_is_not_locked_to_the_mains(seed, hz, kept, jitter_s):
    rng = np.random.default_rng(seed)
    times = np.arange(0, 200, 1 / hz)
    times += rng.normal(0, jitter_s, len(times))
    assert mains_frequency(times[rng.random(len(times)) < kept]) is None


def test_a_unit_of_the_mains_is_no_single_unit():
    pulses = 100 + 300 * np.flatnonzero(np.random.default_rng(0).random(740) < 0.2)
    truth = planted(15, (pulses, spike(), SIZES[0]), (train(15, 8), spike(), SIZES[1]))
    quality = sort(truth.traces, mains="off").quality
    assert quality.single.tolist() == [False, True]
    assert "mains at 50 Hz, so it is probably an artifact" in quality.reason[0]


@given(seed=SEEDS, pulses=st.integers(1, 5), at_offset=st.booleans())
def test_only_a_tenth_of_a_millisecond_of_jitter_marks_an_artifact(seed, pulses, at_offset):
    rng = np.random.default_rng(seed)
    onsets = np.cumsum(rng.uniform(1, 2, 60))
    edges = [onsets, onsets + rng.uniform(0.2, 0.5, 60)]
    times = np.add.outer(edges[at_offset], 0.02 * np.arange(pulses) - 0.0002).ravel()
    times = times[rng.random(len(times)) < 0.9]
    assert is_locked(times + rng.normal(0, 0.00005, len(times)), edges)
    assert not is_locked(times + rng.normal(0, 0.0002, len(times)), edges)
    assert not is_locked(renewal(rng, 90, 300, 0.0015), edges)


def test_a_unit_that_is_locked_to_the_stimuli_is_no_single_unit_whenever_they_are_given():
    onsets = train(20, 3, gap=0.2)
    answers = (
        onsets + 150 + np.round(np.random.default_rng(0).normal(0, 5, len(onsets))).astype(int)
    )
    answers = np.sort(
        np.r_[answers, onsets + 1500 + np.random.default_rng(1).integers(0, 900, len(onsets))][::3]
    )
    traces = planted(20, (onsets + 30, spike(), SIZES[0]), (answers, spike(), SIZES[1])).traces
    events = {"onset": onsets / RATE}
    plain, locked = sort(traces), sort(traces, events=events, stimulus_artifacts="off")
    assert plain.quality.single.tolist() == [True, True]
    assert locked.quality.single.tolist() == [False, True]
    assert "stimulus" in locked.quality.reason[0] and "artifact" in locked.quality.reason[0]
    assert_same(plain.with_events(events).quality, locked.quality)
    assert_same(locked.with_events(None).quality, plain.quality)
    labelled = curate(plain, labels={1: "good"}).with_events(events)
    assert not labelled.quality.single[0] and not labelled.automatic.quality.single[0]


@given(seed=SEEDS, mean=st.floats(0.7, 4))
def test_the_limit_cuts_off_the_share_that_a_gaussian_gives(seed, mean):
    margins = np.random.default_rng(seed).normal(mean, 1, 5000)
    assert _share_over_limit(margins[margins > 0]) == pytest.approx(ndtr(mean), abs=0.05)


@pytest.fixture(scope="module")
def drifting():
    truth = simulate(40, amplitudes=(10, 12, 14, 16), drift=lambda seconds: seconds / 20)
    return truth.traces, sort(truth.traces)


def test_a_drifting_unit_split_and_merged_again_has_the_evidence_that_it_had(drifting):
    result = drifting[1]
    assert result.quality.single.all()
    for unit, count in enumerate(result.quality.n_spikes):
        halved = curate(result, split={unit: range(count // 2)})
        assert not halved.quality.single[[unit, 4]].any()
        assert halved.quality.missed_share[[unit, 4]] == pytest.approx(0.5, abs=0.1)
        again = curate(halved, merge=[[unit, 4]]).quality
        assert again.reason[:4] == result.quality.reason
        for name in ("fit", "stability", "refractory_period", "false_share", "missed_share"):
            assert getattr(again, name)[:4] == pytest.approx(
                getattr(result.quality, name), abs=1e-3
            )


def test_the_same_spikes_get_the_same_verdicts_with_known_units_and_live():
    traces = simulate(30, amplitudes=(2.5, 9, 12), firing_rate=10).traces
    first = sort(traces)
    sorter = spikegpd.StreamingSorter(first)
    assert first.quality.single.tolist() == [True, True, False]
    for again in (sort(traces, units=first), concatenate([sorter.push(traces), sorter.flush()])):
        assert again.quality.verdict == first.quality.verdict
        for name in ("false_share", "missed_share"):  # the faint unit has partly other spikes
            expected = pytest.approx(getattr(first.quality, name), abs=0.03, rel=0.5)
            assert getattr(again.quality, name) == expected


def test_two_sparse_neurons_of_one_shape_merged_by_hand_are_not_stable():
    neurons = [(train(30, 3, k), spike(), k * np.array(SIZES[0]) / 2) for k in (2, 3)]
    merged = curate(sort(planted(30, *neurons).traces), merge=[[0, 1]]).quality
    assert merged.stability[0] == pytest.approx(0.5, abs=0.1)
    assert not merged.single[0] and "not stable" in merged.reason[0]


@pytest.mark.parametrize("lag_s", [0.006, 0.02])
def test_a_neuron_that_only_follows_another_is_not_vouched_for_as_its_tired_spikes(lag_s):
    leader = train(20, 3, gap=0.2)
    lags = np.round(RATE * np.random.default_rng(0).normal(lag_s, 0.0005, len(leader))).astype(int)
    result = sort(
        planted(20, (leader, spike(), SIZES[0]), (leader + lags, spike(), SIZES[1])).traces
    )
    assert (result.quality.n_spikes[result.quality.single] == len(leader)).all()
    assert curate(result, merge=[[0, 1]] if result.n_units > 1 else []).quality.stability[0] < 0.6


def test_spikes_that_misfit_in_many_ways_count_as_false():
    result = sort(tetrode(30).traces)
    evidence, rows = result._evidence.copy(), np.flatnonzero(result.unit == 0)[::5]
    evidence["shape"][rows] += np.random.default_rng(0).normal(0, 4, (len(rows), 4, 6))
    spoilt = curate(curate(replace(result, _evidence=evidence), split={0: [0]}), merge=[[0, 4]])
    assert result.quality.fit[0] > 0.95
    assert spoilt.quality.fit[0] == pytest.approx(0.8, abs=0.05) and not spoilt.quality.single[0]


def test_a_changed_unit_of_an_earlier_format_says_that_it_lacks_the_evidence():
    earlier = spikegpd.load(Path(__file__).parents[1] / "released/format-2.h5")
    with pytest.warns(spikegpd.SpikeGPDWarning):
        quality = curate(earlier, split={1: range(0, 20, 2)}).quality
    assert quality.reason[0] == earlier.quality.reason[0]
    assert not quality.single[1] and "too little to judge" in quality.reason[1]


def test_the_table_has_each_units_place_size_and_width(tmp_path):
    shape = lobes((-1, 0, 0.12), (0.4, 0.7, 0.2))
    neurons = (train(20, 8, 1), shape, [16, 0, 0, 0]), (train(20, 8, 2), -shape, [0, 0, 9, 9])
    positions = [[0, 0], [0, 20], [20, 0], [20, 20]]
    result = sort(planted(20, *neurons).traces, positions=positions, band=None)
    table = curate(result, labels={1: "good"}).quality.to_dataframe()
    assert set(table) == {"unit", "verdict"} | {field.name for field in fields(result.quality)}
    assert table.label.tolist() == ["", "good"] and set(table.verdict) == {"single unit"}
    np.testing.assert_allclose(table[["x", "y"]], [[0, 0], [20, 10]], atol=1)
    np.testing.assert_allclose(table.amplitude, [-16, 9], rtol=0.05)
    np.testing.assert_allclose(table.width, 0.0007, atol=0.00007)
    assert (table.amplitude_limit / table.amplitude > 0).all()
    for row in table.itertuples():
        assert np.abs(result.amplitude[result.unit == row.unit]).min() > abs(row.amplitude_limit)
    assert curate(result, discard=[0]).quality.to_dataframe().unit.tolist() == [1]
    assert_same(spikegpd.load(result.save(tmp_path / "units.h5")).quality, result.quality)


@pytest.mark.parametrize("name", ["format-1.h5", "format-2.h5"])
def test_earlier_formats_have_the_table_without_the_evidence(name):
    earlier = spikegpd.load(Path(__file__).parents[1] / "released" / name)
    for result in (earlier, earlier.automatic):
        table = result.quality.to_dataframe()
        np.testing.assert_allclose(table.amplitude, result.templates[table.unit, 30, table.channel])
        assert table.width.between(0.0002, 0.002).all() and table.fit.isna().all()
