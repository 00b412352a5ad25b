import logging

import h5py
import numpy as np
import pytest
from compliance import check_recording, samples

from spikegpd import SpikeGPDError, SpikeGPDWarning
from spikegpd.readers import open_recording
from spikegpd.readers.formats import _h5

OCTANOL = "1-Octanol (10^-0) first"
TRIALS = [f"{OCTANOL}/trial_2", f"{OCTANOL}/trial_10", "Citral/trial_02", "Spontaneous"]


def write(path, datasets, **attributes):
    with h5py.File(path, "a") as file:
        file.update(datasets)
        file.attrs.update(attributes)
    return path


def trial(i):
    return samples(500 + i, seed=i)


@pytest.fixture
def archive(tmp_path):
    datasets = {
        f"{group}/ch{number:0{1 + i % 2}}": trial(i)[:, c]
        for i, group in enumerate(TRIALS)
        for c, number in enumerate([2, 9, 11, 16])
    }
    return write(tmp_path / "locust.hdf5", datasets, LabBook="Animal 1")


@pytest.mark.parametrize("store", [np.asarray, np.transpose, lambda x: x[:, 0]])
@pytest.mark.parametrize("dtype", ["<i2", ">f4"])
def test_datasets_comply(tmp_path, store, dtype):
    x = samples(dtype=dtype)
    path = write(tmp_path / "a.data", {"g/x": store(x), "other": [1, 2]}, SamplingRate=30000.17908)
    recording = open_recording(path, dataset="g/x")
    check_recording(recording, [x[:, : recording.n_channels]], sampling_rate=30000.17908)
    assert recording.n_channels == (4 if store(x).ndim == 2 else 1)


def test_dataset_errors(tmp_path):
    path = write(tmp_path / "a.h5", {"note": "text"})
    with pytest.raises(SpikeGPDError, match="no 1-D or 2-D array"):
        open_recording(path)
    write(path, {"x": samples()})
    with pytest.raises(SpikeGPDError, match="/x in .* --sampling-rate"):
        open_recording(path)
    write(path, {"y": samples(900, 1)[:, 0]}, fs=1e4)
    for settings, text in [
        ({}, r"several arrays. Give --dataset .* /x \(5003 x 4\), /y \(900\)"),
        ({"dataset": "z"}, "no dataset 'z'"),
        ({"dataset": "note"}, "not real numbers"),
        ({"dataset": "x", "sampling_rate": 2e4}, "sampled at 10000 Hz"),
    ]:
        with pytest.raises(SpikeGPDError, match=text):
            open_recording(path, **settings)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(SpikeGPDError, match="Cannot read .* as HDF5.*truncated"):
        open_recording(path)


def test_the_one_plausible_dataset(tmp_path):
    arrays = {"g/x": samples(), "g/time": np.arange(5003), "g/fs": 2e4, "gains": [1, 2, 3]}
    path = write(tmp_path / "a.h5", arrays)
    check_recording(open_recording(path), [samples()], sampling_rate=2e4)
    with pytest.raises(SpikeGPDError, match="--stream .* no streams"):
        open_recording(path, stream="x")
    with pytest.raises(SpikeGPDError, match="is a spikegpd result, not a recording"):
        open_recording(write(path, {}, format="spikegpd result"))


def test_a_missing_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (999,), "i2", compression=499, allow_unknown_filter=True)
    with pytest.raises(SpikeGPDError, match="HDF5 filter 499 .* HDF5_PLUGIN_PATH"):
        open_recording(tmp_path / "a.h5")


def test_links_stay_in_the_folder(tmp_path):
    inner = tmp_path / "inner"
    inner.mkdir()
    for folder in (tmp_path, inner):
        write(folder / "raw.h5", {"x": samples()}, fs=1e4)
    near = write(inner / "a.h5", {"x": h5py.ExternalLink("raw.h5", "x")})
    check_recording(open_recording(near), [samples()], sampling_rate=1e4)
    links = {"x": h5py.ExternalLink("../raw.h5", "x"), "soft": h5py.SoftLink("/x")}
    far = write(inner / "b.h5", links | {"loop": h5py.SoftLink("/loop")})
    layout = h5py.VirtualLayout((5003, 4), "i2")
    layout[:] = h5py.VirtualSource("../raw.h5", "x", (5003, 4))
    with h5py.File(far, "a") as file:
        file.create_virtual_dataset("virtual", layout)
    for name in (None, "x", "soft", "virtual"):
        with pytest.raises(SpikeGPDError, match="outside the file's folder"):
            open_recording(far, dataset=name)
    with pytest.raises(SpikeGPDError, match="link in a cycle"):
        open_recording(far, dataset="loop")
    (inner / "raw.h5").unlink()
    with pytest.raises(SpikeGPDError, match="raw.h5, which is missing"):
        open_recording(near)


def test_the_limits_of_a_search(tmp_path, monkeypatch):
    path = write(tmp_path / "a.h5", {"g/x": samples()}, fs=1e4)
    with h5py.File(path, "a") as file:
        file["g/up"] = file["/"]
    assert open_recording(path).n_channels == 4
    write(path, {"d/" * 70 + "y": [1]})
    with pytest.raises(SpikeGPDError, match="over 64 levels"):
        open_recording(path)
    monkeypatch.setattr(_h5, "MAX_OBJECTS", 1)
    with pytest.raises(SpikeGPDError, match="over 1 objects.*--dataset"):
        open_recording(path)
    assert open_recording(path, dataset="g/x").n_channels == 4


def test_the_file_is_free_between_reads(tmp_path):
    path = write(tmp_path / "a.h5", {"x": samples()}, fs=1e4)
    recording = open_recording(path)
    with h5py.File(path, "r", locking=False):
        np.testing.assert_array_equal(recording.read(), samples())
    with h5py.File(path, "w") as file:
        file["x"] = samples(10)
    with pytest.raises(SpikeGPDError, match="shorter than when it was opened"):
        recording.read()


def test_the_archive_complies(archive, caplog):
    with caplog.at_level(logging.INFO, "spikegpd"):
        recording = open_recording(archive)
    assert "taken as 15 kHz" in caplog.text
    check_recording(recording, [trial(i) for i in range(4)], sampling_rate=15_000)
    assert recording.channel_names == ("ch02", "ch09", "ch11", "ch16")
    assert recording.segment_names == tuple(TRIALS)
    assert recording.segment_stimuli == (OCTANOL, OCTANOL, "Citral", "Spontaneous")
    assert not recording.segment_starts.any()


def test_the_archive_rate_and_settings(archive):
    assert open_recording(archive, sampling_rate=1e4).sampling_rate == 1e4
    with pytest.raises(SpikeGPDError, match="--channels-first .* locust archive"):
        open_recording(archive, channels_first=True)
    with h5py.File(archive, "a") as file:
        del file.attrs["LabBook"]
    with pytest.raises(SpikeGPDError, match="--sampling-rate"):
        open_recording(archive)


def test_choosing_from_the_archive(archive):
    assert open_recording(archive, trials=2).segment_names == (TRIALS[0], TRIALS[2])
    assert open_recording(archive, stimuli="Citral,Spontaneous").segment_names == (*TRIALS[2:],)
    recording = open_recording(archive, stimuli=OCTANOL, trials=[10], channels=[16, 9])
    check_recording(recording, [trial(1)[:, [3, 1]]], sampling_rate=15_000)
    with h5py.File(archive, "a") as file:
        del file[f"{TRIALS[1]}/ch11"]  # not chosen, so never read
    np.testing.assert_array_equal(recording.read(), trial(1)[:, [3, 1]])


def test_a_trial_that_lacks_a_channel(archive):
    with h5py.File(archive, "a") as file:
        del file["Citral/trial_02/ch11"]
    with pytest.warns(SpikeGPDWarning, match="Left out Citral/trial_02 for lack of ch11"):
        recording = open_recording(archive)
    check_recording(recording, [trial(0), trial(1), trial(3)], sampling_rate=15_000)
    others = open_recording(archive, channels=[2, 9, 16])
    assert (others.n_segments, others.warnings) == (4, [])
    assert open_recording(archive, stimuli="Citral").channel_names == ("ch02", "ch09", "ch16")
    with pytest.raises(SpikeGPDError, match="No chosen segment holds all"):
        open_recording(archive, stimuli="Citral", channels=[2, 11])


def test_a_rare_and_short_channel(archive):
    write(archive, {"Spontaneous/ch05": np.zeros(400, "int16")})
    with pytest.warns(SpikeGPDWarning) as caught:
        recording = open_recording(archive)
    assert "cut to the shortest" in str(caught[0].message)
    assert "Left out ch05, which most segments lack" in str(caught[1].message)
    check_recording(recording, [*map(trial, range(3)), trial(3)[:400]], sampling_rate=15_000)


def test_an_experiment_in_two_files(archive, tmp_path):
    more = {"Mint/trial_01/ch09": trial(7)[:, 0], "Mint/trial_01/ch03": trial(7)[:, 1]}
    paths = [archive, write(tmp_path / "part2.hdf5", more, LabBook="")]
    recording = open_recording(paths, stack="segments", channels=9, stimuli=["Citral", "Mint"])
    check_recording(recording, [trial(2)[:, 1:2], trial(7)[:, :1]], sampling_rate=15_000)
    assert recording.segment_names == ("Citral/trial_02", "Mint/trial_01")
