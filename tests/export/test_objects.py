import pytest
from numpy.testing import assert_array_equal

from spikegpd.export import to_neo, to_spikeinterface_peaks, to_spikeinterface_sorting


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
