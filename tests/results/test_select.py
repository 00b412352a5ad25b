"""A part of a result saves, exports and gives right rates."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE, assert_same, detect, sort, tetrode
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import spikegpd
from spikegpd import SpikeGPDError, export

TRIALS = np.split(tetrode(24).traces, 2)


@cache
def whole():
    """Two trials of 12 s, which both start at 0."""
    return sort(TRIALS, stack="segments", onsets=[[2, 6, 10]], blank=[(3, 3.5)])


@given(st.sets(st.integers(-1, 3), min_size=1), st.floats(0, 5), st.floats(5.1, 13), st.booleans())
def test_spikes_and_rates_are_those_counted_directly(units, start, stop, one_segment):
    result, segments = whole(), [1] if one_segment else [0, 1]
    part = result.select(units=list(units), start=start, stop=stop, segments=segments)
    kept = np.isin(result.unit, list(units)) & np.isin(result.segment, segments)
    kept &= (result.time >= start) & (result.time < stop)
    for name in ("time", "unit", "segment", "features"):
        assert_array_equal(getattr(part, name), getattr(result, name)[kept])
    seconds = len(segments) * (min(stop, 12) - start - np.clip(3.5 - start, 0, 0.5))
    assert_allclose(part.observed_time.sum(axis=0), seconds, atol=4 / RATE)
    table = part.quality.to_dataframe()
    assert table.unit.tolist() == sorted(units - {-1})
    assert_allclose(table.rate, [np.sum(part.unit == u) / seconds for u in table.unit], rtol=5e-3)
    assert part.events.onset.tolist() == [t for t in (2, 6, 10) if start <= t < stop] * len(
        segments
    )


def test_selecting_twice_is_selecting_once():
    twice = whole().select(start=1, stop=9, units=[0, 1, 2]).select(start=4, units=[2], segments=0)
    once = whole().select(start=4, stop=9, units=2, segments="0")
    assert_same(twice, once, skip=("model", "thresholds"))
    assert_allclose(twice.thresholds.expected_false, once.thresholds.expected_false, rtol=1e-5)


def test_channels_of_an_unsorted_result():
    spikes = detect(tetrode().traces, false_discovery_rate=0.1)
    part = spikes.select(channels=[1, 3], stop=6)
    assert_array_equal(part.time, spikes.time[(spikes.channel % 2 == 1) & (spikes.time < 6)])
    assert_allclose(part.observed_time, [[0, 6, 0, 6]])
    expected = spikes.thresholds.expected_false[spikes.thresholds.stop <= 6 * RATE][:, 1::2]
    assert part.thresholds.expected_false.sum() == pytest.approx(expected.sum())
    assert [
        train.annotations["channel_name"] for train in export.to_neo(part).segments[0].spiketrains
    ] == ["1", "3"]


def test_a_part_saves_exports_and_reports(tmp_path):
    part = whole().select(units=[0, 2], segments=[1], start=5, stop=11)
    counts = [np.sum(part.unit == u) for u in (0, 2)]
    assert "2 units (2 single)" in repr(part) and "6 s in 1 segment" in repr(part)
    assert_same(spikegpd.load(part.save(tmp_path / "a.h5")), part)
    assert len(part.save(tmp_path / "a.csv").read_text().splitlines()) == len(part) + 1
    trains = export.to_neo(part).segments[1].spiketrains
    assert [(len(t), float(t.t_start), float(t.t_stop)) for t in trains] == [
        (n, 5, 11) for n in counts
    ]
    group, events = export.to_pynapple(part)
    assert_allclose(group.rates, np.divide(counts, 6))
    assert len(events) == 2 and events.end.max() <= group.time_support.end.max()
    assert export.to_spikeinterface_sorting(part).count_num_spikes_per_unit() == {
        0: counts[0],
        2: counts[1],
    }
    export.to_phy(part, tmp_path / "phy", recording=TRIALS)
    assert set(np.load(tmp_path / "phy/spike_clusters.npy")) == {0, 2}
    assert spikegpd.responses(part, baseline=(-1, 0)).trials.tolist() == [2, 2]
    page = spikegpd.report.write_report(part, tmp_path / "a.html").read_text(encoding="utf-8")
    assert "not selected" in page


def test_a_part_is_curated_and_serves_as_known_units():
    curated = spikegpd.curate(whole(), labels={0: "good"}, discard=[1])
    part = curated.select(units=[0, 2, 3], stop=10)
    merged = spikegpd.curate(part, merge=[2, 3])
    assert merged.unit_ids.tolist() == [0, 2] and merged.quality.label[0] == "good"
    assert_array_equal(merged.automatic.unit, part.unit)
    again = sort(tetrode(24).traces, units=whole().select(units=[0, 2]))
    assert again.unit_ids.tolist() == [0, 2] and set(again.unit) == {-1, 0, 2}
    assert_allclose(again.quality.n_spikes[[0, 2]], whole().quality.n_spikes[[0, 2]], rtol=0.1)


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_file_can_be_selected(version, tmp_path):
    result = spikegpd.load(Path(__file__).parents[1] / f"released/format-{version}.h5")
    part = result.select(units=[0], start=float(np.median(result.time)))
    assert 0 < len(spikegpd.load(part.save(tmp_path / "a.h5"))) < result.quality.n_spikes[0]


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ({"units": [9]}, "no unit 9. The units are: 0, 1, 2, 3"),
        ({"units": []}, "units"),
        ({"units": np.array([True, False, True, False])}, "units"),
        ({"channels": ["x"]}, "no channel 'x'"),
        ({"segments": [2]}, "no segment '2'"),
        ({"start": 12}, "run from 0 to 12 s"),
        ({"start": 3, "stop": 2}, "later stop"),
    ],
)
def test_mistakes_are_named(choice, words):
    with pytest.raises(SpikeGPDError, match=words):
        whole().select(**choice)


def test_spikes_without_units_refuse_units():
    with pytest.raises(SpikeGPDError, match="no units"):
        detect(tetrode().traces).select(units=[0])
