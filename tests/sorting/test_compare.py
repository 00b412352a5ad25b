"""Pairing the units of two results, against the neurons that were planted."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import detect, locust_trial, near, planted, sort, spike, train

from spikegpd import SpikeGPDError, SpikeGPDWarning, compare, curate

pytestmark = pytest.mark.filterwarnings("error::spikegpd.SpikeGPDWarning")
SIZES = np.array([[16, 8, 4, 2], [3, 13, 7, 2], [2, 3, 6, 11]], float)


def day(sizes, seed, change=lambda traces: traces, **settings):
    """A result, and the unit of each neuron."""
    trains = [train(16, 8, seed + k) for k in range(len(sizes))]
    neurons = [(samples, spike(), own) for samples, own in zip(trains, sizes, strict=True)]
    result = sort(change(planted(16, *neurons).traces), groups=[range(4)], **settings)
    found = [result.unit[near(result.sample_index, samples, 3)] for samples in trains]
    return result, [int(np.bincount(units[units >= 0]).argmax()) for units in found]


def pairs(table):
    return set(map(tuple, table[["first", "second"]].to_numpy().tolist()))


@pytest.fixture(scope="module")
def monday():
    return day(SIZES, 0)


@pytest.mark.parametrize("gain", [1, 2.5])
def test_units_that_stay_are_paired_and_the_rest_are_lost_or_new(monday, gain):
    first, a = monday
    second, b = day([0.85 * SIZES[0], SIZES[1], [2, 3, 18, 8]], 10, lambda traces: gain * traces)
    table = compare(first, second)
    assert pairs(table) == {(a[0], b[0]), (a[1], b[1]), (a[2], -1), (-1, b[2])}
    assert table.status.tolist() == ["paired", "paired", "lost", "new"]
    assert table.size_ratio[:2].tolist() == pytest.approx([0.85, 1], abs=0.04)
    assert table.both_single.tolist() == [True, True, False, False]
    assert pairs(compare(second, first)) == {pair[::-1] for pair in pairs(table)}


def test_a_unit_between_two_candidates_is_paired_with_neither(monday):
    first, a = monday
    second, _ = day([[16, 11, 4, 2], [16, 5, 4, 2], SIZES[1], SIZES[2]], 20)
    row = compare(first, second).set_index("first").loc[a[0]]
    assert row.second == -1 and row.runner_up < 1 and "not clearly enough" in row.reason


def test_a_small_unit_is_paired_beside_a_large_and_busy_one():
    """The large neuron's spikes blur the small one's plain mean."""

    def beside(seed):
        small = train(16, 4, seed), spike(), [9, 4, 0, 0]
        large = train(16, 40, seed + 1), spike(), [0, 10, 90, 70]
        return sort(planted(16, small, large).traces, groups=[range(4)])

    table = compare(beside(60), beside(70))
    assert pairs(table) == {(0, 0), (1, 1)}
    assert table.distance.max() < 0.5


def test_swapped_wires_pair_nothing(monday):
    second, _ = day(SIZES, 30, lambda traces: traces[:, [1, 0, 2, 3]])
    with pytest.warns(SpikeGPDWarning, match="wires 0, 1 are swapped"):
        assert set(compare(monday[0], second).status) == {"lost", "new"}


def test_channels_are_known_by_name_and_retired_units_are_left_out(monday):
    first, a = monday
    second, b = day(SIZES, 40, channels=[3, 1, 0, 2])
    table = compare(curate(first, discard=[a[1]]), second)
    assert pairs(table) == {(a[0], b[0]), (a[2], b[2]), (-1, b[1])}


def test_results_that_cannot_be_compared_are_refused(monday):
    first = monday[0]
    others = {
        "one rate": replace(first, sampling_rate=20_000),
        "same channels": replace(first, channel_names=("a", "b", "c", "d")),
        "different bands": replace(first, settings=first.settings | {"sorting_band": [300, 3000]}),
        "Sort the recording first": detect(planted(2, (train(2, 8), spike(), SIZES[0])).traces),
    }
    for message, other in others.items():
        with pytest.raises(SpikeGPDError, match=message):
            compare(first, other)


def test_results_that_chose_different_bands_are_compared_with_a_warning(monday):
    first = monday[0]
    slow = replace(
        first, settings=first.settings | {"band": [100, 900], "sorting_band": [100, 5500]}
    )
    with pytest.warns(SpikeGPDWarning, match="chose different bands.*--band usual"):
        assert len(compare(first, slow)) == first.n_units


def test_a_result_without_units_and_files_of_earlier_formats(monday):
    empty = sort(planted(4, (train(4, 8), spike(), [0] * 4)).traces)
    assert compare(monday[0], empty).status.tolist() == ["lost"] * 3
    assert list(compare(empty, empty)) == list(compare(empty, monday[0]))
    for name in ("format-1.h5", "format-2.h5"):
        path = Path(__file__).parents[1] / "released" / name
        assert pairs(compare(path, path)) == {(0, 0), (1, 1)}


def test_the_halves_of_a_real_trial_pair_as_the_whole_trial_says(data):
    traces = locust_trial(data)
    whole, half = sort(traces), len(traces) // 2
    halves = sort(traces[:half]), sort(traces[half:])

    def in_whole(side, unit):
        samples = halves[side].sample_index[halves[side].unit == unit] + side * half
        return np.bincount(1 + whole.unit[near(whole.sample_index, samples, 3)]).argmax()

    table = compare(*halves).query("status == 'paired'")
    assert table.both_single.sum() >= 4
    for row in table[halves[0].quality.single[table["first"]]].itertuples():
        assert in_whole(0, row.first) == in_whole(1, row.second)


def test_the_command(monday, command):
    monday[0].save("monday.h5")
    day(SIZES[:2], 50)[0].save("tuesday.h5")
    status, out, _ = command("compare", "monday.h5", "tuesday.h5", "-o", "pairs.csv")
    assert status == 0 and "2 pairs, 1 lost, 0 new" in out
    pd.testing.assert_frame_equal(pd.read_csv("pairs.csv"), compare("monday.h5", "tuesday.h5"))
    assert "already exists" in command("compare", "monday.h5", "tuesday.h5", "-o", "pairs.csv")[2]
    assert ".csv" in command("compare", "monday.h5", "tuesday.h5", "-o", "monday.h5")[2]
    assert "no file" in command("compare", "monday.h5", "absent.h5")[2]
    assert command("compare", "monday.h5", "tuesday.h5", "--report")[0] == 0
    page = Path("monday-tuesday.html").read_text("utf-8")
    for row in pd.read_csv("pairs.csv").itertuples():
        assert (
            f"Unit {row.first} is {'lost' if row.second < 0 else f'now unit {row.second}'}" in page
        )
    assert page.count("<img") == 3
    assert "exists" in command("compare", "monday.h5", "tuesday.h5", "-o", "monday-tuesday.html")[2]
