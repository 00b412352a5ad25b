import logging

import pytest
from compliance import check_recording
from neo import rawio

from spikegpd import SpikeGPDError
from spikegpd.readers import open_recording

INTAN = "formats/intan/sampledata_a.rhd"
ABF = "formats/abf/cricket_July19_10.abf"


@pytest.mark.parametrize(
    ("name", "kind", "settings", "stream"),
    [
        (INTAN, "Intan", {}, 0),
        (INTAN, "Intan", {"stream": "RHD2000 auxiliary input channel"}, 1),
        (INTAN, "Intan", {"stream": 1}, 1),
        (ABF, "Axon", {}, 0),
        ("formats/spike2/motor_units.smr", "Spike2", {}, 3),
        ("formats/3brain/biocam_hw3.0_fw1.7.0.12_raw.brw", "Biocam", {}, 0),
        ("formats/blackrock/Test_anonymized.ns3", "Blackrock", {}, 0),
        ("formats/plexon/File_plexon_3.plx", "Plexon", {}, 0),
    ],
)
def test_files_agree_with_neo(data, name, kind, settings, stream):
    reader = getattr(rawio, f"{kind}RawIO")(filename=str(data / name))
    reader.parse_header()
    raw = reader.get_analogsignal_chunk(stream_index=stream)
    values = reader.rescale_signal_raw_to_float(raw, "float64", stream_index=stream)
    recording = open_recording(data / name, **settings)
    rate = reader.get_signal_sampling_rate(stream)
    check_recording(recording, [values], sampling_rate=rate, atol=1e-9)
    assert recording.segment_starts.tolist() == [reader.get_signal_t_start(0, 0, stream)]


def test_names_units_and_the_notice(data, caplog):
    with caplog.at_level(logging.INFO, "spikegpd"):
        assert open_recording(data / INTAN).channel_units == ("uV",) * 64
    assert "Reading the stream 'RHD2000 amplifier channel'" in caplog.text
    recording = open_recording(data / ABF)
    assert (recording.channel_names, recording.channel_units) == (("Vm2", "IN 6"), ("mV", "V"))
    assert recording.metadata["session_start_time"].startswith("2015-07-19T18:53")


@pytest.mark.parametrize(
    ("name", "settings", "text"),
    [
        (INTAN, {"stream": "x"}, "no single stream 'x'.*amplifier"),
        (INTAN, {"sampling_rate": 30_000}, "sampled at 20000 Hz"),
        (INTAN, {"gain": 1}, r"its own gain \(0.195\)"),
        (INTAN, {"header_bytes": 4}, "cannot apply"),
        ("formats/spike2/Extracellular Spikes.smr", {}, "no continuous signal"),
    ],
)
def test_errors(data, name, settings, text):
    with pytest.raises(SpikeGPDError, match=text):
        open_recording(data / name, **settings)


@pytest.mark.parametrize("suffix", ["rhd", "abf", "smr"])
def test_a_damaged_file_gets_one_message(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    path.write_bytes(b"not a recording")
    with pytest.raises(SpikeGPDError, match="neo cannot read .* Check that the file is whole"):
        open_recording(path)


def test_a_failed_read_gets_one_message(data, monkeypatch):
    recording = open_recording(data / ABF)
    monkeypatch.setattr(rawio.AxonRawIO, "get_analogsignal_chunk", lambda *a, **k: 1 / 0)
    with pytest.raises(SpikeGPDError, match="neo cannot read .*ZeroDivisionError"):
        recording.read()
