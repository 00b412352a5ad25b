"""Known units in a new recording, offline and live: who is who, the gain, and inherited settings."""

import warnings

import numpy as np
import pytest
from helpers import RATE, lobes, locust_trial, near, planted, sort, spike, train, white_noise

import spikegpd
from spikegpd import SpikeGPDError, SpikeGPDWarning, StreamingSorter, curate
from spikegpd.results import concatenate

pytestmark = pytest.mark.filterwarnings("error::spikegpd.SpikeGPDWarning")
SIZES = np.array([[16, 8, 4, 2], [3, 13, 7, 2], [2, 3, 6, 11]], float)
#: About 6 SDs of noise from the last
NEWCOMER = np.array([2, 6.5, 6, 10])
GROUPS = [range(4)]


def day(sizes, seed, seconds=16):
    neurons = [(train(seconds, 8, seed + k), spike(), own) for k, own in enumerate(sizes)]
    truth = planted(seconds, *neurons)
    noise = white_noise(seconds, 4, seed + 1) - white_noise(seconds, 4)
    return truth.traces + noise, [samples for samples, *_ in neurons]


def live(traces, units, **settings):
    sorter = StreamingSorter(units, **settings)
    return concatenate([sorter.push(traces), sorter.flush()])


BOTH = pytest.mark.parametrize("find", [sort, live], ids=["offline", "live"])


def agreement(result, unit, samples):
    own = result.sample_index[result.unit == unit]
    hits = near(samples, own, 5).sum()
    return hits / (len(own) + len(samples) - hits)


def assert_found(result, trains, least=0.95):
    for unit, samples in trains.items():
        assert agreement(result, unit, samples) > least
        assert result.quality.single[unit], result.quality.reason[unit]


@pytest.fixture(scope="module")
def known():
    traces, trains = day(SIZES, 0)
    result = sort(traces, groups=GROUPS)
    assert_found(result, dict(enumerate(trains)))
    return result


@BOTH
def test_a_file_of_format_1_keeps_its_small_unit(data, find):
    """The first release gave this unit of 66 spikes 77 in this way."""
    earlier = spikegpd.load(data / "locust/trial_01_format_1.h5")
    again = find(locust_trial(data), units=earlier)
    assert 55 <= again.quality.n_spikes[5] <= 80
    for unit in range(5):
        assert agreement(again, unit, earlier.sample_index[earlier.unit == unit]) > 0.9


def test_a_newcomer_is_not_given_to_a_known_unit(known):
    traces, trains = day([*SIZES, NEWCOMER], 10)
    with pytest.warns(SpikeGPDWarning, match="1 new unit with .* channel 3.*--new-units"):
        result = sort(traces, units=known)
    assert result.n_units == len(result.templates) == 3
    assert_found(result, dict(enumerate(trains[:3])))
    assert near(trains[3], result.sample_index[result.unit < 0], 5).mean() > 0.95
    assert result.rival.max() < 3 and result.quality.nearest_unit.max() < 3

    for earlier in (known, result):
        numbered = sort(traces, units=earlier, new_units=True)
        assert numbered.n_units == 4
        assert_found(numbered, dict(enumerate(trains)))


def test_a_lost_unit_stays_empty_and_may_return(known):
    traces, trains = day([SIZES[0], SIZES[1], [2, 3, 11, 9]], 20)
    result = sort(traces, units=known, new_units=True)
    assert result.quality.n_spikes[2] == 0
    assert_found(result, {0: trains[0], 1: trains[1], 3: trains[2]})
    traces, trains = day(SIZES, 30)
    assert_found(sort(traces, units=result), dict(enumerate(trains)))


def test_a_unit_too_rare_to_learn_keeps_its_spikes(known):
    trains = train(16, 8, 1), train(16, 8, 2), np.array([30_000, 90_000, 150_000, 200_000])
    neurons = [(samples, spike(), sizes) for samples, sizes in zip(trains, SIZES, strict=True)]
    assert agreement(sort(planted(16, *neurons).traces, units=known), 2, trains[2]) == 1


@BOTH
@pytest.mark.parametrize("gain", [0.2, 1.6, [1, 3, 1, 1]], ids=str)
def test_units_follow_a_change_of_gain(known, find, gain):
    traces, trains = day(SIZES, 40)
    with pytest.warns(SpikeGPDWarning, match="change of gain"):
        result = find(traces * gain, units=known)
    assert_found(result, dict(enumerate(trains)))


@BOTH
def test_more_noise_is_not_taken_for_more_gain(known, find):
    traces, trains = day(SIZES, 50)
    result = find(traces + white_noise(16, 4, 9), units=known)
    assert_found(result, dict(enumerate(trains)))


@BOTH
@pytest.mark.parametrize("gain", [1.6, [1, 3, 1, 1]], ids=str)
def test_real_units_follow_a_change_of_gain(data, find, gain):
    traces = locust_trial(data)
    first = sort(traces)
    with pytest.warns(SpikeGPDWarning, match="change of gain"):
        again = find(traces * np.array(gain), units=first)
    for unit in np.flatnonzero(first.quality.single):
        assert agreement(again, unit, first.sample_index[first.unit == unit]) > 0.88


FAULTS = {
    "wires 0, 1 are swapped": lambda traces: traces[:, [1, 0, 2, 3]],
    "wires 0, 1, 2, 3 are swapped": lambda traces: traces[:, ::-1],
    "inverted": lambda traces: -traces,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_of_the_cables_is_refused_offline_and_vouches_for_no_wrong_unit_live(known, fault):
    traces, trains = day(SIZES, 60)
    with pytest.raises(SpikeGPDError, match=fault):
        sort(FAULTS[fault](traces), units=known)
    with pytest.warns(SpikeGPDWarning, match="fit"):
        result = live(FAULTS[fault](traces), known)
    for unit in np.flatnonzero(result.quality.single):
        assert agreement(result, unit, trains[unit]) > 0.9


@pytest.mark.parametrize("low_latency", [False, True])
def test_a_live_run_warns_when_a_unit_stops_fitting(known, low_latency):
    before, after = day(SIZES, 70, 10)[0], day([SIZES[0], SIZES[1], [2, 8, 6, 9]], 80, 10)[0]
    with pytest.warns(SpikeGPDWarning, match="At 1[24] s the spikes of unit [12] do not") as said:
        result = live(np.r_[before, after], known, low_latency=low_latency)
    assert result.warnings == tuple(str(each.message) for each in said)
    assert "unit 2" in result.warnings[0]
    assert result.quality.single[0] and not result.quality.single[2]
    assert result.quality.false_share[2] > 0.3


def test_a_live_run_warns_of_many_spikes_that_fit_no_unit(known):
    traces = day(SIZES, 90)[0] + planted(16, (train(16, 8, 5), -spike(0.4), [0, 0, 9, 0])).traces
    with pytest.warns(SpikeGPDWarning, match="fit no known unit"):
        live(traces - white_noise(16, 4), known)


@BOTH
def test_two_neurons_merged_by_hand_stay_a_multi_unit(known, find):
    merged = curate(known, merge=[[1, 2]])
    traces, trains = day(SIZES, 100)
    result = find(traces, units=merged)
    assert agreement(result, 1, np.sort(np.r_[trains[1], trains[2]])) > 0.95
    for each in (merged, result):
        assert each.quality.single.tolist() == [True, False, False]
        assert each.quality.false_share[1] == pytest.approx(0.5, abs=0.1)
        assert "two neurons" in each.quality.reason[1]


@BOTH
def test_settings_are_inherited_and_one_that_is_given_wins(find):
    traces = day(SIZES, 0, 10)[0]
    given = {"band": (300, 4000), "polarity": "negative", "mains": "off", "radius": 50}
    earlier = sort(traces, groups=GROUPS, refractory_period=0.002, **given)
    names = [*given, "refractory_period"]
    result = find(traces, units=earlier)
    assert [result.settings[name] for name in names] == [earlier.settings[name] for name in names]
    assert result.quality.refractory_period.tolist() == [0.002] * 3

    defaults = {"polarity": "both", "mains": "auto", "radius": 100, "refractory_period": None}
    result = find(traces, units=earlier, **defaults)
    assert {name: result.settings[name] for name in defaults} == defaults
    for other in ({"band": "auto"}, {"band": (300, 3000)}, {"reference": "median"}):
        refused = pytest.raises(SpikeGPDError, match=f"same {next(iter(other))}")
        with refused, warnings.catch_warnings(action="ignore"):  # of a median of few channels
            find(traces, units=earlier, **other)


def test_a_known_unit_is_timed_on_the_same_lobe():
    """By itself, the second recording would time it on the later lobe."""
    samples = train(16, 8)
    days = [
        planted(16, (samples, lobes((-1, 0, 0.15), (-later, 0.6, 0.15)), SIZES[0])).traces
        for later in (0.95, 1.05)
    ]
    earlier = sort(days[0], groups=GROUPS)
    assert near(samples + 9, sort(days[1], groups=GROUPS).sample_index, 1).mean() > 0.95
    for result in (earlier, sort(days[1], units=earlier)):
        assert near(samples, result.sample_index, 1).mean() > 0.95


def test_known_units_are_found_on_some_of_their_channels_in_another_order(known):
    traces, trains = day(SIZES, 110)
    with pytest.warns(SpikeGPDWarning) as said:
        result = spikegpd.sort(traces, sampling_rate=RATE, channels=[2, 1, 0], units=known)
    assert any("Unit 2 was not looked for" in str(each.message) for each in said)
    assert_found(result, {0: trains[0], 1: trains[1]})
    assert result.quality.n_spikes[2] == 0
