import logging
import re
import subprocess
import sys
from pathlib import Path

import neo
import numpy as np
import pytest
import quantities as pq
from compliance import check_recording, samples
from helpers import RATE, detect, tetrode
from numpy.testing import assert_allclose, assert_array_equal

import spikegpd
from spikegpd import SpikeGPDError, SpikeGPDWarning, open_recording


def signal(x, rate=15, units="uV", start=1810, **more):
    return neo.AnalogSignal(x, units, sampling_rate=rate * pq.kHz, t_start=start * pq.ms, **more)


def segment(*signals, name=None):
    made = neo.Segment(name=name)
    made.analogsignals.extend(signals)
    return made


def test_a_signal():
    x = samples()
    source = signal(x, array_annotations={"channel_names": list("abcd")})
    recording = open_recording(source)
    check_recording(recording, [x], sampling_rate=RATE)
    assert (recording.channel_names, recording.channel_units) == (tuple("abcd"), ("uV",) * 4)
    assert_allclose(recording.segment_starts, [1.81])
    assert np.shares_memory(recording.read_raw(0, 9, 0), source)
    raw = open_recording(signal(x, units=pq.CompoundUnit("0.195*uV")))
    check_recording(raw, [x * 0.195], sampling_rate=RATE)
    assert raw.channel_units == ("uV",) * 4


def test_a_segment_of_mixed_rates(caplog):
    x = samples()
    source = segment(
        signal(x[:500], 1.5, name="lfp"),
        signal(x[:, :3], name="wide"),
        signal(x[:, 3], units="mV", name="wire"),
        signal(x[:, 0], name="sync"),
    )
    with caplog.at_level(logging.INFO, "spikegpd"):
        recording = open_recording(source)
    assert re.search("'wide'.*'wire'.*another: 'lfp'.*'sync'", caplog.text)
    check_recording(recording, [x], sampling_rate=RATE)
    assert recording.channel_names == ("0", "1", "2", "wire")
    assert recording.channel_units == ("uV", "uV", "uV", "mV")
    for stream in ("lfp", 0):
        check_recording(open_recording(source, stream=stream), [x[:500]], sampling_rate=1500)
    with pytest.raises(SpikeGPDError, match="no signal 'ap'.*'lfp'"):
        open_recording(source, stream="ap")


def test_a_block():
    x, block = samples(), neo.Block()
    block.segments.extend(
        [segment(signal(x), name="a"), segment(), segment(signal(x[:99], start=9000), name="b")]
    )
    with pytest.warns(SpikeGPDWarning, match="no AnalogSignal: 1"):
        recording = open_recording(block)
    check_recording(recording, [x, x[:99]], sampling_rate=RATE)
    assert recording.segment_names == ("a", "b")
    assert_allclose(recording.segment_starts, [1.81, 9])


def test_lists_of_signals():
    x = samples()
    source = segment(signal(x[:, :2]), signal(x[:, 2:]))
    check_recording(open_recording(source.analogsignals, stack="channels"), [x], sampling_rate=RATE)


def test_a_lazy_block_stays_lazy(raw_file, monkeypatch):
    io = neo.io.RawBinarySignalIO(
        raw_file, dtype="int16", sampling_rate=RATE, nb_channel=4, signal_gain=0.5
    )
    block, x = io.read_block(lazy=True), tetrode().traces
    read, lengths = io.get_analogsignal_chunk, []
    monkeypatch.setattr(
        io,
        "get_analogsignal_chunk",
        lambda **k: lengths.append(k["i_stop"] - k["i_start"]) or read(**k),
    )
    recording = open_recording(block)
    recording.read(100, 200)
    assert sum(lengths) == 100
    check_recording(recording, [x * 0.5], sampling_rate=RATE)
    proxy = block.segments[0].analogsignals[0]
    assert_array_equal(spikegpd.detect(proxy).sample_index, detect(x * 0.5).sample_index)


def test_a_real_lazy_block(data):
    io = neo.io.AxonIO(data / "formats/abf/cricket_July19_10.abf")
    whole = io.read_block().segments[0].analogsignals
    recording = open_recording(io.read_block(lazy=True))
    check_recording(recording, [np.hstack([s.magnitude for s in whole])], sampling_rate=10_000)


def test_detection_keeps_the_clock():
    x = tetrode().traces
    assert_allclose(spikegpd.detect(segment(signal(x))).time, detect(x).time + 1.81)


@pytest.mark.parametrize(
    ("source", "settings", "text"),
    [
        (neo.Block(), {}, "holds no AnalogSignal"),
        (neo.SpikeTrain([1] * pq.s, 2 * pq.s), {}, "not an evenly sampled"),
        (signal(samples()), {"sampling_rate": 10}, "sampled at 15000 Hz"),
        (signal(samples()), {"dataset": "a"}, "cannot apply to a neo AnalogSignal"),
        (signal(samples(9000).T), {}, "looks transposed"),
    ],
)
def test_neo_faults(source, settings, text):
    with pytest.raises(SpikeGPDError, match=text):
        open_recording(source, **settings)


def test_spikeinterface():
    si = pytest.importorskip("spikeinterface.core")
    parts, places = [samples(), samples(99)], [[0, 0], [0, 20], [200, 0], [200, 20]]
    source = si.NumpyRecording(parts, RATE, t_starts=[1.81, 9], channel_ids=list("abcd"))
    assert open_recording(source).channel_units == ("a.u.",) * 4
    source.set_channel_gains([0.5, 1, -2, 4])
    source.set_channel_offsets(-3)
    source.set_dummy_probe_from_locations(np.array(places))
    source.set_channel_groups([0, 0, 1, 1])
    recording = open_recording(source)
    check_recording(recording, [x * [0.5, 1, -2, 4] - 3 for x in parts], sampling_rate=RATE)
    assert (recording.channel_names, recording.channel_units) == (tuple("abcd"), ("uV",) * 4)
    assert recording.segment_starts.tolist() == [1.81, 9]
    assert recording.positions.tolist() == places
    assert recording.channel_groups == ("0", "0", "1", "1")


def test_spikeinterface_through_detect():
    si = pytest.importorskip("spikeinterface.core")
    x = tetrode().traces
    source = si.NumpyRecording([x], RATE, t_starts=[2.0])
    assert_allclose(spikegpd.detect(source).time, detect(x).time + 2)
    source.set_times(np.arange(len(x)) / RATE + (np.arange(len(x)) > 99))
    with pytest.warns(SpikeGPDWarning, match="departs from the sampling rate by 1 s"):
        open_recording(source)
    endless = si.generate_recording(num_channels=4, durations=[1e6], seed=0)
    assert open_recording(endless).read(10**10, 10**10 + 5).shape == (5, 4)


def test_no_library_is_imported_for_other_sources(raw_file):
    code = (
        "import sys, spikegpd\n"
        "spikegpd.open_recording(sys.argv[1], sampling_rate=1, n_channels=4, dtype='int16')\n"
        "spikegpd.open_recording([[1, 2]], sampling_rate=1)\n"
        "assert not {'neo', 'spikeinterface', 'probeinterface', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, raw_file], check=True)


def test_the_reader_in_the_docs():
    page = (Path(__file__).parents[3] / "docs/formats.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"## Your own reader.*?```python\n(.*?)```", page, re.S)[1], names)
    recording = open_recording(names["recording"], segments=0)
    check_recording(recording, [names["counts"].T * 0.195], sampling_rate=20_000)
    assert len(names["spikes"].time) >= 20
