import numpy as np
import pytest
from helpers import RATE, assert_same, detect, locust_trial, tetrode
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import spikegpd
from spikegpd import SpikeGPDError
from spikegpd.detection import replay
from spikegpd.results import of_spikes, read

pytest.importorskip("bokeh")
from spikegpd.viewer._envelope import Envelope
from spikegpd.viewer._history import History


@given(start=st.integers(0, 9999), length=st.integers(1, 150_000))
def test_the_envelope_has_each_columns_extremes(start, length):
    traces = tetrode().traces
    envelope = Envelope(lambda a, b: traces[a:b], start, start + length, 4, stored=384)
    envelope.read_for(0)
    assert envelope.counts.sum() < 3000
    envelope.read_for(np.inf)
    columns = np.split(traces[start : start + length], envelope.edges[1:-1] - start)
    assert_array_equal(envelope.low, [column.min(axis=0) for column in columns])
    assert_array_equal(envelope.high, [column.max(axis=0) for column in columns])
    assert envelope.share == 1 and envelope.counts.sum() == length


@pytest.mark.parametrize("rate", [None, 0.02, 0.2])
@pytest.mark.parametrize("tetrodes", [1, 10])
def test_the_slider_foretells_a_rerun(rate, tetrodes):
    traces = np.hstack([np.roll(tetrode(30).traces, 999 * k, axis=0) for k in range(tetrodes)])
    groups = np.arange(4 * tetrodes).reshape(-1, 4).tolist()
    result, rerun = (detect(traces, groups=groups, false_discovery_rate=r) for r in (None, rate))
    recording = spikegpd.open_recording(traces, sampling_rate=RATE)
    for window in (0, len(result.thresholds) - 2):
        again = replay(result, recording, window, 1)
        assert_allclose(again.at(rate).thresholds, rerun.thresholds.value[window, 1], rtol=0.05)


def test_the_sliders_count_is_near_a_reruns_on_a_busy_channel(data):
    recording = spikegpd.open_recording(locust_trial(data), sampling_rate=RATE)
    again = replay(spikegpd.detect(recording), recording, 7, 0)
    for rate in (0.02, 0.1):
        rerun = spikegpd.detect(recording, false_discovery_rate=rate)
        within = (rerun.sample_index >= again.start) & (rerun.sample_index < again.stop)
        count = np.sum(within & (rerun.channel == 0))
        assert len(again.at(rate).samples) == pytest.approx(count, rel=0.1)


def test_a_mapped_result_is_the_loaded_one(saved, monkeypatch):
    monkeypatch.setattr("spikegpd.results._mapped.MAPPED_BYTES", 100)
    monkeypatch.setattr("spikegpd.results._mapped.SPAN_BYTES", 500)
    mapped, loaded = read(saved, "", mapped=True), spikegpd.load(saved)
    rows = np.arange(0, len(loaded), 7)
    assert_same(of_spikes(mapped, rows), of_spikes(loaded, rows))
    assert_same(*(spikegpd.curate(own, split={0: range(40)}) for own in (mapped, loaded)))


def test_a_log_cut_anywhere_gives_its_whole_steps(units, saved):
    history, states = History(units, saved, None), [units.unit]
    steps = [{"merge": [[0, 1]]}, -1, {"discard": [2]}, {"split": {0: [1, 2]}}, -1, 1]
    for step in steps:
        history.do(step) if isinstance(step, dict) else history.move(step)
        states.append(history.result.unit)
    with pytest.raises(SpikeGPDError, match="Another viewer"):
        History(units, saved, None)
    history.close()
    log, content = history.log_path, history.log_path.read_bytes()
    for size in [*range(0, len(content), 9), len(content)]:
        log.write_bytes(content[:size])
        restored = History(units, saved, None)
        assert_array_equal(restored.result.unit, states[content[:size].count(b"\n")])
        restored.close()
    log.write_text('[0, {"curation": "elsewhere"}]\n')
    with pytest.raises(SpikeGPDError, match="damaged"):
        History(units, saved, None)


def test_undo_reaches_back_beyond_the_results_that_are_kept(units, saved):
    history = History(units, saved, None)
    for n in range(8):
        history.do({"labels": {0: str(n)}})
    for n in reversed(range(7)):
        history.move(-1)
        assert history.result.quality.label[0] == str(n)
    history.close()
