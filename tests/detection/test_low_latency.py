import numpy as np
import pytest
from helpers import RATE, assert_same, detect, f1, stream, tetrode
from hypothesis import given, settings
from hypothesis import strategies as st

import spikegpd
from spikegpd.results import concatenate
from spikegpd.simulator import simulate


@pytest.mark.parametrize(
    ("rate", "first_chunk"), [(15_000, 15), (15_000, 14), (30_000, 1), (24_414, 7)]
)
def test_each_spike_comes_within_5_ms(rate, first_chunk):
    truth = simulate(7, sampling_rate=rate, amplitudes=(8, 10, 12, 15), firing_rate=15)
    detector, parts, delays = spikegpd.StreamingDetector(rate, 4, low_latency=True), [], []
    now = 0
    for chunk in np.split(truth.traces, np.arange(first_chunk, len(truth.traces), rate // 1000)):
        now += len(chunk)
        parts.append(detector.push(chunk))
        if now > 3.5 * rate:
            assert detector.calibrated
            delays += (now - parts[-1].sample_index).tolist()
    assert len(delays) > 100
    assert max(delays) <= 0.005 * rate
    spikes = concatenate([*parts, detector.flush()])
    assert f1(spikes, truth, rate) > f1(detect(truth.traces, rate), truth, rate) - 0.02
    assert (np.diff(spikes.sample_index) >= 0).all()


@settings(max_examples=6)
@given(
    cuts=st.lists(st.integers(0, 70_001), max_size=8),
    length=st.sampled_from([70_001, 20_000]),
    options=st.sampled_from(
        [{}, {"waveforms": True}, {"baseline": (0, 1)}, {"refit_interval": 0.25}]
    ),
)
def test_any_chunking_gives_the_same_result(cuts, length, options):
    traces = tetrode().traces[:length]
    whole = detect(traces, low_latency=True, **options)
    assert_same(stream(traces, cuts, low_latency=True, **options), whole, skip=["source"])
    assert f1(whole, tetrode().sample_index[tetrode().sample_index < length]) > 0.9


def test_damage_is_no_spike_at_low_latency():
    truth, detector = tetrode(), spikegpd.StreamingDetector(RATE, 4, low_latency=True)
    traces = truth.traces.astype(float)
    for at in range(60_000, 120_000, 7001):
        traces[at : at + 75] = 32767
        traces[at + 3000 :] += 4000
    traces[130_000:140_000, 2] = np.nan
    with pytest.warns(spikegpd.SpikeGPDWarning):
        parts = [
            detector.push(traces[:150_000]),
            detector.push(traces[152_000:], 152_000),
            detector.flush(),
        ]
    found = concatenate(parts).sample_index
    assert (np.abs(found[:, None] - truth.sample_index).min(axis=1) > 18).sum() <= 6
    assert f1(found, truth) > 0.95
