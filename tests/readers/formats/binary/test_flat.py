import gzip
import mmap
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from compliance import check_recording, samples

from spikegpd import SpikeGPDError, SpikeGPDWarning
from spikegpd.readers import open_recording
from spikegpd.readers.formats import _bytes

LAYOUT = {"sampling_rate": 15_000, "n_channels": 4, "dtype": "int16"}


@pytest.fixture
def raw(tmp_path):
    samples(50_003).tofile(tmp_path / "a.raw")
    return tmp_path / "a.raw"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("dtype", ["int16", ">i2", "float64"])
@pytest.mark.parametrize("header", [0, 4099])
def test_binary_complies(tmp_path, monkeypatch, pack, dtype, header):
    monkeypatch.setattr(_bytes, "_REWIND", 1000)
    x, path = samples(12_001, dtype=dtype), tmp_path / "a.dat"
    path.write_bytes(pack(b"h" * header + x.tobytes()))
    settings = LAYOUT | {"dtype": dtype, "header_bytes": header, "gain": -0.2, "signal_unit": "uV"}
    recording = open_recording(path, **settings)
    check_recording(recording, [x * -0.2], sampling_rate=15_000)
    assert recording.channel_units == ("uV",) * 4


def test_one_channel_after_another(raw):
    x = np.fromfile(raw, "int16").reshape(4, -1).T
    check_recording(open_recording(raw, channels_first=True, **LAYOUT), [x], sampling_rate=15_000)


def test_only_the_range_is_mapped(raw):
    base = open_recording(raw, **LAYOUT).read_raw(20_000, 30_000, 0)
    while isinstance(base, np.ndarray):
        base = base.base
    assert isinstance(base.obj, mmap.mmap)
    assert len(base.obj) < 80_000 + mmap.ALLOCATIONGRANULARITY


def test_samples_beyond_two_to_the_31(tmp_path):
    with (tmp_path / "a.raw").open("wb") as stream:
        stream.seek(2**31 + 5)
        stream.write(b"\x07")
    recording = open_recording(tmp_path / "a.raw", sampling_rate=1, n_channels=1, dtype="int8")
    assert recording.read(2**31 + 4).tolist() == [[0], [7]]


def test_gzip_is_read_once_in_flat_memory(tmp_path, monkeypatch):
    path = tmp_path / "a.gz"
    path.write_bytes(gzip.compress(bytes(8_000_000)) * 5)  # five members
    tracemalloc.start()
    try:
        recording = open_recording(path, **LAYOUT)
        fetch, fetched = _bytes.GzipBytes._fetch, []
        monkeypatch.setattr(
            _bytes.GzipBytes, "_fetch", lambda *args: fetched.append(args[1:]) or fetch(*args)
        )
        for start in range(0, 5_000_000, 50_000):
            recording.read_raw(max(start - 100, 0), start + 50_000, 0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert recording.n_samples() == 5_000_000
    assert sum(stop - start for start, stop in fetched) <= 40_000_000
    assert peak < 8_000_000


@pytest.mark.parametrize(
    ("spoil", "text"),
    [
        (lambda packed: packed[:-100], "truncated gzip"),
        (lambda packed: packed[:500] + bytes(50) + packed[550:], "not a sound gzip"),
        (lambda packed: packed[4:], "not a sound gzip"),
        (lambda packed: gzip.compress(b""), "holds 0 bytes"),
        (lambda packed: gzip.compress(b"\x93NUMPY.."), "Decompress it first"),
    ],
)
def test_gzip_errors(tmp_path, spoil, text):
    (tmp_path / "a.gz").write_bytes(spoil(gzip.compress(samples().tobytes())))
    with pytest.raises(SpikeGPDError, match=text):
        open_recording(tmp_path / "a.gz", **LAYOUT)


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        (dict.fromkeys(LAYOUT), "Give --sampling-rate .*, --n-channels .* and --dtype"),
        ({"dtype": None}, r"Give --dtype \(dtype= in Python\)\.$"),
        ({"dtype": "in16"}, "no dtype 'in16'.*such as int16"),
        ({"dtype": "float"}, "how many bits"),
        ({"dtype": "complex64"}, "not a type of real numbers"),
        ({"dtype": object}, "not a type of real numbers"),
        ({"dtype": "float32"}, "does not fit 4 channels of float32.*the dtype int16"),
        ({"n_channels": 3}, "does not fit 3 channels.*count of 1 or 2 or 4"),
        ({"header_bytes": 1}, "may have a header, or have been cut short"),
        ({"header_bytes": 10**9}, "no samples follow"),
        ({"stream": "a"}, "--stream .* cannot apply .* read as binary"),
        ({"format": "mp3"}, "no format 'mp3'.*binary"),
        ({"format": "hdf5"}, "Cannot read .* as HDF5"),
        ({"format": "neo"}, "neo"),
    ],
)
def test_layout_errors(raw, settings, text):
    with pytest.raises(SpikeGPDError, match=text):
        open_recording(raw, **LAYOUT | settings)


def test_a_sync_channel_is_suggested(tmp_path):
    samples(101, 385).tofile(tmp_path / "a.bin")
    with pytest.raises(SpikeGPDError, match="count of 385"):
        open_recording(tmp_path / "a.bin", **LAYOUT | {"n_channels": 384})


def test_file_errors(raw, monkeypatch):
    recording = open_recording(raw, **LAYOUT)
    raw.write_bytes(b"")
    with pytest.raises(SpikeGPDError, match="shorter than when it was opened"):
        recording.read()
    for path, text in [(raw, "is empty"), (raw.parent, "is a folder"), (raw / "b", "not exist")]:
        with pytest.raises(SpikeGPDError, match=text):
            open_recording(path, **LAYOUT)

    def refuse(*args, **kwargs):
        raise PermissionError

    with monkeypatch.context() as patch, pytest.raises(SpikeGPDError, match="no permission"):
        patch.setattr(Path, "open", refuse)
        open_recording(raw, **LAYOUT)


def test_text_is_doubted(tmp_path):
    (tmp_path / "a.dat").write_bytes(b"1 -0.25\n" * 100)
    with pytest.warns(SpikeGPDWarning, match="looks like text"):
        assert open_recording(tmp_path / "a.dat", format="binary", **LAYOUT).warnings


def test_a_relative_path_is_kept_absolute(raw, monkeypatch):
    monkeypatch.chdir(raw.parent)
    source = open_recording("a.raw", **LAYOUT).source
    assert source == {"paths": [str(raw)], "options": LAYOUT}


def test_the_locust_trial(data):
    path = data / "locust/locust_trial_01.raw"
    x = np.fromfile(path, "<i2").reshape(431_548, 4)
    check_recording(open_recording(path, **LAYOUT), [x], sampling_rate=15_000)


def test_the_four_locust_files(data):
    paths = sorted(data.glob("locust/Locust_?.dat.gz"))
    x = np.column_stack([np.frombuffer(gzip.decompress(p.read_bytes())) for p in paths])
    recording = open_recording(
        paths, stack="channels", sampling_rate=15_000, n_channels=1, dtype="float64"
    )
    assert recording.channel_names == ("Locust_1", "Locust_2", "Locust_3", "Locust_4")
    check_recording(recording, [x], sampling_rate=15_000)
