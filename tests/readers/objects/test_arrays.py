import subprocess
import sys

import h5py
import numpy as np
import pytest
from compliance import check_recording, samples

from spikegpd import SpikeGPDError
from spikegpd.readers import open_recording


@pytest.mark.parametrize("dtype", ["int16", ">u2", "float16", "float32", "longdouble"])
@pytest.mark.parametrize("length", [0, 1, 1001])
def test_arrays_comply(dtype, length):
    x = samples(length, dtype=dtype)
    check_recording(open_recording(x, sampling_rate=1e4), [x.astype(float)], sampling_rate=1e4)


def test_an_array_is_not_copied():
    x = samples()
    for source, settings in [(x, {}), (x[:, 1], {}), (x.T, {"channels_first": True})]:
        recording = open_recording(source, sampling_rate=1e4, **settings)
        assert np.shares_memory(recording.read_raw(5, 50, 0), x)
        assert recording.source["paths"] == []


def test_lists_masks_and_lazy_arrays(tmp_path):
    assert open_recording([1, 2, 3], sampling_rate=1).read().tolist() == [[1], [2], [3]]
    masked = open_recording(np.ma.masked_equal([1, 2, 3], 2), sampling_rate=1)
    np.testing.assert_array_equal(masked.read()[:, 0], [1, np.nan, 3])
    with h5py.File(tmp_path / "a.h5", "w") as file:
        dataset = file.create_dataset("x", (5003, 4), "int16")
        recording = open_recording(dataset, sampling_rate=1e4)
        dataset[:] = samples()
        check_recording(recording, [samples()], sampling_rate=1e4)


@pytest.mark.parametrize(
    ("source", "settings", "text"),
    [
        (samples().T, {}, "4 x 5003, which looks transposed"),
        (samples(), {"sampling_rate": None}, "--sampling-rate"),
        (samples(dtype=complex), {}, "complex128, not real numbers"),
        (samples(dtype=object), {}, "object, not real numbers"),
        (np.zeros((9, 2, 2)), {}, r"shape \(9, 2, 2\)"),
        ([[1, 2], [3]], {}, "rectangular array"),
        (None, {}, "Cannot read this NoneType"),
        ([], {}, "list of recordings is empty"),
        (samples(), {"n_channels": 3}, "has 4 channels, but --n-channels"),
        (samples(), {"dtype": "float32"}, "holds int16, but --dtype"),
        (samples(), {"header_bytes": 8}, "--header-bytes .* cannot apply to an array"),
        (samples(), {"format": "npy"}, "--format .* cannot apply"),
        (samples(), {"gain": 0}, "gain of 0"),
        (samples(), {"chanels": [1]}, "nearest is 'channels'"),
    ],
)
def test_array_errors(source, settings, text):
    with pytest.raises(SpikeGPDError, match=text):
        open_recording(source, **{"sampling_rate": 1e4, **settings})


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("dtype", ["<i2", ">f8"])
def test_npy_complies(tmp_path, order, transposed, dtype):
    x = samples(20_001, dtype=dtype)
    np.save(tmp_path / "a.npy", np.asarray(x.T if transposed else x, order=order))
    check_recording(open_recording(tmp_path / "a.npy", sampling_rate=1e4), [x], sampling_rate=1e4)


def test_npy_orientation_can_be_stated_and_content_beats_the_name(tmp_path):
    x = samples(3, 8)
    np.save(tmp_path / "a.npy", x)
    path = (tmp_path / "a.npy").rename(tmp_path / "a.dat")
    assert open_recording(path, sampling_rate=1).n_channels == 3
    for settings in ({"channels_first": False}, {"n_channels": 8}):
        check_recording(open_recording(path, sampling_rate=1, **settings), [x], sampling_rate=1)


def test_npy_errors(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, samples(dtype=object))
    with pytest.raises(SpikeGPDError, match="object, not real numbers"):
        open_recording(path, sampling_rate=1)
    np.save(path, samples())
    with pytest.raises(SpikeGPDError, match="--sampling-rate"):
        open_recording(path)
    whole = path.read_bytes()
    for content, text in [(whole[:-2], "truncated"), (whole[:30], "header"), (whole[9:], "header")]:
        path.write_bytes(content)
        with pytest.raises(SpikeGPDError, match=text):
            open_recording(path, sampling_rate=1)


def test_nothing_heavy_is_imported(tmp_path):
    np.save(tmp_path / "a.npy", samples())
    code = (
        "import sys, spikegpd; spikegpd.open_recording(sys.argv[1], sampling_rate=1).read();"
        "print({'h5py', 'neo', 'scipy', 'numba'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.npy"], text=True)
    assert output.strip() == "set()"
