"""Stimuli from a channel, a TTL line, an event channel or the locust archive's log."""

import json
import logging
import shutil

import h5py
import neo
import numpy as np
import pytest
import quantities as pq
from helpers import RATE, assert_same, detect, sort, tetrode, white_noise

import spikegpd
from spikegpd import SpikeGPDError, SpikeGPDWarning, open_recording
from spikegpd.readers import trigger_names

ONSETS = [1.0, 4.4, 9.2]


def events(recording, segment=0):
    return np.array([event[:2] for event in recording._events(segment)], float).reshape(-1, 2)


def gate(seconds=0.5, onsets=ONSETS, length=180_000, rate=RATE):
    time = np.arange(length) / rate
    return sum((time >= onset) & (time < onset + seconds) for onset in onsets)


def bouncing():
    line = gate() * 3300.0
    for onset in ONSETS:
        line[round(onset * RATE) + np.r_[2, 4, 30:60, 7480:7490]] = 0
    return line


@pytest.mark.parametrize(
    ("line", "seconds"),
    [
        (bouncing(), 0.5),
        (5000 - bouncing(), 0.5),
        (gate(2.6) * 3300.0, 2.6),
        (gate() * 1000 * np.sin(2 * np.pi * 300 * np.arange(180_000) / RATE) + 2000, 0.5),
        (gate() * np.repeat([500.0, 1000], 90_000), 0.5),
    ],
    ids=["bouncing", "resting high", "mostly on", "tone", "two heights"],
)
def test_an_analog_line(line, seconds, monkeypatch):
    monkeypatch.setattr("spikegpd.readers._pulses.BLOCK", 5000)
    line = line + 10 * white_noise(12)[:, 0]
    recording = open_recording(np.c_[tetrode().traces, line], sampling_rate=RATE, trigger=4)
    assert recording.n_channels == 4
    np.testing.assert_allclose(events(recording), np.c_[ONSETS, [seconds] * 3], atol=0.001)


def test_the_trigger_is_not_searched_and_the_result_finds_its_recording(tmp_path, command):
    np.save("a.npy", np.c_[tetrode().traces, gate() * 8 + gate(1, [6])].astype("int16"))
    result = detect("a.npy", trigger="4:3")
    assert_same(result, detect(tetrode().traces), skip=("onsets", "_onset_labels", "source"))
    np.testing.assert_allclose(result.onsets[0], ONSETS)
    assert spikegpd.results.recording_of(result).n_channels == 4
    assert detect("a.npy", channels=[0, 1], trigger="4:0").onsets == ((6,),)
    both = detect(["a.npy", shutil.copy("a.npy", "b.npy")], stack="segments", trigger="4:0")
    assert both.onsets == ((6,), (6,))
    with pytest.raises(SpikeGPDError, match="no channel or line 'valve'"):
        detect("a.npy", trigger="valve")


def test_noise_alone_gives_no_event():
    with pytest.warns(SpikeGPDWarning, match="no pulse"):
        result = detect(np.c_[tetrode().traces, white_noise(12)], trigger=4)
    assert result.events.empty
    assert "no pulse" in result.warnings[0]


def test_the_cricket_chirps(data):
    recording = open_recording(data / "formats/abf/cricket_July19_10.abf", trigger="IN 6")
    assert len(events(recording)) in (26, 52)
    assert events(recording)[0, 0] == pytest.approx(0.575, abs=0.01)


@pytest.mark.parametrize("names", [("states", "sample_numbers"), ("channel_states", "timestamps")])
def test_open_ephys_ttl_lines(tmp_path, names, command):
    for take in (1, 2):  # the second starts its clock anew
        folder = tmp_path / f"node/experiment{take}/recording1"
        (signal := folder / "continuous/Board-100.0").mkdir(parents=True)
        (ttl := folder / "events/Board-100.0/TTL").mkdir(parents=True)
        channels = [{"channel_name": "CH1", "bit_volts": 0.195, "units": "uV"}]
        structure = {
            "continuous": [
                {"folder_name": "Board-100.0/", "sample_rate": 30000, "channels": channels}
            ]
        }
        structure["events"] = [{"folder_name": "Board-100.0/TTL/", "sample_rate": 30000}]
        (folder / "structure.oebin").write_text(json.dumps(structure))
        np.zeros(60_000, "i2").tofile(signal / "continuous.dat")
        np.save(signal / f"{names[1]}.npy", 90_000 + np.arange(60_000, dtype="i8"))
        np.save(ttl / f"{names[0]}.npy", np.array([-2, 2, -2, 2, 1, -2], "i2"))
        np.save(
            ttl / f"{names[1]}.npy",
            90_000 + 3000 * take + np.array([-50, 0, 3, 9, 600, 15_000], "i8"),
        )
    recording = open_recording(tmp_path / "node", trigger="TTL2")
    np.testing.assert_allclose([events(recording, s) for s in (0, 1)], [[[0.1, 0.5]], [[0.2, 0.5]]])
    assert "any channel, or TTL1, TTL2" in command("info", "node")[1]


def test_legacy_open_ephys_ttl_lines(data, tmp_path):
    folder = shutil.copytree(data / "formats/openephys_legacy/node118", tmp_path / "node")
    folder.chmod(0o700)
    first = round(open_recording(folder).segment_starts[0] * 40_000)
    rows = np.zeros(2, neo.rawio.openephysrawio.events_dtype)
    rows["timestamp"], rows["event_id"] = first + np.array([40_000, 60_000]), [1, 0]
    rows["event_type"], rows["chan_id"] = 3, 2
    (folder / "all_channels.events").write_bytes(
        b"header.sampleRate = 40000;".ljust(1024) + rows.tobytes()
    )
    np.testing.assert_allclose(events(open_recording(folder, trigger="TTL3")), [[1, 0.5]])


def write_spikeglx(path, meta, samples):
    samples.astype("<i2").tofile(path.with_name(path.name + ".bin"))
    meta |= {"nSavedChans": samples.shape[1]}
    path.with_name(path.name + ".meta").write_text("".join(f"{k}={v}\n" for k, v in meta.items()))


@pytest.mark.filterwarnings("ignore:The channels' positions")
def test_spikeglx_words(tmp_path):
    probe = {"typeThis": "imec", "imSampRate": 30000.3, "imAiRangeMax": 0.6, "firstSample": 300_003}
    probe |= {"~imroTbl": "(0,1)(0 0 0 500 250 1)", "~snsChanMap": "(1,0,1)(AP0;0:0)(SY0;1:1)"}
    write_spikeglx(
        tmp_path / "r_g0_t0.imec0.ap",
        probe,
        np.c_[np.zeros(90_000), 64 * gate(0.5, [2], 90_000, 30000.3)],
    )
    board = {"typeThis": "nidq", "niSampRate": 10000, "niAiRangeMax": 5, "firstSample": 99_000}
    board |= {"~snsChanMap": "(0,0,0,1)(XD0;0:0)"}
    word = 4 * gate(0.5, [1.1], 31_000, 10_000) + gate(1, [0.3], 31_000, 10_000)
    write_spikeglx(tmp_path / "r_g0_t0.nidq", board, word[:, None])
    np.testing.assert_allclose(
        events(open_recording(tmp_path, trigger="SY0:6")), [[2, 0.5]], atol=1e-4
    )
    with pytest.warns(SpikeGPDWarning, match="another clock"):
        np.testing.assert_allclose(
            events(open_recording(tmp_path, trigger="XD0:2")), [[1, 0.5]], atol=1e-4
        )


def intan_header():
    """Of version 1.0, with an amplifier and the digital input 5, as Intan's application note has it."""
    import struct

    def text(words):
        return struct.pack("<I", 2 * len(words)) + words.encode("utf-16-le")

    def channel(name, order, kind):
        return text(name) * 2 + struct.pack(
            "<10h2f", order, order, kind, 1, order, 0, 0, 0, 0, 0, 0, 0
        )

    head = struct.pack("<Ihhfh6fh2f", 0xC6912702, 1, 0, 20_000, 0, *[0] * 6, 0, 0, 0) + text("") * 3
    group = text("Port A") + text("A") + struct.pack("<3h", 1, 2, 1)
    return head + struct.pack("<h", 1) + group + channel("A-000", 0, 0) + channel("DIN-05", 5, 4)


@pytest.mark.parametrize("layout", ["file", "digitalin.dat", "board-DIN-05.dat"])
def test_intan_digital_inputs(tmp_path, layout):
    line, stamps = gate(0.25, [0.5, 2], 60_000, 20_000), np.arange(60_000)
    stamps[30_000:] += 777  # a gap, which starts a segment
    if layout == "file":
        blocks = np.zeros(
            1000, [("time", "<i4", 60), ("amplifier", "<u2", 60), ("word", "<u2", 60)]
        )
        blocks["time"], blocks["word"] = stamps.reshape(-1, 60), (32 * line + 1).reshape(-1, 60)
        (path := tmp_path / "a.rhd").write_bytes(intan_header() + blocks.tobytes())
    else:
        (path := tmp_path / "info.rhd").write_bytes(intan_header())
        stamps.astype("<i4").tofile(tmp_path / "time.dat")
        np.zeros(60_000, "<i2").tofile(tmp_path / "amplifier.dat")
        (32 * line + 1 if layout == "digitalin.dat" else line).astype("<u2").tofile(
            tmp_path / layout
        )
    with pytest.warns(SpikeGPDWarning):
        recording = open_recording(path, trigger="DIN-05")
    np.testing.assert_allclose([events(recording, s) for s in (0, 1)], [[[0.5, 0.25]]] * 2)


def test_neo_events_epochs_and_other_signals():
    segment, start = neo.Segment(), 100 * pq.s
    segment.analogsignals.append(
        neo.AnalogSignal(tetrode().traces, "uV", sampling_rate=RATE * pq.Hz, t_start=start)
    )
    valve = gate(0.5, [2], 11_000, 1000.0) * 5.0
    segment.analogsignals.append(
        neo.AnalogSignal(valve, "V", sampling_rate=pq.kHz, t_start=start + pq.s, name="valve")
    )
    segment.events.append(
        neo.Event([50, 102, 105] * pq.s, labels=np.array(["x", "mint", "air"]), name="odours")
    )
    segment.epochs.append(neo.Epoch([103_000] * pq.ms, [250] * pq.ms, name="puffs"))
    found = spikegpd.detect(segment, trigger="odours").events
    assert found[["onset", "stimulus"]].values.tolist() == [[2, "mint"], [5, "air"]]
    np.testing.assert_allclose(events(open_recording(segment, trigger="puffs")), [[3, 0.25]])
    np.testing.assert_allclose(events(open_recording(segment, trigger="valve")), [[3, 0.5]])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("spike2/motor_units.smr", "Spike2"),
        ("neuroexplorer/File_neuroexplorer_1.nex", "NeuroExplorer"),
        ("plexon/File_plexon_3.plx", "Plexon"),
    ],
)
def test_the_event_channels_of_real_files_are_those_of_neo(data, name, kind):
    reader = getattr(neo.rawio, f"{kind}RawIO")(str(data / "formats" / name))
    reader.parse_header()
    recording = open_recording(data / "formats" / name)
    start, rows = recording.segment_starts[0], reader.header["event_channels"]
    assert len(trigger_names(recording)) > recording.n_channels or not len(rows)
    for index, channel in enumerate(rows["name"]):
        times = (
            reader.rescale_event_timestamp(
                reader.get_event_timestamps(0, 0, index)[0], "float64", index
            )
            - start
        )
        times = times[(times >= 0) & (times < recording.n_samples(0) / recording.sampling_rate)]
        if channel and len(times):
            found = events(open_recording(data / "formats" / name, trigger=str(channel)))[:, 0]
            assert found[0] == pytest.approx(times.min())
            assert np.isin(found.round(6), times.round(6)).all()


@pytest.fixture
def archive(tmp_path):
    """Trials of 4 s by the log, at a true rate of 14,880 Hz."""
    log = "Experiment Parameters:\n trial length: 4 sec\n delay to odor: 1 sec\n odor duration: 500 msec\n"
    with h5py.File(tmp_path / "locust.hdf5", "w") as file:
        file.attrs["LabBook"] = "notes"
        for name, traces in zip(
            ("Spontaneous_1", "Mint_1", "C3H_1"), np.split(tetrode().traces, 3), strict=True
        ):
            for trial, length in enumerate((59_520, 30_000), 1):
                for c, column in enumerate(traces.T):
                    file[f"{name}/trial_0{trial}/ch0{c}"] = np.roll(column, trial)[:length]
            file[name].attrs["log_file_content"] = np.bytes_(log)
    return tmp_path / "locust.hdf5"


@pytest.mark.parametrize("rate", [None, 14_880])
def test_the_archives_log_puts_each_odour_at_its_sample(archive, rate, caplog):
    with caplog.at_level(logging.INFO):
        result = spikegpd.detect(archive, sampling_rate=rate)
    assert ("--sampling-rate 14880.00" in caplog.text) == (rate is None)
    assert result.events.stimulus.tolist() == ["C3H_1"] * 2 + ["Mint_1"] * 2
    np.testing.assert_allclose(
        result.events[["onset", "duration"]] * result.sampling_rate, [[14_880, 7440]] * 4
    )
    assert spikegpd.detect(archive, onsets=[[0.5]]).onsets == ((0.5,),) * 6


def test_the_order_of_recording(archive, caplog):
    recording = open_recording(archive, order=["Spontaneous_1", "Mint_1"], trials=1)
    assert recording.segment_stimuli == ("Spontaneous_1", "Mint_1", "C3H_1")
    assert [len(events(recording, s)) for s in range(3)] == [0, 1, 1]
    for order in (None, "Mint_1,C3H_1"):
        with caplog.at_level(logging.INFO):
            caplog.clear()
            sort(archive, order=order, trials=1)
        assert ("--order" in caplog.text) == (order is None)
    for order, cause in ((["Mint"], "nearest is 'Mint_1'"), (["Mint_1"] * 2, "twice")):
        with pytest.raises(SpikeGPDError, match=cause):
            open_recording(archive, order=order)
