import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE, assert_same, f1, locust_trial, sort, tetrode
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import spikegpd
from spikegpd import SpikeGPDError, SpikeGPDWarning, curate, suggest_merges
from spikegpd.results import concatenate

pytestmark = pytest.mark.filterwarnings("error::spikegpd.SpikeGPDWarning")


def rows(result, unit):
    return set(np.flatnonzero(result.unit == unit).tolist())


def halves(result, unit):
    return {unit: np.arange(0, len(rows(result, unit)), 2)}


def cosine(a, b):
    return np.sum(a * b) / np.linalg.norm(a) / np.linalg.norm(b)


@given(data=st.data())
def test_no_sequence_of_steps_loses_a_spike_or_counts_one_twice(units, tmp_path_factory, data):
    result, expected = units, {u: rows(units, u) for u in range(4)}
    for step in data.draw(st.lists(st.sampled_from("msdlf"), max_size=7)):
        if not expected:
            break
        unit, other = (data.draw(st.sampled_from(sorted(expected))) for _ in range(2))
        own = sorted(expected[unit])
        if step == "m" and unit != other:
            result = curate(result, merge=[[unit, other]])
            expected[min(unit, other)] = expected.pop(unit) | expected.pop(other)
        elif step == "s" and len(own) > 1:
            stride = data.draw(st.integers(2, 2 * len(own)))
            expected[result.n_units] = set(own[::stride])
            expected[unit] -= set(own[::stride])
            result = curate(result, split={unit: range(0, len(own), stride)})
        elif step == "d":
            result = curate(result, discard=[unit])
            del expected[unit]
        elif step == "l":
            result = curate(result, labels={unit: "=é"})
            assert result.quality.label[unit] == "=é"
        elif step == "f":
            saved = spikegpd.load(result.save(tmp_path_factory.mktemp("steps") / "a.h5"))
            assert_same(saved, result)
            result = saved
        assert {u: rows(result, u) for u in result.unit_ids} == expected
        assert len(rows(result, -1)) + sum(map(len, expected.values())) == len(units)
        counts = [len(expected.get(u, ())) for u in range(result.n_units)]
        assert result.quality.n_spikes.tolist() == counts
        assert np.isfinite(result.templates).all()
    assert_array_equal(result.sample_index, units.sample_index)
    assert_same(result.automatic, units)


def test_templates_and_verdicts_follow_the_spikes(units):
    merged = curate(units, merge=[[3, 1]])
    mean = np.average(units.templates[[1, 3]], 0, units.quality.n_spikes[[1, 3]])
    assert_allclose(merged.templates[1], mean, atol=1e-3)
    assert not merged.templates[3].any()
    assert merged.quality.single.tolist() == [True, False, True, False]
    assert merged.curation == ({"step": "merge", "units": [1, 3]},)
    undone = curate(merged, split={1: units.unit[merged.unit == 1] == 3})
    assert_allclose(undone.templates[[1, 4]], units.templates[[1, 3]], atol=1e-3)
    assert undone.quality.single[[1, 4]].all()
    table = spikegpd.responses(undone.with_events({"onset": [4, 8, 12, 16, 20, 24]}))
    assert table.unit.tolist() == [0, 1, 2, 4]


def test_the_halves_of_one_neuron_are_suggested_and_nothing_else(units):
    assert suggest_merges(units).empty
    halved = curate(units, split=halves(units, 2))
    assert not halved.quality.single[[2, 4]].any()
    (pair,) = suggest_merges(halved).itertuples()
    assert (pair.unit, pair.other, pair.close_pairs) == (2, 4, 0)
    assert pair.similarity > 0.98 and "one shape" in pair.reason
    assert curate(halved, merge=[2, 4]).quality.single[2]


def test_a_unit_that_fires_throughout_takes_over_from_no_other(units):
    pairs = suggest_merges(curate(units, split={2: range(30)}))
    assert pairs[["unit", "other"]].to_numpy().tolist() == [[2, 4]]
    assert "takes over" in pairs.reason[0]


@pytest.mark.parametrize("live", [False, True])
def test_a_curated_result_serves_as_units(units, tmp_path, live):
    path = curate(units, merge=[[0, 2]], discard=[1], labels={3: "good"}).save(tmp_path / "c.h5")
    traces = tetrode(30).traces
    if live:
        sorter = spikegpd.StreamingSorter(units=path)
        again = concatenate([sorter.push(traces), sorter.flush()])
    else:
        again = sort(traces, units=path)
    assert again.unit_ids.tolist() == [0, 3] and again.quality.label[3] == "good"
    for unit, origins in {0: [0, 2], 3: [3]}.items():
        expected = units.sample_index[np.isin(units.unit, origins)]
        assert f1(again.sample_index[again.unit == unit], expected) > 0.98


def test_a_split_by_size_is_found_again(units, tmp_path):
    sizes = np.abs(units.amplitude[units.unit == 0])
    path = curate(units, split={0: sizes > np.median(sizes)}).save(tmp_path / "c.h5")
    again = sort(tetrode(30).traces, units=path)
    both = again.sample_index[np.isin(again.unit, [0, 4])]
    assert f1(both, units.sample_index[units.unit == 0]) > 0.98
    small, large = (np.abs(again.amplitude[again.unit == u]).mean() for u in (0, 4))
    assert large > small


def test_a_moved_recording(units, tmp_path):
    lost = replace(units, source=units.source | {"paths": [str(tmp_path / "gone.raw")]})
    assert not curate(lost, merge=[[0, 1]], discard=[2]).warnings
    read = curate(units, split=halves(units, 0))
    with pytest.warns(SpikeGPDWarning, match="estimated from.*gone.raw.*--recording"):
        estimated = curate(lost, split=halves(units, 0))
    assert cosine(estimated.templates[4], read.templates[4]) > 0.97
    moved = shutil.copy(units.source["paths"][0], tmp_path / "moved.raw")
    found = curate(lost, split=halves(units, 0), recording=moved)
    assert_array_equal(found.templates, read.templates)


def test_an_edit_in_place_is_taken_as_curation(units, tmp_path):
    edited = spikegpd.load(units.save(tmp_path / "a.h5"))
    edited.unit[edited.unit == 3] = 1
    with pytest.warns(SpikeGPDWarning, match="spikegpd.curate"):
        saved = spikegpd.load(edited.save(tmp_path / "b.h5"))
    assert_array_equal(saved.templates, curate(units, merge=[[1, 3]]).templates)
    assert_array_equal(saved.automatic.unit, units.unit)
    with pytest.warns(SpikeGPDWarning, match="spikegpd.curate"):
        trains = spikegpd.export.to_neo(edited).segments[0].spiketrains
    assert [len(train) for train in trains] == saved.quality.n_spikes[:3].tolist()


def test_format_1_is_curated_as_far_as_it_can_be(tmp_path):
    with pytest.warns(SpikeGPDWarning, match="earlier release"):
        merged = curate(Path(__file__).parents[2] / "released/format-1.h5", merge=[[0, 1]])
    assert merged.unit_ids.tolist() == [0]
    assert spikegpd.load(merged.save(tmp_path / "a.h5")).automatic.unit_ids.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ({"merge": [[0, 9]]}, "no unit 9"),
        ({"merge": [[0]]}, "needs two units"),
        ({"merge": [[0, 1]], "discard": [1]}, "merged or discarded"),
        ({"split": {0: [10**6]}}, "give indexes among them"),
        ({"split": {0: []}}, "takes no spike"),
        ({"labels": {-1: "good"}}, "-1"),
        ({"curation": [0, 1]}, "for each"),
        ({"curation": "absent"}, "There is no absent"),
    ],
)
def test_wrong_steps_are_named(units, steps, message):
    with pytest.raises(SpikeGPDError, match=message):
        curate(units, **steps)


def test_the_command(units, command):
    units.save("units.h5")
    assert command("curate", "units.h5", "--split", "0=0-40,50", "--labels", "1=good")[0] == 0
    assert "0,4" in command("curate", "units-curated.h5")[1].partition("Likely merges")[2]
    curated = spikegpd.load("units-curated.h5")
    assert (curated.quality.n_spikes[4], curated.quality.label[1]) == (42, "good")
    assert "already exists" in command("curate", "units.h5", "--discard", "1")[2]
    assert command("curate", "units.h5", "--discard", "1", "-o", "units.h5", "--overwrite")[0]
    assert command("curate", "units-curated.h5", "--reset", "-o", "reset.h5")[0] == 0
    assert_same(spikegpd.load("reset.h5"), spikegpd.load("units.h5"))
    spikegpd.detect(tetrode().traces, sampling_rate=RATE).save("spikes.h5")
    assert "Sort the recording first" in command("curate", "spikes.h5")[2]


def test_spikes_in_no_unit_can_be_split_off_as_a_unit(units):
    without = curate(units, discard=[2])
    were_its = units.unit[without.unit < 0] == 2
    back = curate(without, split={-1: were_its})
    assert rows(back, 4) == rows(units, 2) and back.quality.single[4]
    assert cosine(back.templates[4], units.templates[2]) > 0.999
    assert not (curate(without, split={-1: np.ones(len(were_its), bool)}).unit < 0).any()
    with pytest.raises(SpikeGPDError, match="no unit -1"):
        curate(without, merge=[[0, -1]])


def test_a_label_changes_nothing_else(units):
    for before in (units, curate(units, merge=[[0, 1]])):
        after = curate(before, labels={2: "good"})
        assert_same(after, before, skip=("quality", "curation", "_automatic"))
        assert_same(after.quality, before.quality, skip=("label",))
        assert_same(after.automatic, units)


def test_spikes_that_matched_nothing_count_as_false_and_the_reason_says_so(data):
    result = sort(locust_trial(data))
    unit = np.where(result.unit < 0, 0, result.unit)
    quality = curate(result, unit, recording=locust_trial(data)).quality
    added = np.mean(result.unit[unit == 0] < 0)
    assert added > 0.12 and "matched no unit" in quality.reason[0]
    assert quality.false_share[0] == pytest.approx(added, abs=0.02)
    assert quality.missed_share[0] < 0.01
