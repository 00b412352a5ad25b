import logging
from datetime import UTC, datetime

import h5py
import numpy as np
import pytest
from compliance import check_recording, samples

from spikegpd import SpikeGPDError, SpikeGPDWarning
from spikegpd.readers import open_recording

X = samples()


def write_nwb(path, **series):
    pynwb = pytest.importorskip("pynwb")
    nwb = pynwb.NWBFile("a session", "id-1", datetime(2020, 1, 2, tzinfo=UTC))
    nwb.subject = pynwb.file.Subject(subject_id="m1", species="Mus musculus", sex="F", age="P9D")
    device = nwb.create_device("probe")
    groups = [nwb.create_electrode_group(name, "shank", "CA1", device) for name in "ab"]
    for i in range(5):
        nwb.add_electrode(id=10 + i, group=groups[i // 3], location="CA1", rel_x=1.0, rel_y=9.0 * i)
    for name, fields in series.items():
        rows = nwb.create_electrode_table_region([4, 1, 2, 3], "some")
        nwb.add_acquisition(pynwb.ecephys.ElectricalSeries(name=name, electrodes=rows, **fields))
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(nwb)
    return path


def microvolts(path, name):
    with pytest.importorskip("pynwb").NWBHDF5IO(path, "r") as io:
        return io.read().acquisition[name].get_data_in_units() * 1e6


def test_nwb_complies(tmp_path, caplog):
    scale = {"conversion": 2e-7, "offset": -1e-3, "channel_conversion": [1.0, 2.0, -1.0, 0.5]}
    wide = {"data": X, "rate": 3e4, "starting_time": 1.81, **scale}
    path = write_nwb(tmp_path / "a.nwb", lfp={"data": samples(9000), "rate": 1e3}, wide=wide)
    with caplog.at_level(logging.INFO, "spikegpd"):
        recording = open_recording(path)
    assert "Reading acquisition/wide (30000 Hz)" in caplog.text
    check_recording(recording, [microvolts(path, "wide")], sampling_rate=3e4, atol=1e-9)
    assert recording.channel_names == ("14", "11", "12", "13")
    assert recording.channel_groups == ("b", "a", "a", "b")
    assert recording.positions[:, 1].tolist() == [36, 9, 18, 27]
    assert recording.segment_starts.tolist() == [1.81]
    assert recording.metadata["session_start_time"] == "2020-01-02T00:00:00+00:00"
    assert (len(recording.metadata), recording.metadata["age"]) == (7, "P9D")
    for choice in ({"stream": "lfp"}, {"dataset": "/acquisition/lfp/data"}):
        assert open_recording(path, **choice).sampling_rate == 1e3
    with pytest.raises(SpikeGPDError, match="no stream 'ap'.*acquisition/lfp"):
        open_recording(path, stream="ap")
    with pytest.raises(SpikeGPDError, match="no continuous ElectricalSeries"):
        open_recording(write_nwb(tmp_path / "b.nwb"))


def test_nwb_timestamps(tmp_path):
    times = 5 + np.arange(5003) / 3e4 + 2 * (np.arange(5003) >= 3000)
    uneven = np.cumsum(np.random.default_rng(0).exponential(1e-3, 5003))
    series = {"gap": {"data": X, "timestamps": times}, "odd": {"data": X, "timestamps": uneven}}
    path = write_nwb(tmp_path / "a.nwb", **series)
    with pytest.warns(SpikeGPDWarning, match="2 segments"):
        recording = open_recording(path)
    check_recording(recording, np.split(microvolts(path, "gap"), [3000]), sampling_rate=3e4)
    assert recording.segment_starts.tolist() == [5, times[3000]]
    with pytest.raises(SpikeGPDError, match="uneven.*--sampling-rate"):
        open_recording(path, stream="odd")
    with pytest.warns(SpikeGPDWarning, match="evenly spaced"):
        assert open_recording(path, stream="odd", sampling_rate=1e3).n_segments == 1


@pytest.mark.parametrize(
    ("file", "name", "rate"),
    [
        ("example_converter_spec_1", "ElectricalSeries", 3e4),
        ("sub-001_ses-1", "ElectricalSeriesLF", 2500),
    ],
)
def test_real_nwb(data, file, name, rate):
    path = data / f"formats/nwb/{file}.nwb"
    check_recording(open_recording(path), [microvolts(path, name)], sampling_rate=rate)


def test_mcs_complies(tmp_path):
    keys = ["RowIndex", "Exponent", "ADZero", "Tick", "ConversionFactor"]
    fields = [("Label", "S4"), ("Unit", "S2"), *((key, "i4") for key in keys)]
    rows = [2, 0, 3, 1]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for take in (0, 1):
            for n, (kind, tick) in enumerate([("Auxiliary", 20), ("Electrode", 40)]):
                stream = file.create_group(f"Data/Recording_{take}/AnalogStream/Stream_{n}")
                stream.attrs["DataSubType"] = np.bytes_(kind)
                stream["ChannelData"] = X.T
                info = [(f"E{row}", "V", row, -9, 1000, tick, 500) for row in rows]
                stream["InfoChannel"] = np.array(info, fields)
                spans = [[0, 0, 99], [100 * tick, 100, 999], [10**6, 1000, 5002]]
                stream["ChannelDataTimeStamps"] = [[9 * 10**6, 0, 5002]] if take else spans
    with pytest.warns(SpikeGPDWarning, match="has gaps"):
        recording = open_recording(tmp_path / "a.h5")
        assert open_recording(tmp_path / "a.h5", stream=0).sampling_rate == 5e4
    values = (X[:, rows] - 1000) * 0.5
    check_recording(recording, [values[:1000], values[1000:], values], sampling_rate=25e3)
    assert recording.segment_starts.tolist() == [0, 1, 9]
    assert recording.channel_names == ("E2", "E0", "E3", "E1")


def test_real_mcs(data):
    (path,) = (data / "formats/mcs").glob("*.h5")
    with h5py.File(path) as file:
        raw = file["Data/Recording_0/AnalogStream/Stream_0/ChannelData"][()].T
    recording = open_recording(path)
    check_recording(recording, [raw * 381.469], sampling_rate=2e4)
    assert set(recording.channel_units) == {"uV"}
    assert recording.metadata["session_start_time"] == "2014-02-27T08:30:03"


@pytest.mark.parametrize("store", [np.asarray, np.transpose])
def test_mearec_complies(tmp_path, store):
    positions = np.column_stack([np.zeros(4), np.zeros(4), np.arange(4) * 15])
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"recordings": store(X), "channel_positions": positions})
        file.update({"info/recordings/fs": 32e3, "spike_traces": X})
        file["recordings"].attrs["gain_to_uV"] = 0.195
    recording = open_recording(tmp_path / "a.h5")
    check_recording(recording, [X * 0.195], sampling_rate=32e3)
    np.testing.assert_array_equal(recording.positions, positions[:, 1:])


def test_kwik_complies(tmp_path):
    path = tmp_path / "a.raw.kwd"
    with h5py.File(path, "w") as file:
        file.update({"recordings/2/data": X, "recordings/10/data": X[:700]})
    with pytest.raises(SpikeGPDError, match="--sampling-rate"):
        open_recording(path)
    with h5py.File(tmp_path / "a.kwik", "w") as file:
        file.create_group("recordings/2").attrs["sample_rate"] = 2e4
    check_recording(open_recording(path), [X, X[:700]], sampling_rate=2e4)
    with h5py.File(path, "a") as file:
        for key, group in file["recordings"].items():
            group.attrs.update(sample_rate=3e4, start_time=int(key) * 30_000)
            group["application_data/channel_bit_volts"] = [0.195, 0.195, 0.195, 3.74e-5]
    recording = open_recording(path)
    check_recording(recording, [X[:, :3] * 0.195, X[:700, :3] * 0.195], sampling_rate=3e4)
    assert recording.segment_starts.tolist() == [2, 10]
