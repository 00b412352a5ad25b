from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spikegpd
from spikegpd.export import to_neo, to_pynapple, to_spikeinterface_peaks, to_spikeinterface_sorting


def test_neo(result, trains):
    from neo.test.tools import assert_neo_object_is_compliant

    block = to_neo(result)
    assert_neo_object_is_compliant(block)
    assert [segment.name for segment in block.segments] == list(result.segment_names)
    for s, segment in enumerate(block.segments):
        for train, own in zip(segment.spiketrains, trains, strict=True):
            assert_array_equal(train.magnitude, result.time[own & (result.segment == s)])
            assert float(train.sampling_rate) == result.sampling_rate
            assert float(train.t_start) == result.segment_starts[s]


def test_peaks(result):
    pipeline = pytest.importorskip("spikeinterface.core.node_pipeline")
    peaks = to_spikeinterface_peaks(result)
    assert peaks.dtype == pipeline.base_peak_dtype
    columns = result.sample_index, result.channel, result.amplitude, result.segment
    assert peaks.tolist() == list(zip(*columns, strict=True))


def test_sorting(result, trains):
    pytest.importorskip("spikeinterface")
    sorting = to_spikeinterface_sorting(result)
    assert sorting.sampling_frequency == result.sampling_rate
    assert sorting.get_num_segments() == len(result.segment_names)
    assert sorting.get_num_units() == len(trains)
    for s in range(len(result.segment_names)):
        for k, own in enumerate(trains):
            expected = result.sample_index[own & (result.segment == s)]
            assert_array_equal(sorting.get_unit_spike_train(k, segment_index=s), expected)


@pytest.fixture
def curated(results):
    """With a retired unit, events, and a last segment that has no spikes."""
    events = {"segment": [0, 0, 1], "onset": [1, 3, 2], "duration": 0.5, "stimulus": list("aba")}
    result = replace(results["silent unit"], segment_starts=np.array([10.0, 50.0]))
    return spikegpd.curate(result.with_events(events), merge=[[0, 1]], labels={2: "good"})


def test_spikeinterface_keeps_the_clock_and_the_segments(curated):
    pytest.importorskip("spikeinterface")
    sorting = to_spikeinterface_sorting(curated)
    for copy in (sorting, sorting.clone()):
        assert copy.get_num_segments() == 2
        assert_array_equal(copy.unit_ids, curated.unit_ids)
        times = copy.get_unit_spike_train(2, segment_index=0, return_times=True)
        assert_allclose(times, curated.time[curated.unit == 2])
    assert sorting.get_unit_property(2, "label") == "good"


def test_neo_gets_the_events(curated):
    first, second = to_neo(curated).segments
    assert [train.annotations["unit_id"] for train in first.spiketrains] == list(curated.unit_ids)
    assert first.events[0].magnitude.tolist() == [11, 13]
    assert first.events[0].labels.tolist() == ["a", "b"]
    assert second.epochs[0].magnitude.tolist() == [52]
    assert second.epochs[0].durations.magnitude.tolist() == [0.5]


def test_pynapple_has_every_spike(result, trains):
    pytest.importorskip("pynapple")
    units, events = to_pynapple(result)
    assert [len(units[k]) for k in units] == [own.sum() for own in trains]
    assert not len(events)


def test_pynapple_counts_the_spikes_of_a_stimulus(curated):
    pytest.importorskip("pynapple")
    units, events = to_pynapple(curated)
    assert list(units) == list(curated.unit_ids)
    assert list(events.stimulus) == ["a", "b", "a"]
    time = curated.time[curated.unit == 0]
    assert len(units[0].restrict(events[events.stimulus == "b"])) == sum(abs(time - 13.25) <= 0.25)
    assert units.time_support.tot_length() == pytest.approx(12)


def test_pynapple_is_told_of_events_that_overlap(curated):
    pytest.importorskip("pynapple")
    overlapping = curated.with_events({"segment": 0, "onset": [1, 2], "duration": 3})
    with pytest.warns(spikegpd.SpikeGPDWarning, match="overlap"):
        events = to_pynapple(overlapping).events
    assert_allclose(events.values, [[11, 12], [12, 15]], atol=1e-5)
