import contextlib

import h5py
import numpy as np
import pytest
from compliance import check_recording, samples
from scipy.io import loadmat, savemat

from spikegpd import SpikeGPDError
from spikegpd.readers import open_recording
from spikegpd.readers.formats.matlab import _mat5

X = samples()


def put(group, name, value):
    """Store a value as MATLAB 7.3 does."""
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, member in value.items():
            put(node, key, member)
    elif isinstance(value, str):
        codes = np.array([[ord(letter)] for letter in value], "u2")
        node, kind = group.create_dataset(name, data=codes), "char"
    elif (array := np.atleast_2d(value)).dtype == object:
        store = group.file.require_group("#refs#")
        refs = [[put(store, str(len(store)), item).ref] for item in value]
        node, kind = group.create_dataset(name, data=refs, dtype=h5py.ref_dtype), "cell"
    else:
        node = group.create_dataset(name, data=array.T)
        kind = array.dtype.name.replace("float64", "double")
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


@pytest.fixture(params=["6", "7", "7.3"])
def save(request, tmp_path):
    def write(**variables):
        path = tmp_path / "a.mat"
        if request.param != "7.3":
            savemat(path, variables, do_compression=request.param == "7")
            return path
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                put(file, name, value)
        with path.open("r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
        return path

    return write


@pytest.mark.parametrize("array", [X, X.T, X[:, 0] / 3])
def test_matrices_comply(save, array):
    path = save(data=array, t=np.arange(5003.0), spike_times=[3, 9], note="x", par={"sr": 24e3})
    expected = X if array.ndim == 2 else array[:, None]
    check_recording(open_recording(path), [expected], sampling_rate=24e3)


def test_structs_and_cells(save):
    cell = np.empty(2, object)
    cell[:] = X[:900], X[900:]
    path = save(a={"x": X, "Fs": 3e4}, c=cell, fs=1e4)
    with pytest.raises(SpikeGPDError, match=r"several arrays.*a.x \(5003 x 4\), c\{2\}"):
        open_recording(path)
    check_recording(open_recording(path, dataset="a"), [X], sampling_rate=3e4)
    check_recording(open_recording(path, dataset="c{2}"), [X[900:]], sampling_rate=1e4)
    with pytest.raises(SpikeGPDError, match="no dataset 'b'"):
        open_recording(path, dataset="b")


def test_rates(save):
    assert open_recording(save(x=X, samplingInterval=1 / 24)).sampling_rate == 24e3
    assert open_recording(save(x=X, dt=1e-4)).sampling_rate == 1e4
    for doubtful in ({}, {"dt": 0.05}, {"fs": 1e4, "sr": 2e4}):
        path = save(x=X, **doubtful)
        with pytest.raises(SpikeGPDError, match="--sampling-rate"):
            open_recording(path)
        assert open_recording(path, sampling_rate=2e4).sampling_rate == 2e4


def test_a_spike2_export(save):
    def channel(title, values, interval=4e-5, **more):
        fields = {"title": title, "interval": interval, "start": 2.0, "length": len(values)}
        return fields | {"values": values[:, None], **more}

    scale = {"scale": 0.5, "offset": 1.0, "units": "mV"}
    path = save(
        Ch1=channel("raw", X[:, 0], **scale),
        Ch2=channel("scaled", X[:, 1] / 4, **scale),
        Ch3=channel("slow", X[:99, 2], 1e-3, **scale),
        Ch4=channel("events", X[:, 3] % 2),
    )
    recording = open_recording(path)
    check_recording(recording, [X[:, :2] * [0.5, 0.25] + [1, 0]], sampling_rate=25e3)
    assert (recording.channel_names, recording.channel_units) == (("raw", "scaled"), ("mV", "mV"))
    assert recording.segment_starts.tolist() == [2]
    assert open_recording(path, dataset="Ch3").sampling_rate == 1e3


def test_truncation_and_depth(save):
    path = save(fs=1e4, x=X)
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(SpikeGPDError, match="truncated"):
        open_recording(path)
    nest = X
    for _ in range(40):
        nest = {"a": nest}
    with pytest.raises(SpikeGPDError, match="32 levels"):
        open_recording(save(a=nest))


def test_the_limit_on_loading(tmp_path, monkeypatch):
    savemat(tmp_path / "a.mat", {"x": X, "fs": 1e4}, do_compression=True)
    monkeypatch.setattr(_mat5, "MAX_LOADED_BYTES", 1000)
    with pytest.raises(SpikeGPDError, match="loaded whole.*-v7.3"):
        open_recording(tmp_path / "a.mat")


@pytest.mark.parametrize("compress", [False, True])
def test_damage_gives_no_other_exception(tmp_path, compress):
    path, random = tmp_path / "a.mat", np.random.default_rng(0)
    savemat(path, {"s": {"x": X[:20], "fs": 1e4, "note": "a"}}, do_compression=compress)
    whole = path.read_bytes()
    for at in range(128, len(whole)):
        path.write_bytes(whole[:at] + random.bytes(1) + whole[at + 1 :])
        with contextlib.suppress(SpikeGPDError):
            open_recording(path).read()


def test_real_files(data):
    for name, rate in [("C_Easy1_noise01_short", 24e3), ("harris_d533101_5sec", 1e4)]:
        path = data / f"truth/{name}.mat"
        check_recording(open_recording(path), [loadmat(path)["data"].T], sampling_rate=rate)
    with pytest.raises(SpikeGPDError, match="--sampling-rate"):
        open_recording(data / "formats/mat/waveclus_test.mat")
    (path,) = (data / "formats/mat").glob("kjx*.mat")
    eeg = loadmat(path, simplify_cells=True)["EEG"]
    recording = open_recording(path)
    check_recording(recording, [eeg["values"][:, None] * eeg["scale"]], sampling_rate=17e3)
    assert recording.channel_units == ("mV",)
